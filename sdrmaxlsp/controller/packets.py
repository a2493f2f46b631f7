"""Sends packets through the radios, and counts what each receiver gets."""

import math
import random
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

from sdrmaxlsp.backends import traits_of
from sdrmaxlsp.controller.radios import Radios
from sdrmaxlsp.controller.sinr_check import Measurement, data_gains
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.protocols.steps import Payload
from sdrmaxlsp.radio.modem.curve import chance_of_delivery, harmful_power
from sdrmaxlsp.radio.modem.format import PacketFormat
from sdrmaxlsp.radio.modem.qpsk import BATCH, Modem
from sdrmaxlsp.radio.trim import Trim
from sdrmaxlsp.text import some
from sdrmaxlsp.wire.slot import Arrivals, Batch, Emission, Listening

MODELLED = (
    'radio = "sim" has no samples, so delivery is drawn from the modem\'s curve at the powers '
    'read; use radio = "sim-iq" or --emulate to run the modem itself'
)
_SAME_RATE = 10e-6
"""How far apart the sample rates may be set, on top of the oscillators' errors."""


@dataclass
class Count:
    """What one receiver got."""

    delivered: int = 0
    clipped: bool = False
    offset: float | None = None
    """Its sender's carrier offset in cycles per sample, once a real packet has arrived."""


class Courier:
    """Sends packets over the radios's open radios. Making one refuses radios that cannot do it."""

    def __init__(self, radios: Radios, backend: str, seed: int) -> None:
        self.radios = radios
        self._random = random.Random(f"packets {seed}")
        self.modem = Modem(next(iter(radios.specs.values())).settings)
        self.modelled = not traits_of(backend).samples
        if not self.modelled:
            _check_radios(radios)

    def send(
        self,
        gains_db: Mapping[int, float],
        senders_of: Mapping[int, int],
        count: int,
        shifts: Mapping[int, float] | None = None,
        fewest_batches: int = 1,
    ) -> dict[int, Count]:
        """All of ``gains_db`` send ``count`` packets at once. Each receiver counts its sender's."""
        counts = {node: Count() for node in senders_of}
        shifts = {node: (shifts or {}).get(node, 0.0) for node in gains_db}
        self.radios.emit({})
        size = min(BATCH, math.ceil(count / fewest_batches))
        for done in range(0, count, size):
            send = partial(self._send_batch, gains_db, senders_of, min(size, count - done), shifts)
            for node, arrivals in self.radios.until_whole(send).items():
                counts[node].delivered += arrivals.delivered
                counts[node].clipped |= arrivals.clipped
                if arrivals.delivered:
                    counts[node].offset = arrivals.offset
        self.radios.emit({})
        return counts

    def send_until_lost(
        self, sender: int, receiver: int, gain_db: float, form: PacketFormat, most: int
    ) -> int:
        """How many long packets in a row arrive, of up to ``most``."""
        radios, delivered = self.radios, 0

        def arrives() -> bool:
            packet = Payload(0, delivered, b"", self._random.randbytes(form.data_bytes))
            radios.key({sender: Emission(gain_db, packet, form=form)})
            return bool(radios.listen(Listening("packet", form=form), {receiver: sender}).packets)

        while delivered < most and radios.until_whole(arrives):
            delivered += 1
        radios.emit({})
        return delivered

    def draw(
        self,
        gains_db: Mapping[int, float],
        senders_of: Mapping[int, int],
        count: int,
        noise: Mapping[int, float],
        rounds: Mapping[int, int],
    ) -> dict[int, Count]:
        """Like ``send``, from the modem's curve at the powers that each receiver reads.

        A receiver's packets are spread over its ``rounds`` of readings, so that fading counts.
        """
        radios, share, others = self.radios, self.modem.noise_share, len(gains_db) - 1
        counts = {node: Count() for node in senders_of}
        for number in range(min(count, max(rounds.values()))):
            links = {rx: tx for rx, tx in senders_of.items() if number < rounds[rx]}
            rests = {rx: radios.measure(_without(gains_db, tx), [rx]) for rx, tx in links.items()}
            for rx, tx in links.items():
                alone, rest = radios.measure({tx: gains_db[tx]}, [rx])[rx], rests[rx][rx]
                # A reading of noise alone scatters, and that must not pass for interference.
                interference = max(rest.power - noise[rx], 0.0) if others else 0.0
                harmful = harmful_power(interference, noise[rx], share, others)
                chance = chance_of_delivery(alone.power - noise[rx], harmful)
                packets = range(number, count, rounds[rx])
                counts[rx].delivered += sum(self._random.random() < chance for _ in packets)
                counts[rx].clipped |= alone.clipped or rest.clipped
            radios.emit({})
        return counts

    def _send_batch(
        self,
        gains_db: Mapping[int, float],
        senders_of: Mapping[int, int],
        count: int,
        shifts: Mapping[int, float],
    ) -> dict[int, Arrivals]:
        """Decoding is slow, so it waits until the senders are off."""
        radios, number = self.radios, self._random.getrandbits(63)
        batches = {node: Batch(number, count, shift) for node, shift in shifts.items()}
        radios.key({node: Emission(db, batch=batches[node]) for node, db in gains_db.items()})
        radios.listen(Listening("capture", batch=Batch(number, count)), senders_of)
        radios.mute()
        return radios.listen(Listening("arrivals", batch=Batch(number, count)), senders_of).arrivals


def _without(gains_db: Mapping[int, float], sender: int) -> dict[int, float]:
    others_db = dict(gains_db)
    del others_db[sender]
    return others_db


def _check_radios(radios: Radios) -> None:
    radios.inspect(dict.fromkeys(radios.infos, ("samples",)))
    rates = sorted((info.sample_rate_hz, radios.name(n)) for n, info in radios.infos.items())
    (low_hz, slow), (high_hz, fast) = rates[0], rates[-1]
    if high_hz > low_hz * (1 + _SAME_RATE):
        raise InputError(
            f"node {slow} samples at {low_hz:.0f} Hz and node {fast} at {high_hz:.0f} Hz, and "
            "packets need one rate; choose a sample_rate_hz that every radio can set exactly"
        )


def deliver(
    courier: Courier,
    links: Mapping[int, tuple[int, int]],
    trims: Mapping[int, Trim],
    measured: Mapping[int, Measurement],
    count: int,
    levels_db: Mapping[int, float] | None = None,
) -> tuple[dict[int, float], list[str]]:
    """The share of ``count`` packets that each link delivers with all on, and warnings.

    As in the check of SINR, links that share a node transmit but deliver nothing.
    """
    radios = courier.radios
    gains_db = data_gains(links, levels_db or {}, trims, radios.infos)
    apart = {link: ends for link, ends in links.items() if not measured[link].shares_node}
    senders_of, counts = {rx: tx for tx, rx in apart.values()}, {}
    if apart and courier.modelled:
        noise = {rx: measured[link].noise for link, (_, rx) in apart.items()}
        # The check of SINR has found out how many rounds each link's fading calls for.
        rounds = {rx: len(measured[link].rest) for link, (_, rx) in apart.items()}
        counts = courier.draw(gains_db, senders_of, count, noise, rounds)
    elif apart:
        counts = courier.send(gains_db, senders_of, count)
    warnings = [MODELLED] if courier.modelled else []
    if clipped := [radios.name(node) for node, one in counts.items() if one.clipped]:
        warnings.append(f"node {some(clipped)}: clipped while receiving packets; lower rx_gain_db")
    shares = {link: counts[rx].delivered / count for link, (_, rx) in apart.items()}
    return dict.fromkeys(links, 0.0) | shares, warnings
