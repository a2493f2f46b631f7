"""Timed against barrier slots on six emulated USRPs: messages, guard and slack. Needs UHD."""

import statistics
from unittest import mock

import sdrmaxlsp
from sdrmaxlsp.controller.radios import Radios
from sdrmaxlsp.jobs.run.experiment import execute
from sdrmaxlsp.records.observer import Observer
from sdrmaxlsp.records.result import RunOptions
from sdrmaxlsp.wire.timed_messages import RunSlots

PLACES_M = (0, 1, 3, 4.2, 70, 72.4)


class Meter(Observer):
    """Counts the controller's round trips from the first slot's end to the last's."""

    wants_events = True

    def __init__(self):
        self.trips, self.marks, self.guards_s, self.slacks_s = 0, [], [], []

    def asked(self, requests):
        self.trips += bool(requests)
        self.guards_s += [r.beat.guard_s for r in requests.values() if isinstance(r, RunSlots)]

    def step(self, step):
        if step.on_air:
            self.marks.append(self.trips)
            self.slacks_s += step.slack_s.values()


def measure(slots, options):
    testbed = {
        "format": 1,
        "nodes": [
            {"node": f"n{n}", "x_m": x_m, "y_m": 0, "radio": "usrp", "options": options}
            for n, x_m in enumerate(PLACES_M)
        ],
        "links": [{"link": f"l{n}", "tx": f"n{n}", "rx": f"n{n + 1}"} for n in (0, 2, 4)],
        "channel": {"noise_dbm": -100, "beta_db": 6, "alpha": 3, "rss_1m_dbm": -50},
        "control": {"slots": slots},
    }
    meter, ask = Meter(), Radios.ask

    def counted(radios, requests, kind):
        meter.asked(requests)
        return ask(radios, requests, kind)

    run = RunOptions(emulate="usrp", protocol="guarded", every_slot=True)
    with mock.patch.object(Radios, "ask", counted):
        result = execute(sdrmaxlsp.load_testbed(testbed), run, [meter])
    trips = (meter.marks[-1] - meter.marks[0]) / (len(meter.marks) - 1)
    line = f"{len(meter.marks)} slots, {trips:.2f} round trips each, feasible: {result.feasible}"
    if meter.guards_s:
        line += f", median guard {1e3 * statistics.median(meter.guards_s):.2f} ms"
        line += f", median slack {1e3 * statistics.median(meter.slacks_s):.1f} ms"
    return line


if __name__ == "__main__":
    print("barrier:         ", measure("barrier", {}))
    print("timed, estimated:", measure("timed", {}))
    print("timed, PPS:      ", measure("timed", {"time_source": "external"}))
