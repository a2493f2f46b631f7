"""Links, classes, SINR and the exact optimum."""
