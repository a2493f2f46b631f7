"""``steady``: a repeating frame of feasible sets, mended as queues and the room change."""

from sdrmaxlsp.protocols.steady.protocol import Steady

__all__ = ["Steady"]
