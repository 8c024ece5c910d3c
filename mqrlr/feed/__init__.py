"""The operational forecast: stored tuning, rules for bad hours, and a check on past runs."""
