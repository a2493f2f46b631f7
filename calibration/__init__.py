"""Numbers in, numbers out: tables, fits, thresholds and gain tables."""
