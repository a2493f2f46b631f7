"""The shared air at IQ level, and the process that holds it."""
