"""Carries packets over a testbed's links for a number of slots."""
