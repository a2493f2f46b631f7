"""Decides a recorded run again, and explains it."""
