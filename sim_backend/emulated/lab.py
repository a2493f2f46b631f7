"""The lab behind ``--emulate``: every node's real driver talks to an emulated device."""

from collections.abc import Mapping
from typing import Any, ClassVar

from msgspec.structs import replace

from sdrmaxlsp.radio.base import RadioSpec
from sdrmaxlsp.radio.usrp.models import model_of
from sim_backend.emulated.usrp.models import MODELS
from sim_backend.iq.air import UnitPlan
from sim_backend.iq.backend import IqBackend


class EmulatedLab(IqBackend):
    """Emulated Plutos and USRPs, in any mix, on one shared air."""

    kinds: ClassVar[Mapping[str, str]] = {
        "pluto": "sim_backend.emulated.pluto:KIND",
        "usrp": "sim_backend.emulated.usrp:KIND",
        **IqBackend.kinds,
    }

    def _plan(self, spec: RadioSpec, *room: Any, **named: Any) -> UnitPlan:
        """A USRP is of the model that its address names. The air counts RX gain as a B210 does."""
        model = str(spec.options.get("sim_model") or model_of(spec).name)
        if spec.driver != "usrp" or model not in MODELS:
            return super()._plan(spec, *room, **named)
        fixed_db, rx_db = MODELS[model].fixed_gain_db, spec.settings.rx_gain_db
        settings = replace(spec.settings, rx_gain_db=None if rx_db is None else rx_db + fixed_db)
        spec = replace(spec, settings=settings, options=spec.options | {"sim_model": model})
        plan = super()._plan(spec, *room, **named)
        return replace(plan, settings=replace(plan.settings, rx_gain_db=plan.rx_gain_db - fixed_db))
