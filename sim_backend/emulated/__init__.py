"""Emulated devices, to which the real drivers and the vendors' libraries talk."""
