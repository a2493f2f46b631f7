"""Makes one diagnosis of those of several channels."""

from collections.abc import Mapping

from sdrmaxlsp.errors import Problem
from sdrmaxlsp.jobs.channels import raised_floors, where_found
from sdrmaxlsp.jobs.doctor.findings import Diagnosis, Gains, OnChannel


def join_channels(whole: Diagnosis, parts: Mapping[float, Diagnosis]) -> None:
    """Each check's worst status stands. The gains and the slot length suit every channel."""
    found = list(parts.values())
    for one, where in where_found({hz: part.findings for hz, part in parts.items()}).items():
        note = whole.fail if one.status == "failed" else whole.warn
        note(one.check, one.node, where + one.cause, one.remedy)
    for part in found:
        for check, status in part.checks.items():
            whole.ran(check, status)
    floors_db = {
        hz: {name: v.noise_dbfs for name, v in part.nodes.items() if v.noise_dbfs is not None}
        for hz, part in parts.items()
    }
    for warning in raised_floors(floors_db):
        whole.report("noise", Problem.from_text(warning), fails=False)
    whole.nodes = found[0].nodes
    whole.channels = [OnChannel(hz, part.checks, part.nodes) for hz, part in parts.items()]
    # A radio has one pair of gains, which must not clip on its loudest channel.
    whole.gains = {
        name: Gains(
            min(part.gains[name].tx_gain_db for part in found),
            min(part.gains[name].rx_gain_db for part in found),
        )
        for name in found[0].gains
        if all(name in part.gains for part in found)
    }
    slotted = [part for part in found if part.slots == "barrier"] or found
    whole.slots = slotted[0].slots
    whole.slot_s = max((part.slot_s for part in slotted if part.slot_s), default=None)
