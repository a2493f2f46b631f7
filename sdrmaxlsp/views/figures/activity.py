"""Boils a record's slots down to what the figures can show, in one pass and bounded memory."""

import math
from collections import defaultdict

import numpy as np

from sdrmaxlsp.controller.slots.tally import Step
from sdrmaxlsp.model.units import to_db
from sdrmaxlsp.records.reader import Record
from sdrmaxlsp.records.replay.explain import deciding_nodes

IDLE, QUIET, HEARD, OVER, SENT = range(5)
"""What a node did in a slot. A cell that stands for several slots or nodes shows the highest."""

_MOST_COLUMNS = 900
_MOST_ROWS = 450
_READING_STEP_DB = 0.25


class Activity:
    """Columns are the slots on air. Rows are senders, in order of decision, then receivers."""

    def __init__(self, record: Record) -> None:
        testbed, results = record.testbed, record.links()
        self.links = [results[link.name] for link in testbed.links]
        ended = {
            report.link: at for at, report in enumerate(record.reports) if report.role == "sender"
        }
        self._last_slots = [math.inf if link.slot is None else link.slot for link in self.links]
        self.order = sorted(
            range(len(self.links)), key=lambda n: (self._last_slots[n], ended.get(n, math.inf))
        )
        senders = dict.fromkeys(testbed.senders[self.order].tolist())
        self.senders = len(senders)
        self.nodes: list[int] = list(
            senders | dict.fromkeys(testbed.receivers[self.order].tolist())
        )
        self.on_air = record.slots_on_air + record.closing_slots_on_air
        self.slots_per_column = max(math.ceil(self.on_air / _MOST_COLUMNS), 1)
        self.nodes_per_row = math.ceil(len(self.nodes) / _MOST_ROWS)
        rows = math.ceil(len(self.nodes) / self.nodes_per_row)
        self.cells = np.zeros((rows, math.ceil(self.on_air / self.slots_per_column)), np.uint8)
        self.column_slots: list[int] = []
        """The first slot of each column."""
        self.phases: list[tuple[int, str]] = []
        """The first column of each."""
        self.readings_dbm: dict[int, set[float]] = defaultdict(set)
        """By link: what its deciding end read up to the decision, rounded."""
        self.listened_mw: dict[int, float] = {}
        """By link: the threshold of that end's last reading, if it was in a ``Listen``."""
        self.least_slack_s: dict[int, float] = {}
        self._row = {node: at // self.nodes_per_row for at, node in enumerate(self.nodes)}
        self._deciders = deciding_nodes(record)
        sensors = record.ready.start.sensors if record.ready else {}
        self._floors_mw = {node: sensor.floor_mw for node, sensor in sensors.items()}
        self._gather(record)

    def _gather(self, record: Record) -> None:
        seen = 0
        for entry in record.slots():
            step = entry.step
            self._add_readings(step)
            for node, slack_s in step.slack_s.items():
                self.least_slack_s[node] = min(slack_s, self.least_slack_s.get(node, slack_s))
            if not step.on_air:
                continue
            column, within = divmod(seen, self.slots_per_column)
            seen += 1
            if not within:
                self.column_slots.append(step.slot)
                if not self.phases or self.phases[-1][1] != entry.phase:
                    self.phases.append((column, entry.phase or ""))
            self._add_cells(step, column)

    def _add_readings(self, step: Step) -> None:
        for event in step.events:
            link = event.link
            if (
                event.power_mw
                and event.node == self._deciders[link]
                and step.slot <= self._last_slots[link]
            ):
                steps = round(to_db(event.power_mw) / _READING_STEP_DB)
                self.readings_dbm[link].add(steps * _READING_STEP_DB)
                self.listened_mw[link] = event.threshold_mw or 0.0

    def _add_cells(self, step: Step, column: int) -> None:
        # A single Sense carries no threshold, unless the program ended on it and said so.
        stated_mw = {
            report.link: report.outcome.threshold_mw
            for report in step.decided
            if report.outcome and report.outcome.slot == step.slot
        }
        states: dict[int, int] = {}
        for event in step.events:
            if event.level_db is not None:
                state = SENT
            elif event.power_mw is None:
                continue
            elif event.power_mw > (event.threshold_mw or stated_mw.get(event.link) or math.inf):
                state = OVER
            else:
                state = HEARD if event.power_mw > self._floors_mw[event.node] else QUIET
            row = self._row[event.node]
            states[row] = max(state, states.get(row, IDLE))
        rows = list(states)
        self.cells[rows, column] = np.maximum(self.cells[rows, column], list(states.values()))
