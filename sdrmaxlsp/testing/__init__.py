"""Checks for pytest, of a protocol and of a radio driver."""

from sdrmaxlsp.testbed.layouts import draw_links, generate
from sdrmaxlsp.testing.protocols import assert_distributed, assert_feasible

__all__ = ["assert_distributed", "assert_feasible", "draw_links", "generate"]
