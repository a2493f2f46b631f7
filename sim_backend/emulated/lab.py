"""The lab behind ``--emulate``: every node's real driver talks to an emulated device."""

import math
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np
from msgspec.structs import replace

from sdrmaxlsp.backends import Traits
from sdrmaxlsp.model.layout import Floats
from sdrmaxlsp.radio.base import RadioSpec
from sdrmaxlsp.sim_backend.emulated.real_gains import (
    lossless_mw,
    nominal_limits,
    shifts_db,
    usrp_model,
    with_real_gains,
)
from sdrmaxlsp.sim_backend.emulated.usrp.models import MODELS
from sdrmaxlsp.sim_backend.iq.air import UnitPlan
from sdrmaxlsp.sim_backend.iq.backend import IqBackend
from sdrmaxlsp.testbed.backend import RadioLimits
from sdrmaxlsp.testbed.definition import Testbed


class EmulatedLab(IqBackend):
    """Emulated Plutos and USRPs, in any mix, on one shared air."""

    traits = Traits(devices=True, words="emulated radios")
    kinds: ClassVar[Mapping[str, str]] = {
        "pluto": "sdrmaxlsp.sim_backend.emulated.pluto:KIND",
        "usrp": "sdrmaxlsp.sim_backend.emulated.usrp:KIND",
        **IqBackend.kinds,
    }
    _shifts_db: Mapping[str, float] = MappingProxyType({})
    _lossless_mw = math.inf

    def __init__(self, testbed: Testbed, specs: Sequence[RadioSpec], seed: int) -> None:
        self._shifts_db, self._lossless_mw = shifts_db(testbed, specs), lossless_mw(testbed)
        super().__init__(testbed, [with_real_gains(testbed, spec) for spec in specs], seed)

    @classmethod
    def tx_shifts_db(cls, testbed: Testbed, specs: Sequence[RadioSpec]) -> dict[str, float]:
        return shifts_db(testbed, specs)

    @classmethod
    def radio_limits(cls, testbed: Testbed, specs: Sequence[RadioSpec]) -> dict[str, RadioLimits]:
        return nominal_limits(testbed, specs)

    def _start(
        self, specs: Sequence[RadioSpec], received_mw: Floats, *rest: Any, **named: Any
    ) -> None:
        super()._start(specs, np.minimum(received_mw, self._lossless_mw), *rest, **named)

    def _plan(self, spec: RadioSpec, *room: Any, **named: Any) -> UnitPlan:
        """A USRP is of the model that its address names. The air counts RX gain as a B210 does."""
        fixed_db = 0.0
        if model := usrp_model(spec):
            fixed_db, rx_db = MODELS[model].fixed_gain_db, spec.settings.rx_gain_db
            rx_db = None if rx_db is None else rx_db + fixed_db
            options = spec.options | {"sim_model": model}
            spec = replace(spec, settings=replace(spec.settings, rx_gain_db=rx_db), options=options)
        plan = super()._plan(spec, *room, **named)
        settings = replace(plan.settings, rx_gain_db=plan.rx_gain_db - fixed_db)
        return replace(plan, settings=settings, shift_db=self._shifts_db.get(spec.node, 0.0))
