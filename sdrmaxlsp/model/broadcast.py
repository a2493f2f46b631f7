"""What programs, the modem and the simulator agree on about broadcasts."""

ANYONE = -2
"""Stands for the sender of a broadcast. All broadcasts have the preamble of this one number, so a
receiver need not know whom to listen to.
"""
