"""Waveforms, and the energy detector that measures them."""
