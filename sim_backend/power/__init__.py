"""The shared air at power level."""
