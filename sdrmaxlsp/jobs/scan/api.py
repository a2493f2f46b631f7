"""``sdrmaxlsp.scan``."""

from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from sdrmaxlsp.calibration.files.outputs import check_new
from sdrmaxlsp.controller.radios import Radios
from sdrmaxlsp.controller.receivers import Quiet, nominal_trims
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.functions import takes
from sdrmaxlsp.jobs.inputs import prepare
from sdrmaxlsp.jobs.scan import channels as grid
from sdrmaxlsp.jobs.scan import trace as traces
from sdrmaxlsp.jobs.scan.keywords import ScanKeywords
from sdrmaxlsp.jobs.scan.listen import BUSY_RATIO, Listener, Scale
from sdrmaxlsp.jobs.scan.result import Channel, Scan
from sdrmaxlsp.jobs.survey.inputs import room_to_measure
from sdrmaxlsp.model.layout import Floats
from sdrmaxlsp.model.units import from_db, to_db
from sdrmaxlsp.progress import progress_bars
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.testbed.opening import backend_of, open_radios
from sdrmaxlsp.testbed.profile import run_trims, with_profile
from sdrmaxlsp.testbed.save import check_savable, save_keys

_MAX_NODES = 256
_FLOOR_QUANTILE = 0.1
_BUSY_BEST = 0.05


@takes(ScanKeywords)
def scan(given: ScanKeywords) -> Scan:
    """Listen across a band on all radios, and recommend a frequency. Nothing is transmitted.

    ``band`` may be (low, high). ``out`` records the testbed's frequency, or with ``save`` the best.
    """
    testbed, checked = prepare(given.testbed, given)
    for name in checked.parameters:
        raise InputError(f"scan: it runs no protocol, so there is no {name} to set")
    testbed = with_profile(room_to_measure(testbed, checked.emulate), checked.emulate)
    frequency_hz = testbed.radio.frequency_hz
    bands = [grid.read_band(given.band)] if given.band is not None else testbed.control.bands_hz
    bands = bands or [grid.band_around(frequency_hz)]
    centres_hz = grid.centres_hz(bands, frequency_hz, testbed.radio.sample_rate_hz)
    _check_size(testbed, given.dwell_s, given.seconds)
    if given.out is not None:
        traces.check_place(Path(given.out))
    if given.plot is not None:
        check_new(Path(given.plot), picture=True)
    path = check_savable(testbed) if given.save else None

    how: dict[str, Any] = {key: getattr(checked, key) for key in ("transport", "emulate", "seed")}
    with open_radios(testbed, listen_only=True, **how) as radios, progress_bars() as progress:
        listener = Listener(radios, progress)
        powers, clipped = listener.sweep(centres_hz, given.dwell_s)
        scale, warnings = _scale(testbed, radios, powers)
        found = [
            _channel(at_hz, own, scale, clips, grid.is_allowed(radios, at_hz, bands))
            for at_hz, own, clips in zip(centres_hz, powers, clipped, strict=True)
        ]
        best_hz = grid.best_of(found, frequency_hz)
        result = Scan(best_hz, frequency_hz, found, backend_of(testbed, checked.emulate))
        if given.out is not None:
            at_hz = best_hz if given.save and best_hz else frequency_hz
            powers = listener.record(at_hz, given.seconds)
            recorded, notes = traces.write(Path(given.out), radios, at_hz, powers, scale)
            result, warnings = replace(result, trace=recorded), warnings + notes
    if path and (keys := _keys(testbed, path, result)):
        save_keys(path, keys)
        result = replace(result, saved=True)
    result = replace(result, warnings=[*testbed.notes, *warnings, *_advice(testbed, result)])
    if given.plot is not None:
        result.save_plot(given.plot, given.width)
    return result


def _check_size(testbed: Testbed, dwell_s: object, seconds: object) -> None:
    for name, value, most in (("dwell_s", dwell_s, 60), ("seconds", seconds, traces.MAX_SECONDS)):
        if not (isinstance(value, int | float) and 0 < value <= most):
            raise InputError(f"scan: {name} is {value!r}; give seconds, above 0 and up to {most}")
    if len(testbed.nodes) > _MAX_NODES:
        raise InputError(f"{testbed.label}: a scan takes up to {_MAX_NODES} nodes; scan a part")


def _scale(testbed: Testbed, radios: Radios, powers: Floats) -> tuple[Scale, list[str]]:
    """A node's noise is what its quietest channel shows between bursts, unless it knows better."""
    nodes = list(radios.infos)
    low = np.quantile(powers, _FLOOR_QUANTILE, axis=2).min(axis=0)
    # The low quantile finds the noise, and the mean of what is near it takes the bias out.
    floors = {
        node: float(np.mean(own, where=own <= 1.5 * low[row]))
        for row, (node, own) in enumerate(zip(nodes, powers.swapaxes(0, 1), strict=True))
    }
    quiet, noise_mw = Quiet(floors, floors, floors), from_db(testbed.channel.noise_dbm)
    try:
        trims, warnings = run_trims(testbed, radios, quiet)
    except InputError:
        trims = nominal_trims(radios.infos, quiet, noise_mw)
        warnings = ["the calibration is of other radios or settings, so powers are uncalibrated"]
    scales_mw = np.array([trims[node].full_scale_mw for node in nodes])
    expected = noise_mw / scales_mw
    measured = np.array([floors[node] for node in nodes])
    return Scale(
        np.where(measured > BUSY_RATIO * expected, expected, measured), scales_mw
    ), warnings


def _channel(at_hz: float, powers: Floats, scale: Scale, clipped: bool, allowed: bool) -> Channel:
    powers_mw = powers * scale.full_scales_mw[:, None]
    median_dbm, peak_dbm = to_db(np.median(powers_mw, axis=1).max()), to_db(powers_mw.max())
    share = round(float(scale.busy_shares(powers).max()), 4)
    return Channel(at_hz, share, round(median_dbm, 1), round(peak_dbm, 1), clipped, allowed)


def _keys(testbed: Testbed, path: Path, result: Scan) -> dict[str, object]:
    keys: dict[str, object] = {"radio.frequency_hz": result.best_hz} if result.best_hz else {}
    if result.trace:
        tables = traces.tables(path, result.trace, testbed.radio.sample_rate_hz)
        keys["sim.interference"] = tables or None
    return keys


def _advice(testbed: Testbed, result: Scan) -> list[str]:
    if not (best := result.channel_at(result.best_hz)):
        return [
            "in no channel does all that the radios emit fit the band and the limits; widen "
            "--band, bands_hz under [control], or an agent's --band"
        ]
    advice = []
    if best.busy_share > _BUSY_BEST:
        advice.append(f"even the best channel is {best.busy_share:.0%} busy; scan another band")
    moved = result.saved and result.best_hz != result.frequency_hz
    if moved and (testbed.calibration or testbed.sim.rss):
        advice.append("the frequency has changed, so calibrate and survey again")
    return advice
