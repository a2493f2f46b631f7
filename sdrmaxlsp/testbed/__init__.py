"""The testbed file, generated layouts, back ends, and opening the radios."""
