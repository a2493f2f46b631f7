"""The packet modem."""
