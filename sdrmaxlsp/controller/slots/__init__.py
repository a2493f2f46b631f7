"""Keeps a protocol's slots, by barriers or by the radios' clocks."""
