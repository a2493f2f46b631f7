"""``guarded``: link scheduling in which receivers guard their own SINR."""

from sdrmaxlsp.protocols.guarded.protocol import Guarded, GuardedOptions

__all__ = ["Guarded", "GuardedOptions"]
