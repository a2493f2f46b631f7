"""What a sender has learnt of other links: it knows a place's members by how loud they are."""

from collections import deque

_SPREADS = 2.5
_FOES = 20


class Sounds:
    """The powers that it heard in places before joins that went badly."""

    def __init__(self, spread: float) -> None:
        self._share = _SPREADS * spread
        self._foes_mw: deque[float] = deque(maxlen=_FOES)

    def hostile(self, heard_mw: float) -> bool:
        return any(abs(mw - heard_mw) <= self._share * mw for mw in self._foes_mw)

    def went_badly(self, heard_mw: float) -> None:
        self._foes_mw.append(heard_mw)
