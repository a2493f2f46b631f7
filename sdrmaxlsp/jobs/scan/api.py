"""``sdrmaxlsp.scan``."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit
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
from sdrmaxlsp.radio.base import Radio, cannot_retune, driver_class
from sdrmaxlsp.testbed.channels import spacings_hz
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.testbed.opening import DeviceName, backend_of, open_radios, radio_specs
from sdrmaxlsp.testbed.profile import run_trims, with_profile
from sdrmaxlsp.testbed.save import check_savable, save_keys
from sdrmaxlsp.text import in_mhz, some

_MAX_NODES = 256
_FLOOR_QUANTILE = 0.1
_BUSY_BEST = 0.05


@takes(ScanKeywords)
def scan(given: ScanKeywords) -> Scan:
    """Listen across a band on all radios, and recommend a frequency. Nothing is transmitted.

    ``band`` may be (low, high). ``out`` records the testbed's frequency, or with ``save`` the best.
    With several ``channels``, it chooses the quietest that are far enough apart.
    """
    loaded, checked = prepare(given.testbed, given)
    for name in checked.parameters:
        raise InputError(f"scan: it runs no protocol, so there is no {name} to set")
    listed_hz, count = loaded.radio.frequencies_hz, given.channels or len(loaded.channels_hz)
    spacing_hz = _spacing_hz(loaded, given.emulate) if count > 1 else 0.0
    # A receiver may go anywhere, and what was measured on the channels so far need not cover them.
    radio = replace(loaded.radio, frequencies_hz=())
    testbed = dataclasses.replace(loaded, radio=radio, rooms_mw={})
    testbed = with_profile(room_to_measure(testbed, checked.emulate), checked.emulate)
    frequency_hz = testbed.radio.frequency_hz
    bands = [grid.read_band(given.band)] if given.band is not None else testbed.control.bands_hz
    bands = bands or sorted({grid.band_around(hz) for hz in loaded.channels_hz})
    centres_hz = grid.centres_hz(bands, loaded.channels_hz, testbed.radio.sample_rate_hz)
    _check_size(testbed, given.dwell_s, given.seconds)
    if given.out is not None:
        traces.check_place(Path(given.out))
    if given.plot is not None:
        check_new(Path(given.plot), picture=True)
    path = _savable(loaded, count) if given.save else None

    how: dict[str, Any] = {key: getattr(checked, key) for key in ("transport", "emulate", "seed")}
    with open_radios(testbed, listen_only=True, **how) as radios, progress_bars() as progress:
        allowed_hz = [at_hz for at_hz in centres_hz if grid.is_allowed(radios, at_hz, bands)]
        if count > 1 and (most := grid.most_that_fit(allowed_hz, spacing_hz)) < count:
            raise InputError(
                f"scan: {count} channels are wanted, and only {most} fit the band and the limits "
                f"at the {in_mhz([spacing_hz])} apart that these radios need",
                remedy="lower --channels or sample_rate_hz, or widen --band or the limits",
            )
        listener = Listener(radios, progress)
        powers, clipped = listener.sweep(centres_hz, given.dwell_s)
        scale, warnings = _scale(testbed, radios, powers)
        found = [
            _channel(at_hz, own, scale, clips, at_hz in allowed_hz)
            for at_hz, own, clips in zip(centres_hz, powers, clipped, strict=True)
        ]
        best_hz = grid.best_of(found, frequency_hz)
        chosen_hz = [best_hz] if best_hz and listed_hz else []
        if count > 1:
            chosen_hz = grid.quietest(found, loaded.channels_hz, count, spacing_hz)
            best_hz = grid.best_of([c for c in found if c.frequency_hz in chosen_hz], frequency_hz)
        result = Scan(best_hz, frequency_hz, found, backend_of(testbed, checked.emulate))
        result = replace(result, chosen_hz=chosen_hz, frequencies_hz=list(listed_hz))
        if given.out is not None:
            at_hz = best_hz if given.save and best_hz else frequency_hz
            powers = listener.record(at_hz, given.seconds)
            recorded, notes = traces.write(Path(given.out), radios, at_hz, powers, scale)
            result, warnings = replace(result, trace=recorded), warnings + notes
    if path and (keys := _keys(testbed, path, result)):
        save_keys(path, keys)
        result = replace(result, saved=True)
    result = replace(result, warnings=[*testbed.notes, *warnings, *_advice(loaded, result)])
    if given.plot is not None:
        result.save_plot(given.plot, given.width)
    return result


def _spacing_hz(testbed: Testbed, emulate: DeviceName | None) -> float:
    """For the testbed's own radios and for those that stand in. All must be able to retune."""
    specs = radio_specs(testbed) + radio_specs(testbed, emulate)
    for name in sorted({spec.driver for spec in specs}):
        if (driver := driver_class(name)) is not Radio and not driver.can_retune():
            raise cannot_retune(name)
    return max(spacings_hz(specs).values())


def _savable(testbed: Testbed, count: int) -> Path:
    """The testbed's file, which must still load with other channels in it."""
    if held := [link.name for link in testbed.links if link.channel_hz]:
        raise InputError(
            f"link {some(held)} has a channel_hz, which other channels would leave unlisted",
            remedy="take channel_hz out of the links, or drop --save",
            place=testbed.label,
        )
    if count > 1 and testbed.sim.rss_over_time:
        raise InputError(
            "rss_over_time is a recording of one channel, so the testbed cannot list several",
            remedy="take it out of [sim], or drop --save",
            place=testbed.label,
        )
    return check_savable(testbed)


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
    if result.chosen_hz:
        same = set(result.chosen_hz) == set(result.frequencies_hz)
        listed_hz = result.frequencies_hz if same else result.chosen_hz
        written = [tomlkit.value(f"{hz / 1e6:.12g}e6") for hz in listed_hz]
        keys = {"radio.frequency_hz": None, "radio.frequencies_hz": written}
    if result.trace:
        tables = traces.tables(path, result.trace, testbed.radio.sample_rate_hz)
        keys["sim.interference"] = tables or None
    return keys


def _advice(testbed: Testbed, result: Scan) -> list[str]:
    if not result.best_hz:
        return [
            "in no channel does all that the radios emit fit the band and the limits; widen "
            "--band, bands_hz under [control], or an agent's --band"
        ]
    advice = []
    several = len(result.chosen_hz) > 1
    if (share := result.busiest(result.advised_hz)) > _BUSY_BEST:
        advice.append(
            f"one of the best channels is {share:.0%} busy; lower --channels, or scan another band"
            if several
            else f"even the best channel is {share:.0%} busy; scan another band"
        )
    if result.saved and result.moves and (testbed.calibration or testbed.sim.rss):
        what = "channels have" if several else "frequency has"
        advice.append(f"the {what} changed, so calibrate and survey again")
    return advice
