"""Runs the doctor's checks on emulated devices, with a station and a thread for each."""

import contextlib
import itertools
from concurrent.futures import ThreadPoolExecutor

from sdrmaxlsp.agent.service import Station
from sdrmaxlsp.controller.radios import Fleet, Transport
from sdrmaxlsp.jobs.doctor.examine import examine_fleet
from sdrmaxlsp.jobs.doctor.findings import Diagnosis, Vitals
from sdrmaxlsp.jobs.doctor.identity import note_unopened
from sdrmaxlsp.testbed.file import load_testbed


def square(radio, names="abcd", **tables):
    """Nodes on a 1 m square, about 35 dB above the noise. ``tables`` may add to a node."""
    nodes = [
        {"node": name, "x_m": i % 2, "y_m": i // 2, "radio": radio, **tables.pop(name, {})}
        for i, name in enumerate(names)
    ]
    links = [{"link": a + b, "tx": a, "rx": b} for a, b in itertools.pairwise(names)]
    channel = {"noise_dbm": -100, "beta_db": 6, "alpha": 3, "rss_1m_dbm": -65}
    return load_testbed({"nodes": nodes, "links": links, "channel": channel, **tables})


class Stations(Transport):
    def __init__(self, specs):
        self.stations = [[spec.index] for spec in specs]
        self.all = [Station() for _ in specs]
        self.threads = [ThreadPoolExecutor(1) for _ in specs]

    def exchange(self, requests):
        work = {n: self.threads[n].submit(self.all[n].handle, r) for n, r in requests.items()}
        return {number: future.result() for number, future in work.items()}

    def close(self):
        with contextlib.ExitStack() as stack:
            for station in self.all:
                stack.callback(station.close)
            for thread in self.threads:
                thread.shutdown()


def diagnose(testbed, specs, at=None, backend="hardware"):
    """``at`` maps the first word of a stage to what happens to the devices as it begins."""
    diagnosis = Diagnosis(backend=backend, nodes={node.name: Vitals() for node in testbed.nodes})
    with contextlib.closing(Stations(specs)) as transport:
        fleet = Fleet(transport, specs, testbed.control)
        note_unopened(diagnosis, fleet, fleet.open())

        def on_stage(stage):
            if event := (at or {}).get(stage.split()[0]):
                event()

        examine_fleet(fleet, testbed, diagnosis, on_stage)
    return diagnosis


def found(diagnosis, status="failed"):
    """The cause and the remedy of each finding, by check and node."""
    return {
        (finding.check, finding.node): f"{finding.cause}; {finding.remedy}"
        for finding in diagnosis.findings
        if finding.status == status
    }
