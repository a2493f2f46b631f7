"""Runs the doctor's checks on emulated devices, with a service and a thread for each."""

import contextlib
import itertools
from concurrent.futures import ThreadPoolExecutor

from sdrmaxlsp.agent.service import RadioService
from sdrmaxlsp.controller.radios import Radios, Transport
from sdrmaxlsp.jobs.doctor.examine import examine_radios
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


class Services(Transport):
    def __init__(self, specs):
        self.services = [[spec.index] for spec in specs]
        self.all = [RadioService() for _ in specs]
        self.threads = [ThreadPoolExecutor(1) for _ in specs]

    def exchange(self, requests):
        work = {n: self.threads[n].submit(self.all[n].handle, r) for n, r in requests.items()}
        return {number: future.result() for number, future in work.items()}

    def close(self):
        with contextlib.ExitStack() as stack:
            for service in self.all:
                stack.callback(service.close)
            for thread in self.threads:
                thread.shutdown()


def diagnose(testbed, specs, at=None, backend="hardware"):
    """``at`` maps the first word of a stage to what happens to the devices as it begins."""
    diagnosis = Diagnosis(backend=backend, nodes={node.name: Vitals() for node in testbed.nodes})
    with contextlib.closing(Services(specs)) as transport:
        radios = Radios(transport, specs, testbed.control)
        note_unopened(diagnosis, radios, radios.open())

        def on_stage(stage):
            if event := (at or {}).get(stage.split()[0]):
                event()

        examine_radios(radios, testbed, diagnosis, on_stage)
    return diagnosis


def found(diagnosis, status="failed"):
    """The cause and the remedy of each finding, by check and node."""
    return {
        (finding.check, finding.node): f"{finding.cause}; {finding.remedy}"
        for finding in diagnosis.findings
        if finding.status == status
    }
