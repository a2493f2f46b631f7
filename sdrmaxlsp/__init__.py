"""Distributed SINR link scheduling on software-defined radios.

The names in ``__all__`` are the public API. Everything else may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sdrmaxlsp import _folders  # noqa: F401
from sdrmaxlsp.errors import InputError, RadioError, RunFault, SlotVoided
from sdrmaxlsp.protocols.api import (
    Broadcast,
    Heard,
    LinkEnd,
    Listen,
    Outcome,
    Overheard,
    Program,
    Protocol,
    ReceiveBroadcast,
    Received,
    ReceivePacket,
    SendPacket,
    Sense,
    Setting,
    TrafficProtocol,
    Transmit,
    TransmitAndSense,
    Wait,
)
from sdrmaxlsp.results import JobResult, Viewer

if TYPE_CHECKING:
    from sdrmaxlsp.jobs.calibrate.api import calibrate
    from sdrmaxlsp.jobs.calibrate.beta import beta
    from sdrmaxlsp.jobs.calibrate.room_check import check
    from sdrmaxlsp.jobs.calibrate.walk_guide import walk
    from sdrmaxlsp.jobs.catalogue import list_protocols
    from sdrmaxlsp.jobs.doctor.api import doctor
    from sdrmaxlsp.jobs.fit.api import fit
    from sdrmaxlsp.jobs.run.api import run
    from sdrmaxlsp.jobs.scan.api import scan
    from sdrmaxlsp.jobs.schedule.rounds import schedule
    from sdrmaxlsp.jobs.survey.api import survey
    from sdrmaxlsp.jobs.survey.matrix import matrix
    from sdrmaxlsp.jobs.sweep.api import sweep
    from sdrmaxlsp.jobs.traffic.api import traffic
    from sdrmaxlsp.jobs.tune.api import tune
    from sdrmaxlsp.model.units import Ladder
    from sdrmaxlsp.radio.base import (
        Found,
        IqRadio,
        Radio,
        RadioInfo,
        RadioSettings,
        RadioSpec,
        Reading,
    )
    from sdrmaxlsp.radio.dsp.detector import EnergyDetector
    from sdrmaxlsp.radio.dsp.waveform import at_tx_level, node_waveform
    from sdrmaxlsp.records.reader import load_record
    from sdrmaxlsp.records.replay.verdict import replay
    from sdrmaxlsp.records.result import Result
    from sdrmaxlsp.testbed.definition import Testbed
    from sdrmaxlsp.testbed.file import load_testbed
    from sdrmaxlsp.testbed.opening import keep_open
    from sdrmaxlsp.views.html.files import report

__all__ = [
    "Broadcast",
    "EnergyDetector",
    "Found",
    "Heard",
    "InputError",
    "IqRadio",
    "Ladder",
    "LinkEnd",
    "Listen",
    "Outcome",
    "Overheard",
    "Program",
    "Protocol",
    "Radio",
    "RadioError",
    "RadioInfo",
    "RadioSettings",
    "RadioSpec",
    "Reading",
    "ReceiveBroadcast",
    "ReceivePacket",
    "Received",
    "Result",
    "RunFault",
    "SendPacket",
    "Sense",
    "Setting",
    "SlotVoided",
    "Testbed",
    "TrafficProtocol",
    "Transmit",
    "TransmitAndSense",
    "Wait",
    "at_tx_level",
    "beta",
    "calibrate",
    "check",
    "doctor",
    "fit",
    "keep_open",
    "list_protocols",
    "load_record",
    "load_testbed",
    "matrix",
    "node_waveform",
    "replay",
    "report",
    "run",
    "scan",
    "schedule",
    "survey",
    "sweep",
    "traffic",
    "tune",
    "walk",
]

# An agent needs none of these, and a lab starts one agent for each radio.
_LATE = {
    **dict.fromkeys(("Found", "IqRadio", "Radio", "RadioInfo", "RadioSettings"), "radio.base"),
    **dict.fromkeys(("RadioSpec", "Reading"), "radio.base"),
    **dict.fromkeys(("at_tx_level", "node_waveform"), "radio.dsp.waveform"),
    "EnergyDetector": "radio.dsp.detector",
    "Ladder": "model.units",
    "scan": "jobs.scan.api",
    "doctor": "jobs.doctor.api",
    "fit": "jobs.fit.api",
    "calibrate": "jobs.calibrate.api",
    "beta": "jobs.calibrate.beta",
    "check": "jobs.calibrate.room_check",
    "walk": "jobs.calibrate.walk_guide",
    "list_protocols": "jobs.catalogue",
    "matrix": "jobs.survey.matrix",
    "survey": "jobs.survey.api",
    "sweep": "jobs.sweep.api",
    "tune": "jobs.tune.api",
    "run": "jobs.run.api",
    "schedule": "jobs.schedule.rounds",
    "traffic": "jobs.traffic.api",
    "replay": "records.replay.verdict",
    "report": "views.html.files",
    "load_record": "records.reader",
    "keep_open": "testbed.opening",
    "Result": "records.result",
    "Testbed": "testbed.definition",
    "load_testbed": "testbed.file",
}


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:  # A type checker would take any misspelt name for one of these.

    def __getattr__(name: str) -> Any:
        if name not in _LATE:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_LATE[name]}"), name)


def _notebook() -> Viewer:
    from sdrmaxlsp.views import notebook

    return notebook


JobResult.viewer = _notebook
