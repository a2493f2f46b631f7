"""Measures the radios themselves: offsets, gain steps, the law and β."""
