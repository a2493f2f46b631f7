"""The ADALM-Pluto driver."""
