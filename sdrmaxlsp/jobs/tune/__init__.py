"""Finds the separation and affectance budget that suit a room, on its simulated twin."""
