"""A run's result and its record: write, read and replay."""
