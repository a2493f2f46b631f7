"""The Radio interface, the energy detector and the drivers."""
