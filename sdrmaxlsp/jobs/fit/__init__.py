"""Fits a path-loss law to tables of readings."""
