"""Takes the readings of a few radios that are carried over many spots."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np

from sdrmaxlsp.backends import is_simulated, traits_of
from sdrmaxlsp.calibration.files.outputs import check_output, keep_copy, together
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.survey import carry_log, inputs
from sdrmaxlsp.jobs.survey.carry_log import Logged, as_words, change_between
from sdrmaxlsp.jobs.survey.carry_plan import Placement
from sdrmaxlsp.jobs.survey.meter import Access, Meter, open_meter
from sdrmaxlsp.jobs.survey.pairs import overdrive_warning, rounded
from sdrmaxlsp.model.layout import Node
from sdrmaxlsp.model.recordings import Recordings
from sdrmaxlsp.model.units import to_db
from sdrmaxlsp.records.verdicts import true_channel
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.testbed.opening import backend_of
from sdrmaxlsp.testbed.profile import load_profile
from sdrmaxlsp.testbed.rehearsal import rehearsed
from sdrmaxlsp.testbed.survey_use import asked_settings, today
from sdrmaxlsp.testbed.twin import before_rehearsal
from sdrmaxlsp.testbed.unmeasured import require_pairs_among
from sdrmaxlsp.text import some

_AFRESH = "or start afresh with another --out"


class Carry:
    """The readings so far. Its log holds them all whenever `measure` has returned."""

    def __init__(
        self, spots: Testbed, names: Sequence[str], profile: Path | None, path: Path, access: Access
    ) -> None:
        """``names`` are the nodes whose radios are carried. Resumes ``path`` if it exists."""
        self.path, self.access, emulate = path, access, access.emulate
        radios = _carried(spots, names)
        self.backend = backend_of(radios, emulate)
        self.real = traits_of(self.backend).real
        self.room = replace(spots, rss_mw=None, survey=None)
        self._room_mw = None
        if not self.real:
            self.room = inputs.room_to_measure(_unsurveyed(spots), emulate)
            require_pairs_among(self.room, None, "a rehearsal in this room needs")
            everyone = np.arange(len(spots.nodes))
            self._room_mw = true_channel(self.room, access.seed).received_mw(everyone, everyone)
            radios = self._at(rehearsed(radios, emulate), tuple(range(len(radios.nodes))))
        self.radios = inputs.with_profile_if_any(radios, profile, emulate)
        self.names = list(radios.index)
        self.profile = load_profile(self.radios) if self.radios.calibration else None
        self.warnings = list(self.radios.notes)
        self._setup = as_words(
            {
                "backend": self.backend,
                "seed": None if self.real else access.seed,
                "frequency_hz": spots.radio.frequency_hz,
                "sample_rate_hz": spots.radio.sample_rate_hz,
                "noise_dbm": self.radios.channel.noise_dbm,
                "calibration": self.profile and self.profile.scale_id,
            }
        )
        self.log = carry_log.read_log(path)
        check_output(path, lambda _: None, "a log")
        self._drops_rows = False
        self._drop_outdated()

    def _drop_outdated(self) -> None:
        """A rehearsal gives way to anything. Real readings go only with a spot that has moved."""
        if other := next((one.setup for one in self.log if one.setup != self._setup), None):
            change = f"{self.path} was begun with {change_between(other, self._setup)}"
            if traits_of(other.split()[0].removeprefix("backend=")).real:
                raise InputError(f"{change}; restore that, {_AFRESH}")
            self.warnings.append(f"{change}, so that rehearsal is not resumed")
            self.log, self._drops_rows = [], True
        now = {node.name: _place(node) for node in self.room.nodes}
        gone = {one.rx_spot for one in self.log} - now.keys()
        gone |= {
            one.tx_spot
            for one in self.log
            if one.tx_spot not in now or len({one.tx_place, now[one.tx_spot]} - {""}) > 1
        }
        if gone:
            self.warnings.append(
                f"spot {some(sorted(gone))} has moved or gone, so its earlier readings are left out"
            )
            self.log = [one for one in self.log if not {one.tx_spot, one.rx_spot} & gone]
            self._drops_rows = True

    def placements(self) -> list[Placement]:
        """Where these same radios have stood, in order."""
        moves: dict[int, dict[str, int]] = {}
        for one in self.log:
            moves.setdefault(one.move, {})[one.tx_radio] = self.room.index[one.tx_spot]
        whole = (spots for spots in moves.values() if spots.keys() == set(self.names))
        return [tuple(spots[name] for name in self.names) for spots in whole]

    def measure(self, spots: dict[str, int], drift: bool = False) -> list[Logged]:
        """Measure all pairs of these radios, at these spots, and save them.

        The radios are open only meanwhile, so they are muted, and may be unplugged, on the way.
        """
        placed = {self.radios.index[name]: spot for name, spot in sorted(spots.items())}
        testbed = self._at(self.radios, tuple(placed.get(n, 0) for n in range(len(self.names))))
        with open_meter(testbed, self.access, sorted(placed), in_range=False) as meter:
            setups = {radio: self._checked_setup(meter, radio) for radio in placed}
            new = [
                one
                for tx in meter.nodes
                for one in self._hear(meter, tx, placed, setups[tx], drift)
            ]
            self.warnings += meter.finish()
        self._save([*self.log, *new])
        return new

    def take_back(self) -> None:
        """Forget the last move."""
        self._drops_rows |= self.log[0].move == self.log[-1].move
        self._save([one for one in self.log if one.move != self.log[-1].move])

    def _save(self, log: list[Logged]) -> None:
        with together(rescue=True):
            notes = keep_copy(self.path) if self._drops_rows else []
            carry_log.write_log(self.path, log)
        self.warnings += notes
        self.log, self._drops_rows = log, False

    def _at(self, radios: Testbed, spots: Placement) -> Testbed:
        """Simulated radios keep their own errors, and get the room that lies between the spots."""
        if self._room_mw is None:
            return radios
        sim = msgspec.structs.replace(radios.sim, shadowing_db=0.0)
        return replace(radios, rss_mw=self._room_mw[np.ix_(spots, spots)], sim=sim)

    def _checked_setup(self, meter: Meter, radio: int) -> str:
        node, info = self.radios.nodes[radio], meter.infos[radio]
        asked = asked_settings(self.radios, node)
        gains_db = {key: asked[key] for key in ("tx_gain_db", "rx_gain_db")}
        setup = as_words({"radio": info.driver, "serial": info.serial, **gains_db})
        for one in self.log:
            if one.tx_radio == node.name and one.tx_setup != setup:
                raise InputError(
                    f"{self.path} was begun with {change_between(one.tx_setup, setup)}",
                    remedy=f"restore that, {_AFRESH}",
                    node=node.name,
                )
        return setup

    def _hear(
        self, meter: Meter, tx: int, placed: dict[int, int], setup: str, drift: bool
    ) -> list[Logged]:
        found, spots = [], self.room.nodes
        for rx, heard in meter.hear(tx, [radio for radio in meter.nodes if radio != tx]).items():
            info = meter.infos[rx]
            if warning := overdrive_warning(self.names[rx], info.driver, heard.rss_dbm):
                self.warnings.append(warning)
            logged = Logged(
                move=self.log[-1].move + 1 if self.log else 1,
                purpose="drift" if drift else "survey",
                tx_spot=spots[placed[tx]].name,
                rx_spot=spots[placed[rx]].name,
                tx_radio=self.names[tx],
                rx_radio=self.names[rx],
                read_dbm=rounded(heard.rss_dbm),
                floor_dbm=round(heard.floor_dbm, 2),
                spread_db=rounded(heard.spread_db),
                lowered_db=round(heard.lowered_db, 2),
                clipped=heard.clipped,
                noise_dbm=round(meter.noise_dbm(rx), 2),
                full_scale_dbm=round(to_db(meter.trims[rx].full_scale_mw), 2),
                listening_gain_db=info.rx_gain_db,
                tx_place=_place(spots[placed[tx]]),
                tx_setup=setup,
                setup=self._setup,
                taken=carry_log.taken_on(today()),
            )
            found.append(logged)
        return found

    def as_stamped(self) -> Testbed:
        """The room that the survey holds for. A radio at a spot had the carried radios' gains."""
        first = self.radios.nodes[0]
        gains_db = {"tx_gain_db": first.tx_gain_db, "rx_gain_db": first.rx_gain_db}
        nodes = [
            node
            if node.name in self.names or is_simulated(node.radio)
            else msgspec.structs.replace(node, **gains_db)
            for node in self.room.nodes
        ]
        return replace(self.room, nodes=nodes)


def _unsurveyed(spots: Testbed) -> Testbed:
    """A rehearsal adds pairs in the room where it began, and not in its own partial survey."""
    partial = spots.rss_mw is not None and np.isnan(spots.rss_mw).any()
    return before_rehearsal(spots) if partial else spots


def _carried(spots: Testbed, names: Sequence[str]) -> Testbed:
    """A testbed of the carried radios alone."""
    numbers = sorted({spots.number_of(name, "--carry") for name in names})
    if len(numbers) < max(len(names), 2):
        raise InputError("--carry takes two or more different nodes; name them as in --carry a,b")
    nodes = [spots.nodes[number] for number in numbers]
    owners = [node.name for node in spots.nodes if not is_simulated(node.radio)]
    if owners and (bare := [node.name for node in nodes if node.name not in owners]):
        raise InputError(
            f"--carry: node {some(bare)} has no radio; name nodes that have one: {some(owners)}"
        )
    return replace(spots, nodes=nodes, links=[], rss_mw=None, survey=None, recordings=Recordings())


def _place(node: Node) -> str:
    return as_words(dict(zip("xyz", (round(m, 2) for m in node.position_m or ()), strict=False)))
