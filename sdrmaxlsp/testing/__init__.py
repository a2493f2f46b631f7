"""Checks for pytest, of a protocol and of a radio driver."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sdrmaxlsp.testbed.layouts import draw_links, generate
from sdrmaxlsp.testing.protocols import assert_carries, assert_distributed, assert_feasible

if TYPE_CHECKING:
    from sdrmaxlsp.testing.radios import RadioContract

__all__ = [
    "RadioContract",
    "assert_carries",
    "assert_distributed",
    "assert_feasible",
    "draw_links",
    "generate",
]


def __getattr__(name: str) -> Any:
    """Only the contract suite needs pytest itself."""
    if name != "RadioContract":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    import_module("pytest").register_assert_rewrite(f"{__name__}.radios")
    return import_module(f"{__name__}.radios").RadioContract
