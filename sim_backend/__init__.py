"""The shared air, the simulated radio and the emulated devices."""
