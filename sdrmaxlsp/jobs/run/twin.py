"""Sets what a run measured on radios against what its simulated twin predicts."""

import msgspec
import numpy as np

from sdrmaxlsp.backends import traits_of
from sdrmaxlsp.controller.sinr_check import NO_SIGNAL_DB
from sdrmaxlsp.model.units import from_db, to_db
from sdrmaxlsp.records.result import Result, Twin
from sdrmaxlsp.records.verdicts import true_channel, withdrawn
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.text import some

TOLERANCE_DB = 3.0
_AMPLE_DB = 20.0
"""So far above β a radio's own distortion limits what it measures, and no verdict depends on it."""


def beside_twin(testbed: Testbed, result: Result) -> Result:
    """Add the twin's SINRs. No optimum is proven that rests on a contradicted survey."""
    surveyed = testbed.rss_mw is not None
    unknown = traits_of(result.backend).real and not surveyed and testbed.law_source == "assumed"
    if not traits_of(result.backend).devices or unknown or not result.selected:
        return result
    predicted_db, ample_db = _predict(testbed, result), result.beta_db + _AMPLE_DB
    apart = [
        name
        for name, db in predicted_db.items()
        if abs(min(db, ample_db) - min(result.sinr_db[name], ample_db)) > TOLERANCE_DB
        and max(db, result.sinr_db[name]) > min(result.beta_db, 0.0) - TOLERANCE_DB
    ]
    twin = Twin("survey" if surveyed else "law", predicted_db, TOLERANCE_DB, apart)
    result = msgspec.structs.replace(result, twin=twin)
    if not (surveyed and apart):
        return result
    listed = some(
        (f"{n} measured {result.sinr_db[n]:.1f} dB for {predicted_db[n]:.1f}" for n in apart), 3
    )
    lost = ", so the optimum is not proven" * (result.optimum is not None)
    remedy = "survey again" if result.calibrated else "calibrate with `calibrate profile --save`"
    if len({*result.channel_hz.values()}) > 1:
        remedy += ", or space frequencies_hz further, since the twin's SINRs leave out leakage"
    return msgspec.structs.replace(
        result,
        optimum=withdrawn(result.optimum, testbed),
        best_with_powers=withdrawn(result.best_with_powers, testbed),
        warnings=[*result.warnings, f"the run disagrees with the survey{lost}: {listed}; {remedy}"],
    )


def _predict(testbed: Testbed, result: Result) -> dict[str, float]:
    """The SINR of each chosen link at its level, but for links that share a node. No leakage."""
    numbers = {link.name: number for number, link in enumerate(testbed.links)}
    chosen = [numbers[name] for name in result.selected]
    senders, receivers = testbed.senders[chosen], testbed.receivers[chosen]
    on_hz = np.array(
        [result.channel_hz.get(n, testbed.radio.frequency_hz) for n in result.selected]
    )
    power_mw = np.zeros((len(chosen), len(chosen)))
    for hz in set(on_hz.tolist()):
        at, room = np.flatnonzero(on_hz == hz), true_channel(testbed.on_channels(hz), result.seed)
        power_mw[np.ix_(at, at)] = room.received_mw(senders[at], receivers[at])
    levels = np.array([from_db(result.level_db.get(name, 0.0)) for name in result.selected])
    power_mw *= levels[:, None]
    signal_mw = np.diag(power_mw)
    sinr = signal_mw / (power_mw.sum(axis=0) - signal_mw + from_db(testbed.channel.noise_dbm))
    uses = np.bincount([*senders, *receivers])
    return {
        name: round(to_db(max(float(ratio), from_db(NO_SIGNAL_DB))), 3)
        for name, ratio, tx, rx in zip(result.selected, sinr, senders, receivers, strict=True)
        if uses[tx] == uses[rx] == 1
    }
