"""Short names for the rows of a sweep's summary, which mention only what tells them apart."""

from collections.abc import Sequence

from sdrmaxlsp.jobs.sweep.result import SCENE_AXES
from sdrmaxlsp.jobs.sweep.table import Tables
from sdrmaxlsp.results import Row

_WORDS = {"duplex": "{} duplex", "power": "{} power", "constants": "{}", "links": "{} links"}
_DEFAULTS = {"duplex": "half", "power": "fixed"}
TITLES = {
    "meeting_beta": ("meet β", "links meeting β"),
    "share": ("of optimum", "links meeting β, over the optimum"),
    "feasible": ("feasible", "runs wholly feasible"),
    "sum_rate": ("sum rate", "sum rate (bit/s/Hz)"),
    "share_of_fplinq": ("of FPLinQ", "sum rate, over FPLinQ's"),
    "delivery": ("delivered", "packets delivered"),
    "outage": ("outage", "share of the time under β"),
    "throughput": ("throughput", "throughput (packets a slot)"),
    "mode_bps": ("kb/s on air", "a link's rate on the air (kb/s)"),
    "goodput_bps": ("goodput kb/s", "goodput of all links (kb/s)"),
    "delivered_share": ("delivered", "packets delivered, of those offered"),
    "mean_delay_slots": ("delay", "mean delay (slots)"),
    "p99_delay_slots": ("99% delay", "99th percentile of delay (slots)"),
    "mean_delay_s": ("delay ms", "mean delay (ms)"),
    "slots": ("slots", "slots"),
    "slots_on_air": ("on air", "slots on the air"),
    "retake_slots": ("retakes", "slots to read again what clipped"),
    "control_share": ("control", "share of the slots spent on control"),
}
"""Each metric in a table's heading, and in a figure's."""
SLOT_COUNTS = "slots", "slots_on_air", "retake_slots"
_UNITS = {"mode_bps": 1e3, "goodput_bps": 1e3, "mean_delay_s": 1e-3}
"""The unit of each of these metrics' titles, in that of its column."""
_DELAYS_IN_SLOTS = "mean_delay_slots", "p99_delay_slots"
_DIGITS = {"meeting_beta": 1, "sum_rate": 1} | dict.fromkeys([*_DELAYS_IN_SLOTS, *_UNITS], 0)


def shown_metrics(tables: Tables, roomy: bool = False) -> list[str]:
    """Those that say something of this sweep. A scheduler of rate promises no β."""
    ran = [row for row in tables.summary if row["runs"]]
    found = [metric for metric in TITLES if any(row.get(metric) for row in ran)]
    if any(row.get("throughput") is not None for row in ran):
        # Short packets are all alike, so slots say it all.
        spare = (*_DELAYS_IN_SLOTS, "control_share") if "mode_bps" in found else _UNITS
        left_out = {*SLOT_COUNTS, *(() if roomy else spare)}
        return [metric for metric in found if metric not in left_out] or ["throughput"]
    wanted = {"meeting_beta", "feasible", *found}
    if any(row["feasible"] is None for row in ran):
        wanted -= {"share", "feasible"}
    return [metric for metric in TITLES if metric in wanted]


def time_note(tables: Tables, metrics: Sequence[str]) -> str:
    """Which time the rates and delays are in, if any of these metrics has seconds in it."""
    kinds = {row.get("time_simulated") for row in tables.runs}
    words = [word for kind, word in ((True, "simulated"), (False, "real")) if kind in kinds]
    return f"kb/s and ms are in {' and '.join(words)} time" if _UNITS.keys() & metrics else ""


def in_units(row: Row) -> Row:
    """With the values that go with ``TITLES``."""
    keys = ((name + end, unit) for name, unit in _UNITS.items() for end in ("", "_low", "_high"))
    return row | {key: row[key] / unit for key, unit in keys if row.get(key) is not None}


def cell(row: Row, metric: str) -> str:
    """A mean with its interval: ± where that reaches as far both ways, and else its ends."""
    mean, low, high = (in_units(row).get(metric + end) for end in ("", "_low", "_high"))
    if mean is None:
        return ""
    if metric in (*SLOT_COUNTS, "mode_bps"):
        return f"{mean:,.0f}"
    if metric == "feasible":
        return f"{mean:.0%} ({100 * (low or 0):.0f}–{high:.0%})"
    shown = f"{{:,.{_DIGITS.get(metric, 2)}f}}".format
    if low is None or high is None:
        return shown(mean)
    even = abs((high - mean) - (mean - low)) < 3e-4
    return (
        f"{shown(mean)} ± {shown(high - mean)}"
        if even
        else f"{shown(mean)} ({shown(low)}–{shown(high)})"
    )


def contender_names(tables: Tables, without: str = "") -> list[str]:
    """The protocol, and each variant or parameter that is not the default."""
    axes = [
        a for a in tables.axes if a not in ("protocol", without) and not SCENE_AXES.fullmatch(a)
    ]
    return [_name(row, "protocol", axes) for row in tables.summary]


def scene_names(tables: Tables, without: str = "") -> list[str]:
    """The layout and its size, and its settings where they vary."""
    tabled = [a for a in tables.axes[3:] if a != without and SCENE_AXES.fullmatch(a)]
    names = []
    seen: dict[tuple[str, str], set[object]] = {}
    for row in tables.summary:
        for axis in ("links", "drawn", *tabled):
            seen.setdefault((row["layout"], axis), set()).add(row[axis])
    for row in tables.summary:
        varying = [axis for axis in ("drawn", *tabled) if len(seen[row["layout"], axis]) > 1]
        names.append(_name(row, "layout", ["links"] * (without != "links") + varying))
    return names


def _name(row: Row, head: str, axes: Sequence[str]) -> str:
    parts = [row[head]]
    for axis in axes:
        if (value := row[axis]) not in (None, "", _DEFAULTS.get(axis)):
            text = f"{value:.12g}" if isinstance(value, float) else str(value)
            key = axis.rpartition(".")[2]
            parts.append(_WORDS[axis].format(text) if axis in _WORDS else f"{key}={text}")
    return ", ".join(parts)
