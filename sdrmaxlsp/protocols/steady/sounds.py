"""What a sender has learnt of other links: it knows a place's members by how loud they are."""

from collections import deque

_SPREADS = 2.5
_FRIENDS, _FOES = 24, 8


class Sounds:
    """The powers that it heard in places before joining them, by how the join went."""

    def __init__(self, spread: float) -> None:
        self._share = _SPREADS * spread
        self._friends_mw: deque[float] = deque(maxlen=_FRIENDS)
        self._foes_mw: deque[float] = deque(maxlen=_FOES)

    def friendly(self, heard_mw: float) -> bool:
        return bool(self._like(heard_mw, self._friends_mw))

    def hostile(self, heard_mw: float) -> bool:
        return bool(self._like(heard_mw, self._foes_mw))

    def went_well(self, heard_mw: float) -> None:
        if not self.friendly(heard_mw):
            self._friends_mw.append(heard_mw)

    def went_badly(self, heard_mw: float) -> None:
        self._foes_mw.append(heard_mw)
        for friend_mw in self._like(heard_mw, self._friends_mw):
            self._friends_mw.remove(friend_mw)

    def _like(self, heard_mw: float, known_mw: deque[float]) -> list[float]:
        return [mw for mw in known_mw if abs(mw - heard_mw) <= self._share * mw]
