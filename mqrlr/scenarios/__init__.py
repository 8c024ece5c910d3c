"""Quantile functions, random draws and sets of scenario paths."""
