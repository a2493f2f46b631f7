"""Shows the progress of a run with traffic."""

from sdrmaxlsp.controller.slots.tally import Step
from sdrmaxlsp.jobs.run.live import LiveView
from sdrmaxlsp.protocols import steps
from sdrmaxlsp.records.traffic import Traffic


class TrafficView(LiveView):
    def __init__(self, duration: int) -> None:
        super().__init__()
        self._duration = duration
        self._sent = self._decoded = 0

    def step(self, step: Step) -> None:
        super().step(step)
        for kind, _, _ in step.moves:
            self._sent += kind == steps.SENT
            self._decoded += kind == steps.DELIVERED

    def carried(self, result: Traffic) -> None:
        self._stop()

    def _share(self) -> float | None:
        return (self._step.slot + 1) / self._duration if self._stage == "protocol" else None

    def _lines(self) -> list[str]:
        if self._stage != "protocol" or (slots := self._step.slot + 1) < 1:
            return super()._lines()
        return [
            f"slot {slots:,} of {self._duration:,}; Ctrl-C gives the result so far",
            f"packets: {self._sent:,} sent, {self._decoded:,} decoded, "
            f"{self._decoded / slots:.2f} a slot",
            self._health(),
        ]
