"""Shows a long run's progress on stderr."""

import contextlib
import logging
import threading
import time
from collections.abc import Mapping

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table

from sdrmaxlsp.agent.loader import LoadedProtocol
from sdrmaxlsp.console import make_console, plain
from sdrmaxlsp.controller.slots.tally import Step
from sdrmaxlsp.protocols.api import Protocol
from sdrmaxlsp.radio.base import Reading
from sdrmaxlsp.records.observer import Observer, Setup
from sdrmaxlsp.records.result import Result, RunOptions
from sdrmaxlsp.records.writer import phase_of
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.text import in_mhz, printable, some
from sdrmaxlsp.tracing.lines import wanted_level

_STAGES = {
    "open": "opening the radios",
    "noise": "measuring the noise floors",
    "inputs": "checking the inputs' safety, and that readings are fresh",
    "outage": "watching the chosen links for outages",
    "leakage": "measuring self-leakage",
    "visits": "taking the channels in turn",
    "protocol": "scheduling",
    "verify": "measuring SINR with the chosen links on",
    "packets": "sending packets",
    "quiet": "checking that the air is quiet",
    "optimum": "solving for the optimum",
}
_TERMINAL_DELAY_S, _TERMINAL_EVERY_S = 1.0, 0.25
_PIPE_DELAY_S, _PIPE_EVERY_S = 10.0, 10.0
_STALLED_S = 2.0


class LiveView(Observer):
    """The run only counts. A thread draws at its own pace, so no slot waits for the terminal.

    A run that ends within ``delay_s`` shows nothing. When stderr is not a terminal, the view is
    one plain line every ``every_s``.
    """

    def __init__(
        self,
        console: Console | None = None,
        delay_s: float | None = None,
        every_s: float | None = None,
    ) -> None:
        self._console = console or make_console(stderr=True)
        self._redraws = self._console.is_terminal and not self._console.is_dumb_terminal
        usual_delay_s = _TERMINAL_DELAY_S if self._redraws else _PIPE_DELAY_S
        self._delay_s = usual_delay_s if delay_s is None else delay_s
        self._every_s = every_s or (_TERMINAL_EVERY_S if self._redraws else _PIPE_EVERY_S)
        self._over = threading.Event()
        self._thread = threading.Thread(target=self._draw, name="live view", daemon=True)
        self._began = self._heard = time.monotonic()
        self._names: list[str] = []
        self._protocol: Protocol | None = None
        self._stage = "open"
        self._visit = 0
        self._channel = ""
        """Words for the visit that is under way, on one of several channels."""
        self._step = Step(-1, False)
        self._links = self._nodes = self._on_air = self._decided = self._chosen = 0
        self._clipped: frozenset[int] = frozenset()
        self._least_slack: tuple[float, int] | None = None

    def begin(self, testbed: Testbed, options: RunOptions, protocol: LoadedProtocol) -> None:
        self._names = [node.name for node in testbed.nodes]
        self._links, self._nodes = len(testbed.links), len(testbed.linked_nodes)
        if self._visit:
            self._channel = f"visit {self._visit} at {in_mhz(testbed.channels_hz)}: "
            self._step, self._on_air, self._decided, self._chosen = Step(-1, False), 0, 0, 0

    def visit(self, number: int) -> Observer:
        self._visit = number
        return self

    def stage(self, name: str) -> None:
        self._stage, self._heard = name, time.monotonic()
        if self._thread.ident is None:  # Not in ``begin``, because tuning comes before that.
            self._began = self._heard
            self._thread.start()

    def measured(
        self, slot: int, gains_db: Mapping[int, float], readings: Mapping[int, Reading]
    ) -> None:
        self._heard = time.monotonic()
        if clipped := [node for node, reading in readings.items() if reading.clipped]:
            self._clipped = self._clipped.union(clipped)

    def ready(self, setup: Setup) -> None:
        self._protocol = setup.protocol

    def step(self, step: Step) -> None:
        self._step, self._heard = step, time.monotonic()
        self._on_air += step.on_air
        for report in step.decided:
            if report.role == "sender":
                self._decided += 1
                self._chosen += bool(report.outcome and report.outcome.chosen)
        if step.slack_s:
            least = min((slack_s, node) for node, slack_s in step.slack_s.items())
            self._least_slack = min(least, self._least_slack or least)

    def finished(self, result: Result) -> None:
        if not self._visit:
            self._stop()
        self._visit, self._channel = 0, ""

    def failed(self, error: BaseException) -> None:
        self._stop()

    def _stop(self) -> None:
        self._over.set()
        if self._thread.is_alive():
            self._thread.join(timeout=2.0)  # A full pipe must not keep the run from ending.

    def _draw(self) -> None:
        if self._over.wait(self._delay_s):
            return
        with contextlib.suppress(OSError):  # The terminal is gone, which is no reason to stop.
            if self._redraws:
                self._redraw()
            else:
                self._print_lines()

    def _print_lines(self) -> None:
        while not self._over.is_set():
            line = "; ".join(self._lines())
            print(f"[{self._clock()}] {printable(line)}", file=self._console.file, flush=True)
            self._over.wait(self._every_s)

    def _redraw(self) -> None:
        with Live(
            console=self._console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=wanted_level() <= logging.INFO,  # The log goes above the view.
        ) as live:
            while not self._over.is_set():
                live.update(self._panel(), refresh=True)
                self._over.wait(self._every_s)

    def _panel(self) -> Group:
        doing, *details = self._lines()
        share = self._share()
        head = Table.grid(padding=(0, 1))
        head.add_row(
            ProgressBar(None if share is None else 1.0, share or 0.0, width=24),
            plain(self._clock(), "dim"),
            plain(doing, "bold"),
        )
        return Group(head, *map(plain, details))

    def _clock(self) -> str:
        minutes, seconds = divmod(int(time.monotonic() - self._began), 60)
        return f"{minutes}:{seconds:02}"

    def _share(self) -> float | None:
        """How much of the protocol is done. The other stages cannot know their length."""
        if self._stage != "protocol" or not self._protocol:
            return None
        of_slots = (self._step.slot + 1) / self._protocol.slots if self._protocol.slots else 0.0
        return min(max(of_slots, self._decided / self._links), 1.0)

    def _lines(self) -> list[str]:
        doing, slot = self._channel + _STAGES.get(self._stage, self._stage), self._step.slot
        if self._stage in ("open", "optimum") or not self._nodes:
            return [doing]
        if self._stage != "protocol" or not self._protocol or slot < 0:
            return [doing, self._health()]
        counted = self._protocol.slots
        total = f" of {counted:,}" if counted and slot < counted else ""
        return [
            self._channel + phase if (phase := phase_of(self._protocol, slot)) else doing,
            f"slot {slot:,}{total}, {self._on_air:,} on air",
            f"links: {self._chosen:,} chosen, {self._decided - self._chosen:,} out, "
            f"{self._links - self._decided:,} undecided",
            self._health(),
        ]

    def _health(self) -> str:
        """A node that fails ends the run, so while slots go by, all of them are answering."""
        silent_s = time.monotonic() - self._heard
        stalled = silent_s > _STALLED_S and self._stage != "packets"
        parts = [f"waiting {silent_s:.0f} s for an answer" if stalled else f"{self._nodes:,} up"]
        if self._clipped:
            parts.append(f"{some((self._names[n] for n in sorted(self._clipped)), 3)} clipped")
        if self._least_slack:
            slack_s, node = self._least_slack
            parts.append(f"least slack {slack_s * 1e3:.1f} ms at {self._names[node]}")
        return "nodes: " + ", ".join(parts)
