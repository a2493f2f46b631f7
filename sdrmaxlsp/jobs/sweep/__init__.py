"""Many runs over a grid, in parallel."""
