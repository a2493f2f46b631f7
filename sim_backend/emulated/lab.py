"""The lab behind ``--emulate``: every node's real driver talks to an emulated device."""

from collections.abc import Mapping
from typing import ClassVar

from sim_backend.iq.backend import IqBackend


class EmulatedLab(IqBackend):
    """Emulated Plutos and USRPs, in any mix, on one shared air."""

    kinds: ClassVar[Mapping[str, str]] = {
        "pluto": "sim_backend.emulated.pluto:KIND",
        "usrp": "sim_backend.emulated.usrp:KIND",
        **IqBackend.kinds,
    }
