"""Testbed files and the experiments that run on them."""
