"""A replay's answer as text for people."""

from collections.abc import Iterator

from rich.text import Text

from sdrmaxlsp.backends import radios_in_words
from sdrmaxlsp.console import plain, show
from sdrmaxlsp.controller.sinr_check import NO_SIGNAL_DB
from sdrmaxlsp.records.replay.explain import Explanation
from sdrmaxlsp.records.replay.slots import Difference
from sdrmaxlsp.records.replay.verdict import Replay
from sdrmaxlsp.text import some


def print_replay(found: Replay) -> None:
    """The warnings, what was decided again, the verdict, and then any explanation."""
    show(*_summary(found))
    if found.explanation:
        show("", *_explanation(found.explanation))


def _summary(found: Replay) -> Iterator[Text]:
    for warning in found.warnings:
        yield plain("warning: " + warning.replace("\n", "; "), "yellow")
    yield plain(f"{found.protocol}, recorded on {radios_in_words(found.backend)}")
    chosen = (
        f"{name} ({found.sinr_db[name]:.1f} dB)"
        if found.sinr_db.get(name, NO_SIGNAL_DB) > NO_SIGNAL_DB
        else name
        for name in found.selected
    )
    so_far = " so far" if found.feasible is None else ""
    yield plain(
        found.traffic.summary()
        if found.traffic
        else f"Chosen{so_far}: {some(chosen, 30) or 'no link'}"
    )
    if any(found.level_db.values()):
        yield plain(f"Levels: {some((f'{n} {x:g} dB' for n, x in found.level_db.items()), 30)}")
    if found.sum_rate is not None:
        yield plain(f"Sum rate: {found.sum_rate:.2f} bit/s/Hz")
    if found.feasible is not None and found.selected and found.promises_beta:
        verdict = "Feasible: all meet" if found.feasible else "NOT FEASIBLE: not all meet"
        yield plain(f"{verdict} β = {found.beta_db:g} dB", "" if found.feasible else "bold red")
    counts = f"outcomes of {found.decided:,} links, from {found.actions:,} actions"
    counts = f"packets' fates, from {found.actions:,} actions" if found.traffic else counts
    if found.difference:
        yield from _difference(found.difference)
    elif found.complete:
        yield plain(f"Reproduced every decision: the {counts}.", "bold green")
    else:
        yield plain(
            f"Reproduced as far as the record goes: the {counts}. The run did not finish, so "
            "this is not a schedule.",
            "bold yellow",
        )


def _difference(difference: Difference) -> Iterator[Text]:
    places = {"slot": difference.slot, "link": difference.link, "node": difference.node}
    where = ", ".join(f"{kind} {name}" for kind, name in places.items() if name is not None)
    yield plain(f"NOT REPRODUCED. The first difference: {where or 'the result'}", "bold red")
    yield plain(f"  recorded: {difference.recorded}")
    yield plain(f"  replayed: {difference.replayed}")


def _explanation(why: Explanation) -> Iterator[Text]:
    yield plain(
        f"Link {why.link}, {'chosen' if why.chosen else 'not chosen'}: {why.reason}", "bold"
    )
    for other, node in why.shares_with.items():
        yield plain(
            f"  It shares node {node} with chosen link {other}, and the two can never both be on."
        )
    if why.slot is None:
        yield plain("  No reading decided it.")
    else:
        phase = f" ({why.phase})" if why.phase else ""
        yield plain(
            f"  {'as of slot' if why.estimated else 'slot':10} {why.slot}{phase}, at node "
            f"{why.node}"
        )
    worked_out = why.estimated
    if why.reading_dbm is not None:
        remark = ""
        if why.threshold_dbm is not None:
            over_db = why.reading_dbm - why.threshold_dbm
            remark = f", {abs(over_db):.2f} dB {'above' if over_db > 0 else 'under'} the threshold"
        if not worked_out and why.reading_slot != why.slot:
            remark += f" (its loudest, in slot {why.reading_slot})"
        yield plain(
            f"  {'estimate' if worked_out else 'reading':10} {why.reading_dbm:.2f} dBm{remark}"
        )
    if worked_out:
        yield plain("             (worked out from many earlier slots, and not read in any one)")
    if why.threshold_dbm is not None:
        yield plain(f"  threshold  {why.threshold_dbm:.2f} dBm")
    if why.slot is not None and not worked_out:
        senders = (
            f"{one.node} for link {one.link} ({one.level_db:+g} dB"
            + (f", {one.distance_m:.1f} m away)" if one.distance_m else ")")
            for one in why.on_air
        )
        yield plain(f"  on the air {some(senders, 4) or 'no node of this testbed'}")
    if why.actions:
        yield plain("Its last actions:")
    for action in why.actions:
        yield plain(f"  slot {action.slot}: {action.node} {action.did}")
