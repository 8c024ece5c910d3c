"""Scores and their significance, as plain functions."""
