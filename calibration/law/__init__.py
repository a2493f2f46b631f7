"""Fits the path-loss law."""
