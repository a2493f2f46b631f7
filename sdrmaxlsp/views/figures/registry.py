"""Finds the picture of a job's result."""

from functools import singledispatch

from matplotlib.figure import Figure


@singledispatch
def figure_of(result: object) -> Figure | None:
    """None if there is nothing to draw. A module of this package registers each kind of result."""
    return None
