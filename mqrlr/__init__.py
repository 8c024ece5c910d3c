"""Calibrated quantiles and scenario paths for wind farms."""

__version__ = "0.1.0"
