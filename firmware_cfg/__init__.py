"""Templates for device and host configuration."""
