"""The doctor's findings as text for people."""

from collections import defaultdict
from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from sdrmaxlsp.backends import traits_of
from sdrmaxlsp.console import plain
from sdrmaxlsp.jobs.doctor.findings import Diagnosis, Finding

_STYLES = {"ok": "green", "warning": "yellow", "failed": "bold red", "skipped": "dim"}
_TABLES = (
    (
        ("TX gain dB", "tx_gain_db", 1),
        ("RX gain dB", "rx_gain_db", 1),
        ("TX strength dB", "tx_strength_db", 1),
        ("RX strength dB", "rx_strength_db", 1),
        ("carrier ppm", "carrier_ppm", 1),
        ("correction ppm", "correction_ppm", 1),
    ),
    (
        ("noise dBFS", "noise_dbfs", 1),
        ("loudest dBFS", "strongest_dbfs", 1),
        ("TX error dB", "tx_gain_error_db", 1),
        ("RX error dB", "rx_gain_error_db", 1),
        ("key ms", "keying_s", 1e3),
        ("read ms", "reading_s", 1e3),
        ("clock ± µs", "clock_error_s", 1e6),
    ),
)


def print_diagnosis(diagnosis: Diagnosis, console: Console) -> None:
    """The measurements, each check, each finding with its remedy, and last the verdict."""
    versions = ", ".join(f"{name} {version}" for name, version in diagnosis.libraries.items())
    console.print(plain(f"On this machine: {versions}"))
    if any(vitals.model for vitals in diagnosis.nodes.values()):
        for columns in _TABLES:
            console.print(_vitals(diagnosis, columns))
    for check, status in diagnosis.checks.items() if diagnosis.nodes else ():
        console.print(Text.assemble(f"  {check:14}", (status, _STYLES[status])))
    for line in ("", *_findings(diagnosis.findings), *_verdict(diagnosis)):
        console.print(line, soft_wrap=True)


def _vitals(diagnosis: Diagnosis, known: Sequence[tuple[str, str, float]]) -> Table:
    rows = [
        ([name, f"{one.frequency_hz / 1e6:.10g}"], one.nodes[name])
        for name in diagnosis.nodes
        for one in diagnosis.channels
    ] or [([name], vitals) for name, vitals in diagnosis.nodes.items()]
    columns = [c for c in known if any(getattr(v, c[1]) is not None for _, v in rows)]
    table = Table(box=box.SIMPLE_HEAD)
    table.add_column("node", overflow="fold")
    for title in ["MHz"] * bool(diagnosis.channels) + [title for title, _, _ in columns]:
        table.add_column(title, justify="right")
    for heads, vitals in rows:
        values = ((getattr(vitals, key), scale) for _, key, scale in columns)
        cells = ("–" if v is None else f"{v * by:z.1f}" for v, by in values)
        table.add_row(*map(plain, heads), *cells)
    return table


def _findings(findings: list[Finding]) -> list[Text]:
    """Failures come last, where the eye lands. Nodes with the same trouble share an entry."""
    alike: dict[tuple[str, str, str, str], list[str]] = defaultdict(list)
    for found in sorted(findings, key=lambda found: found.status == "failed"):
        nodes = alike[found.status, found.check, found.cause, found.remedy]
        nodes += [] if found.node is None else [found.node]
    lines = []
    for (status, check, cause, remedy), nodes in alike.items():
        who = f"node {', '.join(nodes)}: " if nodes else ""
        lines.append(Text.assemble((f"{status} ({check}): ", _STYLES[status]), plain(who + cause)))
        lines.append(plain(f"  → {remedy}"))
    return lines


def _verdict(diagnosis: Diagnosis) -> list[Text]:
    if not diagnosis.nodes:
        return [plain("The simulator can run. To check radios: sdrmaxlsp doctor TESTBED", "green")]
    lines = [plain(f"Saved the gains above in {diagnosis.saved}.")] if diagnosis.saved else []
    lines += [plain(f"Note: {note}") for note in diagnosis.notes]
    if slot_s := diagnosis.slot_s:
        advice = f"allow {1e3 * slot_s:g} ms for each barrier slot on air; they pace themselves"
        if diagnosis.slots == "timed":
            advice = f'set slots = "timed" and slot_s = {slot_s:g} under [control]'
        lines.append(plain(f"Slot length: {advice}"))
    count = len(diagnosis.nodes)
    if diagnosis.healthy:
        traits = traits_of(diagnosis.backend)
        kind = "" if traits.real else "emulated " if traits.emulated else "simulated "
        where = f" on any of {len(diagnosis.channels)} channels" * bool(diagnosis.channels)
        return [
            *lines,
            plain(f"Healthy: none of {count} {kind}radios failed a check{where}", "bold green"),
        ]
    failed = {found.node for found in diagnosis.findings if found.status == "failed"}
    names = [name for name in diagnosis.nodes if name in failed]
    who = f"{len(names)} of {count} nodes failed: {', '.join(names)}" if names else "see above"
    return [*lines, plain(f"NOT HEALTHY: {who}", "bold red")]
