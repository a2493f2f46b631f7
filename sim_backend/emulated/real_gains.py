"""What a gain means on each make, and so how a testbed's real radios sound in its room.

A room is stated as received powers, which hold for one output power. A radio that sends another
is heard that much louder or fainter.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from msgspec.structs import replace

from sdrmaxlsp.model.units import Ladder, from_db, to_db
from sdrmaxlsp.radio.base import RadioSpec
from sdrmaxlsp.radio.dsp.detector import CLIP_POWER
from sdrmaxlsp.radio.dsp.waveform import listening_band
from sdrmaxlsp.radio.pluto import driver as pluto
from sdrmaxlsp.radio.usrp.models import default_gain_db, model_of
from sdrmaxlsp.sim_backend.emulated.usrp.board import read_options
from sdrmaxlsp.sim_backend.emulated.usrp.models import AD936X_TOP_DBM, MODELS
from sdrmaxlsp.sim_backend.iq.air import CONVERTER_FLOOR, NOISE_DBFS
from sdrmaxlsp.sim_backend.iq.backend import LEAKAGE_SNR_AT_TOP_GAIN_DB
from sdrmaxlsp.testbed.backend import RadioLimits
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.testbed.opening import radio_specs
from sdrmaxlsp.testbed.profile import load_profile

_WAVEFORM_BACKOFF_DB = 12.0
_NOMINAL_NOISE_DBM = -100.0
"""The noise on the scale of the makes' output powers. A testbed may give it another number."""


class _Make(NamedTuple):
    tx_gains: Ladder
    top_dbm: float
    default_tx_db: float
    default_rx_db: float

    def output_dbm(self, gain_db: float | None) -> float:
        gain_db = self.default_tx_db if gain_db is None else gain_db
        return self.top_dbm + self.tx_gains.nearest(gain_db) - self.tx_gains.max_db


_PLUTO = _Make(pluto.TX_GAINS, AD936X_TOP_DBM, pluto.DEFAULT_TX_GAIN_DB, pluto.DEFAULT_RX_GAIN_DB)


def usrp_model(spec: RadioSpec) -> str | None:
    """The model to emulate: the one asked for, else the one that the address names."""
    name = str(spec.options.get("sim_model") or model_of(spec).name)
    return name if spec.driver == "usrp" and name in MODELS else None


def with_real_gains(testbed: Testbed, spec: RadioSpec) -> RadioSpec:
    """A real radio gets its driver's defaults. For any other, the lab is left to choose."""
    if not (make := _make_of(testbed, spec)):
        return spec
    defaults_db = {"tx_gain_db": make.default_tx_db, "rx_gain_db": make.default_rx_db}
    left_open = {key: db for key, db in defaults_db.items() if getattr(spec.settings, key) is None}
    return replace(spec, settings=replace(spec.settings, **left_open))


def shifts_db(testbed: Testbed, specs: Sequence[RadioSpec]) -> dict[str, float]:
    """How much stronger than the room says each real radio among ``specs`` is heard."""
    real = [(spec, make) for spec in specs if (make := _make_of(testbed, spec))]
    if not real:
        return {}
    law_dbm, offsets_db = _law_output_dbm(testbed), _offsets_in_survey_db(testbed)
    found = {}
    for spec, make in real:
        room_dbm = law_dbm
        then = testbed.survey.settings.get(spec.node, {}) if testbed.survey else {}
        if "tx_gain_db" in then:
            room_dbm = make.output_dbm(then["tx_gain_db"]) - offsets_db.get(spec.node, 0.0)
        found[spec.node] = make.output_dbm(spec.settings.tx_gain_db) - room_dbm
    return found


def nominal_limits(testbed: Testbed, specs: Sequence[RadioSpec]) -> dict[str, RadioLimits]:
    """Those of each Pluto and USRP among ``specs``, at its gains or else at its driver's."""
    found = {}
    for spec in specs:
        if make := _make_of(testbed, spec):
            settings, gains = with_real_gains(testbed, spec).settings, make.tx_gains
            assert settings.tx_gain_db is not None and settings.rx_gain_db is not None
            tx_db, model = gains.nearest(settings.tx_gain_db), usrp_model(spec)
            rx_db = settings.rx_gain_db + (MODELS[model].fixed_gain_db if model else 0.0)
            noise_dbfs = to_db(CONVERTER_FLOOR * listening_band(settings).width)
            found[spec.node] = RadioLimits(
                range_db=to_db(CLIP_POWER) - max(NOISE_DBFS + rx_db, noise_dbfs),
                leakage_snr_db=LEAKAGE_SNR_AT_TOP_GAIN_DB + tx_db - gains.max_db,
                levels=Ladder(gains.min_db - tx_db, gains.max_db - tx_db, gains.step_db),
            )
    return found


def lossless_mw(testbed: Testbed) -> float:
    """The most that a guessed room delivers, however close two radios stand: all that is sent."""
    if not _is_guessed(testbed):
        return math.inf
    sent_dbm = _law_output_dbm(testbed) - _WAVEFORM_BACKOFF_DB
    return from_db(sent_dbm - _NOMINAL_NOISE_DBM + testbed.channel.noise_dbm)


def _make_of(testbed: Testbed, spec: RadioSpec) -> _Make | None:
    """None unless the node is a real radio that is emulated as what it is."""
    if spec.driver != testbed.nodes[spec.index].radio or spec.driver not in ("pluto", "usrp"):
        return None
    if spec.driver == "pluto":
        return _PLUTO
    own = {key[4:]: value for key, value in spec.options.items() if key.startswith("sim_")}
    unit = read_options(spec.node, {"model": usrp_model(spec)} | own).unit
    tx_db = default_gain_db("tx", unit.offered_tx_gains)
    return _Make(unit.tx_gains, unit.top_dbm, tx_db, default_gain_db("rx", unit.rx_gains))


def _is_guessed(testbed: Testbed) -> bool:
    stated = "rss_1m_dbm" in testbed.law_given or testbed.sim.rss_1m_dbm is not None
    return testbed.rss_mw is None and not stated


def _law_output_dbm(testbed: Testbed) -> float:
    """What the strongest make sends at ``[radio]``'s gain. A guess is for a Pluto at its default.

    A node's own gain plays no part, so that changing it moves no other node.
    """
    if _is_guessed(testbed):
        return _PLUTO.output_dbm(None)
    makes = {make for spec in radio_specs(testbed) if (make := _make_of(testbed, spec))}
    gain_db = testbed.radio.tx_gain_db
    if fitting := [make for make in makes if gain_db is not None and make.tx_gains.covers(gain_db)]:
        return max(make.output_dbm(gain_db) for make in fitting)
    return max(make.output_dbm(None) for make in makes)


def _offsets_in_survey_db(testbed: Testbed) -> dict[str, float]:
    """A calibrated survey is of radios turned to one power. Its profile says by how much."""
    stamp, path = testbed.survey, testbed.calibration
    if not (stamp and stamp.calibration and path and path.exists()):
        return {}
    profile = load_profile(testbed)
    own = profile.scale_id == stamp.calibration
    return {node.node: node.tx_offset_db for node in profile.nodes if own}
