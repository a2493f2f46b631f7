"""Takes a reading that clipped again, at a lower RX gain.

A node does this from its own reading alone. It then goes back to the gain at which its noise floor
and its scale were measured, so that no other reading is touched.
"""

import contextlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from sdrmaxlsp.errors import InputError, RadioError, SlotVoided, problem_of
from sdrmaxlsp.model.units import from_db
from sdrmaxlsp.radio.bank import RadioBank
from sdrmaxlsp.radio.base import Reading

STEP_DB = 20.0
"""Much less than a converter's range, so that what clipped is still far above the noise."""
_STILL_THERE = 0.5
"""Under this share of the reading that clipped, a retake has missed whatever caused that."""
_RESTORING_TRIES = 3


class Retaking(NamedTuple):
    """A timed slot has no time for a second reading, so the whole slot is repeated."""

    slot: int
    times: dict[int, int]
    """By how many steps each node that clipped lowers its gain for that."""
    bounds: dict[int, Reading]
    """What each has read so far."""


class AutoRange:
    """Every power here is relative to full scale at the node's usual gain, and so may pass 1."""

    def __init__(self, bank: RadioBank) -> None:
        self._bank = bank
        self._lowest_db: dict[int, float] = {}
        """Where a driver would go no lower, though its steps do."""
        self.limited: dict[int, str] = {}
        """Why a node that clipped could lower its gain no further."""

    def can_lower(self, node: int, times: int) -> bool:
        """Whether a node that has lowered its gain this many times can do so again."""
        info = self._bank.radios[node].info
        lowest_db = self._lowest_db.get(node, info.rx_gains.min_db)
        if info.rx_gain_db - times * STEP_DB > lowest_db:
            return True
        self.limited.setdefault(node, f"it has no RX gain under {lowest_db:g} dB")
        return False

    @contextlib.contextmanager
    def lowered(self, times: Mapping[int, int]) -> Iterator[dict[int, float]]:
        """Lower these nodes' gains by so many steps. Gives the factor that each has lost."""
        with contextlib.ExitStack() as restoring:
            yield {node: self._lower(node, count, restoring) for node, count in times.items()}

    def retake(
        self, nodes: Sequence[int], powers: list[float], clipped: Iterable[int], slot: int
    ) -> tuple[list[int], int]:
        """While the senders are still on, mend ``powers``, which holds a reading for each node.

        Returns those of ``clipped`` that stay so, and how many readings in a row that took.
        """
        found = {node: Reading(powers[nodes.index(node)], True) for node in clipped}
        pending, times = list(found), 0
        while pending := [node for node in pending if self.can_lower(node, times)]:
            times += 1
            with self.lowered(dict.fromkeys(pending, times)) as factors:
                again, pending = self._bank.sense(pending, slot)
            for (node, factor), power in zip(factors.items(), again, strict=True):
                found[node] = better(found[node], Reading(power * factor, node in pending))
                powers[nodes.index(node)] = found[node].power
        return [node for node, reading in found.items() if reading.clipped], times

    def _lower(self, node: int, times: int, restoring: contextlib.ExitStack) -> float:
        radio = self._bank.radio(node)
        usual_db, gains = radio.info.rx_gain_db, radio.info.rx_gains
        wanted_db = gains.nearest(usual_db - times * STEP_DB)
        try:
            got_db = radio.set_rx_gain(wanted_db)
        except SlotVoided:
            self._restore(node, usual_db)
            raise
        except (InputError, RadioError, NotImplementedError) as error:
            with contextlib.suppress(type(error)):
                radio.set_rx_gain(usual_db)
            self._lowest_db[node] = usual_db - (times - 1) * STEP_DB
            self.limited[node] = f"its driver refused a lower RX gain ({problem_of(error).cause})"
            return 1.0
        restoring.callback(self._restore, node, usual_db)
        if got_db > wanted_db + STEP_DB / 2:
            self._lowest_db[node] = got_db
        return from_db(usual_db - got_db)

    def _restore(self, node: int, usual_db: float) -> None:
        """Every later reading would be wrong at another gain, so a failure ends the run."""
        for _ in range(_RESTORING_TRIES):
            with contextlib.suppress(SlotVoided):
                if abs(self._bank.radio(node).set_rx_gain(usual_db) - usual_db) < 0.01:
                    return
        raise RadioError(
            f"its RX gain did not go back to {usual_db:g} dB after a reading that clipped",
            remedy="run `sdrmaxlsp doctor`, or set auto_range = false under [control]",
        )


def better(bound: Reading, again: Reading) -> Reading:
    """What is known from a reading that clipped, and one at a lower gain."""
    missed = again.power < _STILL_THERE * bound.power
    return Reading(max(bound.power, again.power), again.clipped or missed)
