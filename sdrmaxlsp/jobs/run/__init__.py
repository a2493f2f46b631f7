"""Schedules a testbed's links once, and checks the schedule on the air."""
