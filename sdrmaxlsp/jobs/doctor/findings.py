"""What the doctor found. ``Diagnosis`` is the object that ``doctor --json`` prints."""

from typing import Any, Literal, get_args

import msgspec

from sdrmaxlsp.errors import Problem
from sdrmaxlsp.results import JobResult, Row, as_json

Check = Literal[
    "libraries",
    "reachability",
    "serials",
    "clock",
    "noise",
    "self_test",
    "freshness",
    "carrier",
    "links",
    "strength",
    "clipping",
    "latency",
    "alignment",
    "linearity",
]
CHECKS: tuple[Check, ...] = get_args(Check)
Status = Literal["skipped", "ok", "warning", "failed"]
_WORST_LAST: tuple[Status, ...] = get_args(Status)
ANY_REMEDY = "check the radio's cable and power, and its agent's log"


class Finding(msgspec.Struct, frozen=True):
    """One thing that is wrong, with one node or, if ``node`` is None, with this machine."""

    check: Check
    status: Literal["warning", "failed"]
    node: str | None
    cause: str
    remedy: str


class Vitals(msgspec.Struct):
    """What was measured at one node. None means that it could not be."""

    model: str | None = None
    serial: str | None = None
    versions: dict[str, str] = {}
    noise_dbfs: float | None = None
    strongest_dbfs: float | None = None
    tx_gain_error_db: float | None = None
    rx_gain_error_db: float | None = None
    keying_s: float | None = None
    reading_s: float | None = None
    clock_error_s: float | None = None
    tx_gain_db: float | None = None
    rx_gain_db: float | None = None
    tx_strength_db: float | None = None
    """Its data power, over that of the rest."""
    rx_strength_db: float | None = None
    """What it reads of a signal, over what the others of its model do at the same gain."""
    carrier_ppm: float | None = None
    """Its carrier, over the median of the sound radios'."""
    correction_ppm: float | None = None


class Gains(msgspec.Struct, frozen=True):
    """One node's, under the names that they have in a testbed."""

    tx_gain_db: float
    rx_gain_db: float


class OnChannel(msgspec.Struct, frozen=True):
    """What was found on one of several channels."""

    frequency_hz: float
    checks: dict[Check, Status]
    nodes: dict[str, Vitals]


class Diagnosis(msgspec.Struct, JobResult):
    """Filled in as the checks go."""

    healthy: bool = True
    """Whether nothing failed. Warnings do not count."""
    backend: str | None = None
    checks: dict[Check, Status] = msgspec.field(
        default_factory=lambda: dict.fromkeys(CHECKS, "skipped")
    )
    findings: list[Finding] = []
    libraries: dict[str, str] = {}
    nodes: dict[str, Vitals] = {}
    """On the first channel."""
    slots: Literal["barrier", "timed"] | None = None
    """The kind of slot that ``slot_s`` is for."""
    slot_s: float | None = None
    gains: dict[str, Gains] = {}
    """Gains that match and do not clip: those saved, or else the first that would be tried."""
    saved: str | None = None
    """The file that they were saved in."""
    notes: list[str] = []
    channels: list[OnChannel] = []
    """Empty unless the testbed lists several."""

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in as_json(self).items() if value or key != "channels"}

    def rows(self) -> list[Row]:
        """A row for each node on each channel: what was measured, and what is wrong anywhere."""
        if self.channels:
            return [
                {"frequency_hz": one.frequency_hz} | row
                for one in self.channels
                for row in msgspec.structs.replace(self, nodes=one.nodes, channels=[]).rows()
            ]
        rows = []
        for name, vitals in self.nodes.items():
            own = [found for found in self.findings if found.node == name]
            status = max(("ok", *(found.status for found in own)), key=_WORST_LAST.index)
            values = {key: value for key, value in as_json(vitals).items() if key != "versions"}
            words = " | ".join(f"{found.cause}; {found.remedy}" for found in own)
            rows.append({"node": name, "status": status, **values, "findings": words})
        return rows or [as_json(found) for found in self.findings]

    def summary(self) -> str:
        failed = ", ".join(check for check, status in self.checks.items() if status == "failed")
        return "Healthy: no check failed" if self.healthy else f"Not healthy: {failed} failed"

    def ran(self, check: Check, status: Status = "ok") -> None:
        """Note that a check was really made. Its worst status stands."""
        self.checks[check] = max(self.checks[check], status, key=_WORST_LAST.index)

    def fail(self, check: Check, node: str | None, cause: str, remedy: str) -> None:
        self.healthy = False
        self._add(Finding(check, "failed", node, cause, remedy))

    def warn(self, check: Check, node: str | None, cause: str, remedy: str) -> None:
        self._add(Finding(check, "warning", node, cause, remedy))

    def report(self, check: Check, problem: Problem, fails: bool = True) -> None:
        """An error as a finding. Not every error names a remedy."""
        remedy = problem.remedy or ANY_REMEDY
        (self.fail if fails else self.warn)(check, problem.node, problem.cause, remedy)

    def _add(self, finding: Finding) -> None:
        self.ran(finding.check, finding.status)
        if finding not in self.findings:
            self.findings.append(finding)
