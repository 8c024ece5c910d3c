"""From weather forecasts to power."""
