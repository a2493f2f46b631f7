"""Shows the progress of a run with traffic."""

import contextlib
import time

from sdrmaxlsp.console import plain
from sdrmaxlsp.controller.slots.tally import Step
from sdrmaxlsp.jobs.run.live import LiveView
from sdrmaxlsp.protocols import steps
from sdrmaxlsp.records.observer import Carriage
from sdrmaxlsp.records.traffic import Traffic
from sdrmaxlsp.text import rate_in_words
from sdrmaxlsp.wire import pipes as p

OPEN = "The ports are open"
"""Scripts wait for the line that begins so."""


class TrafficView(LiveView):
    def __init__(self) -> None:
        super().__init__()
        self._carriage: Carriage | None = None
        self._opened_s = 0.0
        self._sent = self._decoded = self._emerged = self._refused = self._bytes = 0

    def carrying(self, carriage: Carriage) -> None:
        self._opened_s, self._carriage = time.monotonic(), carriage
        if carriage.directions:
            limits = [f"{carriage.seconds:g} s"] if carriage.seconds else []
            limits += [f"{carriage.duration:,} slots"] if carriage.duration else []
            with contextlib.suppress(OSError):
                self._console.print(*map(plain, carriage.directions), sep="\n", soft_wrap=True)
                span = f" for {' or '.join(limits)}, or" if limits else ""
                last = f"{OPEN}{span} until Ctrl-C."
                self._console.print(plain(last, "bold"), soft_wrap=True)

    def step(self, step: Step) -> None:
        super().step(step)
        for kind, _, _ in step.moves:
            self._sent += kind == steps.SENT
            self._decoded += kind == steps.DELIVERED

    def passed(self, passages: list[p.Passage]) -> None:
        for one in passages:
            if one.kind == p.EMERGED:
                self._emerged, self._bytes = self._emerged + 1, self._bytes + one.size_bytes
            elif one.kind != p.ENTERED:
                self._refused += one.count

    def carried(self, result: Traffic) -> None:
        self._stop()

    def _share(self) -> float | None:
        if self._stage != "protocol" or not (run := self._carriage):
            return None
        of_time = (time.monotonic() - self._opened_s) / run.seconds if run.seconds else 0.0
        return max(of_time, (self._step.slot + 1) / run.duration if run.duration else 0.0)

    def _lines(self) -> list[str]:
        run, slots = self._carriage, self._step.slot + 1
        if self._stage != "protocol" or not run or slots < 1:
            return super()._lines()
        span_s = slots * run.slot_s if run.slot_s else time.monotonic() - self._opened_s
        size_bytes = self._bytes if run.directions else self._decoded * run.packet_bytes
        flow = f"{rate_in_words(8 * size_bytes / span_s)} over {span_s:,.1f} s"
        flow += " of simulated time" * bool(run.slot_s)
        if run.directions:
            flow = f"datagrams: {self._emerged:,} delivered, {self._refused:,} dropped, {flow}"
        of = f" of {run.duration:,}" if run.duration else ""
        return [
            f"slot {slots:,}{of}; Ctrl-C gives the result so far",
            f"packets: {self._sent:,} sent, {self._decoded:,} decoded, "
            f"{self._decoded / slots:.2f} a slot",
            flow,
            self._health(),
        ]
