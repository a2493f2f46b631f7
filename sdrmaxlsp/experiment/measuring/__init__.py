"""Measurements of a room and its radios: survey, walk, gain steps and β."""
