"""Writes the files that a new lab needs."""
