"""Measures the power between every pair of nodes."""
