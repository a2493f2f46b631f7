"""Gives a twin's simulated radios the limits of the real ones that they stand for."""

from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from sdrmaxlsp.backends import EMULATED, TWIN, is_simulated
from sdrmaxlsp.calibration.profile import NodeProfile, read_profile
from sdrmaxlsp.model.units import from_db, to_db
from sdrmaxlsp.plugins import load_plugin
from sdrmaxlsp.radio.base import RadioSpec, driver_class
from sdrmaxlsp.radio.dsp.detector import CLIP_POWER
from sdrmaxlsp.testbed.backend import RadioLimits, backend_class
from sdrmaxlsp.testbed.definition import SimSettings, Testbed
from sdrmaxlsp.testbed.opening import radio_specs
from sdrmaxlsp.text import some

_DRIVER, _PROFILE, _OWN = "the driver", "the profile", "[sim]"
_KEYS = {
    "range_db": (min, 10, 200),
    "self_leakage_dbm": (max, -300, 300),
    "gain_jitter_db": (max, 0, 10),
    "min_level_db": (max, -300, 0),
    "max_level_db": (min, 0, 300),
    "gain_step_db": (max, 0, 30),
}
"""For each key of ``[sim]``, how to pick the worst radio, and the bounds of the key."""
_NAMED = "range_db", "self_leakage_dbm", "gain_jitter_db"
_MUTED_SNR_DB = -3.0
"""From here a muted radio adds half to the noise, and its last packet may still be decoded."""


def with_radio_limits(testbed: Testbed) -> Testbed:
    """The testbed with what ``[sim]`` leaves open filled in, and a note of where each came from.

    A twin's radios are all alike, so each limit is the worst real one's, on its worst channel.
    """
    specs = [spec for spec in radio_specs(testbed) if not is_simulated(spec.driver)]
    if not specs or testbed.sim.ideal:
        return testbed
    path = testbed.calibration
    profile = read_profile(path) if path and path.exists() else None
    noise_dbm = profile.noise_dbm if profile else testbed.channel.noise_dbm
    channels = [profile.nearest(hz) for hz in testbed.channels_hz] if profile else [{}]
    nominal = backend_class(EMULATED).radio_limits(testbed, specs)
    radios = [
        _of_one(spec, nominal.get(spec.node, RadioLimits()), measured.get(spec.node), noise_dbm)
        for spec in specs
        for measured in channels
    ]
    values: dict[str, Any] = {}
    sources: dict[str, str] = {}
    for key, (worst, low, high) in _KEYS.items():
        own = getattr(testbed.sim, key)
        if own is not None and (key in testbed.sim_given or own != getattr(SimSettings(), key)):
            values[key], sources[key] = own, _OWN
        else:
            value, sources[key] = worst(radio[key] for radio in radios)
            values[key] = round(min(max(value, low), high), 2)
    stated = ", ".join(f"{key} = {values[key]} from {sources[key]}" for key in _NAMED)
    note = f"the twin's radios have the limits of the worst real one: {stated}"
    notes = [*testbed.notes, note, *_muted_leaks(testbed, specs, nominal, noise_dbm)]
    sim = msgspec.structs.replace(testbed.sim, **values)
    return replace(testbed, sim=sim, notes=list(dict.fromkeys(notes)))


def _muted_leaks(
    testbed: Testbed, specs: list[RadioSpec], nominal: dict[str, RadioLimits], noise_dbm: float
) -> list[str]:
    """A Pluto is muted by its lowest gain, while a twin's radio is silent."""
    linked = set(testbed.linked_nodes)
    leaky = [
        spec
        for spec in specs
        if spec.index in linked and spec.node in nominal
        if driver_class(spec.driver).leaks_when_muted
    ]
    if not leaky or (testbed.rss_mw is None and testbed.law_source != "given"):
        return []
    levels = np.array([from_db(nominal[spec.node].levels.min_db) for spec in leaky])
    senders, nodes = np.array([spec.index for spec in leaky]), np.array(testbed.linked_nodes)
    heard_mw = levels @ load_plugin("channels", TWIN)(testbed, 0).received_mw(senders, nodes)
    if not (loud := nodes[heard_mw > from_db(noise_dbm + _MUTED_SNR_DB)]).size:
        return []
    return [
        f"node {some(testbed.nodes[node].name for node in loud)}: in the lab it would hear its "
        f"muted neighbours, at up to {to_db(heard_mw.max()) - noise_dbm:+.0f} dB over the noise, "
        "which the twin leaves out; move them apart, or raise tx_gain_db and fit attenuators"
    ]


def _of_one(
    spec: RadioSpec, nominal: RadioLimits, measured: NodeProfile | None, noise_dbm: float
) -> dict[str, tuple[float, str]]:
    """Each limit with its source. A profile of another radio, or at other gains, tells nothing."""
    stated = {
        "range_db": nominal.range_db,
        "self_leakage_dbm": noise_dbm + nominal.leakage_snr_db,
        "gain_jitter_db": nominal.gain_jitter_db,
        "min_level_db": nominal.levels.min_db,
        "max_level_db": nominal.levels.max_db,
        "gain_step_db": nominal.levels.step_db,
    }
    found = {key: (value, _DRIVER) for key, value in stated.items()}
    if measured is None or measured.driver != spec.driver:
        return found
    gains_db = (
        (spec.settings.tx_gain_db, measured.tx_gain_db),
        (spec.settings.rx_gain_db, measured.rx_gain_db),
    )
    if any(now_db is not None and abs(now_db - then_db) >= 1 for now_db, then_db in gains_db):
        return found
    found["range_db"] = measured.full_scale_dbm + to_db(CLIP_POWER) - measured.noise_dbm, _PROFILE
    if measured.self_leakage_dbm is not None:
        found["self_leakage_dbm"] = measured.self_leakage_dbm, _PROFILE
    # In the lab too, protocols are told the larger of the two.
    if (measured.gain_jitter_db or 0) > nominal.gain_jitter_db:
        found["gain_jitter_db"] = measured.gain_jitter_db or 0, _PROFILE
    return found
