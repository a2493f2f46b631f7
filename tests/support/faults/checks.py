"""What must hold after any fault. Each check yields what it finds wrong."""

import re

from sdrmaxlsp.errors import InputError
from sdrmaxlsp.records import entries as rf
from sdrmaxlsp.records.reader import Record
from sdrmaxlsp.records.replay.verdict import replay
from support.faults.lab import CHANNEL, true_sinr_db


def check_ending(controller, strikes, opening=False):
    """The run ends as one of its faults should end it, and blames no other node.

    ``strikes`` holds each fault with its node. A radio that is opening fails in words of its own.
    """
    status, errors = controller.status, controller.errors
    if status == 0 and controller.result.get("interrupted"):
        status, errors = 1, errors + "error: interrupted"  # Traffic gives its result so far.
    fitting = [(fault, node) for fault, node in strikes if status in fault.statuses]
    ignored = status == 0 and len(fitting) < len(strikes)
    if not fitting or ignored or "Traceback" in errors or "unexpected" in errors:
        yield f"it ended with status {status}: {errors}"
    elif status > 0:
        errors = errors[max(errors.find("error: "), 0) :]  # Notices come before it.
        patterns = [
            rf"node {node}: .*({'' if opening else fault.cause})"
            if fault.names_node
            else fault.cause
            for fault, node in fitting
        ]
        if not any(re.search(pattern, errors) for pattern in patterns):
            yield f"the error matches none of {patterns}: {errors}"
        blamed = set(re.findall(r"node (\w+):", errors)) - {node for _, node in strikes}
        if blamed and all(fault.alone for fault, _ in strikes):
            yield f"a healthy node is blamed: {errors}"


def check_schedule(controller, expected, outside_mw=0.0):
    """A schedule that is given as good meets β in truth, and is that of a run with no fault."""
    if controller.status != 0:
        if controller.output:
            yield f"a run that failed printed a result: {controller.output}"
        return
    result = controller.result
    warned = any("outside interference" in warning for warning in result["warnings"])
    if warned != bool(outside_mw):
        yield f"interference was {'' if warned else 'not '}reported: {result['warnings']}"
    if "delivered" in result:
        yield from _check_traffic(result, expected, outside_mw)
        return
    expected = expected["selected"]
    truth_db = true_sinr_db(result["selected"], outside_mw)
    if result["feasible"] and any(sinr_db < CHANNEL["beta_db"] for sinr_db in truth_db.values()):
        yield f"a schedule with true SINRs of {truth_db} dB is called feasible"
    if not outside_mw and (result["selected"], result["feasible"]) != (expected, True):
        yield f"the fault changed the schedule from {expected} to {result['sinr_db']}"


def _check_traffic(result, expected, outside_mw):
    """Every packet is accounted for, and a fault that was survived cost none."""
    for name, link in result["links"].items():
        if link["offered"] != link["delivered"] + link["lost"] + link["queued"]:
            yield f"the packets of link {name} do not add up: {link}"
    counts, usual = ({n: x["delivered"] for n, x in r["links"].items()} for r in (result, expected))
    if counts != usual and not (outside_mw or result["interrupted"]):
        yield f"the fault changed the packets delivered from {usual} to {counts}"


def check_record(controller):
    """It opens, holds every slot that was over, replays, and ends as the run did."""
    try:
        record = Record(controller.record)
        found = replay(record)
    except InputError as error:
        yield str(error)
        return
    kept = [
        entry.slot if isinstance(entry, rf.Measured) else entry.step.slot
        for entry in record.entries()
        if isinstance(entry, rf.Measured | rf.Slot)
    ]
    over = controller.slots
    if kept[: len(over)] != over:
        yield f"{len(over)} slots were over, and the record holds {len(kept)}"
    if not found.reproduced:
        yield f"the replay differs: {found.difference}"
    if found.complete != (controller.status == 0):
        yield f"the run's status is {controller.status}, and complete is {found.complete}"
    if controller.status > 0 and not record.failure:
        yield "the record does not say why the run failed"
    if found.complete and found.selected != controller.result.get("selected", []):
        yield f"the record chose {found.selected}, and the run {controller.result['selected']}"
