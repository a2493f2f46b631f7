"""Checks a testbed, and names every node that fails with its remedy."""
