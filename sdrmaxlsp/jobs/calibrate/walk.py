"""Power against distance with two radios, of which the receiver is carried from spot to spot."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import msgspec

from sdrmaxlsp.backends import traits_of
from sdrmaxlsp.calibration.files.outputs import keep_copy, together
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.calibrate.walk_file import WalkPoint, check_walk, read_walk, write_walk
from sdrmaxlsp.jobs.survey.meter import Access, open_meter
from sdrmaxlsp.jobs.survey.pairs import overdrive_warning, rounded
from sdrmaxlsp.model.units import to_db
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.testbed.opening import backend_of
from sdrmaxlsp.testbed.profile import with_default_gains
from sdrmaxlsp.testbed.twin import before_rehearsal

_SAME_SPOT = 1.15


class Walk:
    """The points so far. Its file holds them all whenever `measure` has returned."""

    def __init__(
        self, testbed: Testbed, path: Path, access: Access, tx: str | None, rx: str | None
    ) -> None:
        """Resume ``path`` if it exists. The ends default to its own, else the first two nodes."""
        self.path, self.access = path, access
        self.points: list[WalkPoint] = []
        self._left_out: list[str] = []
        if path.exists() and path.stat().st_size:
            try:
                self.points, self._left_out = read_walk(path)
            except InputError as error:
                raise InputError(
                    f"{path} exists and cannot be resumed as a walk, so it is left as it is; "
                    f"give another --out, or mend it:\n{error}"
                ) from None
        self.warnings = list(self._left_out)
        names = list(testbed.index)
        if self.points:
            names = [self.points[0].tx, self.points[0].rx]
        self.tx = tx or (names[0] if names[0] != rx else names[1])
        self.rx = rx or (names[1] if names[1] != self.tx else names[0])
        for name in (self.tx, self.rx):
            testbed.number_of(name)
        if self.tx == self.rx:
            raise InputError(f"node {self.tx} cannot walk away from itself; give another --rx")
        if other := next((p for p in self.points if (p.tx, p.rx) != (self.tx, self.rx)), None):
            raise InputError(
                f"{path} is a walk from {other.tx} to {other.rx}, not from {self.tx} to "
                f"{self.rx}; give --out a new file"
            )
        self.testbed = testbed = replace(before_rehearsal(testbed), calibration=None)
        self.simulated = not traits_of(backend_of(testbed, access.emulate)).real
        if self.simulated and testbed.rss_mw is not None:
            self.warnings.append(
                "[sim] rss knows no other positions, so this walk follows the testbed's law"
            )

    def measure(self, distance_m: float) -> WalkPoint | None:
        """Measure and save one point. None if it clips at every gain.

        The radios are open only meanwhile, so they may be unplugged between points.
        """
        testbed = self.testbed
        tx, rx = testbed.index[self.tx], testbed.index[self.rx]
        if self.simulated:
            testbed = self._moved(with_walk_gains(testbed, self.points), distance_m)
        with open_meter(testbed, self.access, sorted((tx, rx)), in_range=False) as meter:
            sender, listener = meter.infos[tx], meter.infos[rx]
            infos = {self.tx: sender, self.rx: listener}
            check_walk(self.path, self.points, infos, "give --out a new file")
            heard = meter.hear(tx, [rx])[rx]
            warnings = meter.finish()
            own_scale_dbm = to_db(meter.trims[rx].full_scale_mw)
        warnings += filter(None, [overdrive_warning(self.rx, listener.driver, heard.rss_dbm)])
        self.warnings += [warning for warning in warnings if warning not in self.warnings]
        if heard.clipped:
            return None
        # One scale for the whole walk, although the noise floor differs from spot to spot.
        scale_dbm = self.points[0].full_scale_dbm if self.points else round(own_scale_dbm, 2)
        point = WalkPoint(
            distance_m=distance_m,
            rss_dbm=rounded(heard.rss_dbm + scale_dbm - own_scale_dbm),
            floor_dbm=round(heard.floor_dbm + scale_dbm - own_scale_dbm, 2),
            spread_db=rounded(heard.spread_db),
            tx=self.tx,
            rx=self.rx,
            tx_driver=sender.driver,
            rx_driver=listener.driver,
            tx_serial=sender.serial,
            rx_serial=listener.serial,
            frequency_hz=listener.frequency_hz,
            sample_rate_hz=listener.sample_rate_hz,
            tx_gain_db=sender.tx_gain_db,
            rx_gain_db=listener.rx_gain_db,
            keyed_gain_db=heard.tx_gain_db,
            full_scale_dbm=scale_dbm,
        )
        with together(rescue=True):
            notes = keep_copy(self.path) if self._left_out else []
            write_walk(self.path, [*self.points, point])
        self.warnings += notes
        self._left_out = []
        self.points.append(point)
        return point

    def _moved(self, testbed: Testbed, distance_m: float) -> Testbed:
        """The simulated room with the receiver at this distance, where the shadowing is another."""
        flat = {"y_m": 0.0, "z_m": 0.0, "lat": None, "lon": None}
        nodes = [  # Only the two ends are opened, so the others may stand anywhere.
            msgspec.structs.replace(node, x_m=distance_m * (node.name != self.tx), **flat)
            for node in testbed.nodes
        ]
        room = self.access.seed if testbed.sim.room_seed is None else testbed.sim.room_seed
        visit = sum(point.distance_m == distance_m for point in self.points)
        spot = zlib.crc32(repr((room, float(distance_m), visit)).encode())
        sim = msgspec.structs.replace(testbed.sim, rss="", room_seed=spot)
        return replace(testbed, nodes=nodes, sim=sim, rss_mw=None)


def same_spot(measured_m: float, planned_m: float) -> bool:
    """Whether a point is near enough to a planned distance to stand for it."""
    return abs(math.log(planned_m / measured_m)) <= math.log(_SAME_SPOT)


def remaining(planned_m: Sequence[float], points: Sequence[WalkPoint]) -> list[float]:
    """The planned distances that none of ``points`` stands for."""
    left_m = list(planned_m)
    for point in points:
        if near_m := [one for one in left_m if same_spot(point.distance_m, one)]:
            left_m.remove(min(near_m, key=lambda one: abs(math.log(one / point.distance_m))))
    return left_m


def with_walk_gains(testbed: Testbed, points: Sequence[WalkPoint]) -> Testbed:
    """A simulated testbed with a walk's gains, wherever it leaves the choice open."""
    nodes = list(testbed.nodes)
    for point in points:
        for name, driver, gains_db in (
            (point.tx, point.tx_driver, {"tx_gain_db": point.tx_gain_db}),
            (point.rx, point.rx_driver, {"rx_gain_db": point.rx_gain_db}),
        ):
            if (row := testbed.index.get(name)) is not None:
                nodes[row] = with_default_gains(testbed, nodes[row], driver, gains_db)
    return replace(testbed, nodes=nodes)
