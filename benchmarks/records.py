"""What the record and the live view add to a run, and what replay and report cost.

Run as ``python benchmarks/records.py [LINKS]``. Times are CPU time, the best of three.
"""

import io
import sys
import tempfile
import time
from pathlib import Path

from rich.console import Console

from sdrmaxlsp.jobs.run.experiment import execute
from sdrmaxlsp.jobs.run.live import LiveView
from sdrmaxlsp.records.reader import Record
from sdrmaxlsp.records.replay.verdict import replay
from sdrmaxlsp.records.result import RunOptions
from sdrmaxlsp.records.writer import Recorder
from sdrmaxlsp.testbed.layouts import generate
from sdrmaxlsp.views.html.files import report


def main(links, scratch):
    testbed, options = generate("uniform", links), RunOptions(optimum=False)
    terminal = Console(file=io.StringIO(), force_terminal=True, _environ={"TERM": "xterm"})
    jobs = {
        "run": lambda folder: execute(testbed, options),
        "run, live view": lambda folder: execute(testbed, options, [LiveView(terminal, 0)]),
        "run, recorded": lambda folder: execute(testbed, options, [Recorder(folder)]),
        "replay": lambda folder: replay(Record(folder)).reproduced or sys.exit("not reproduced"),
        "report": lambda folder: report(folder),
    }
    best_s = dict.fromkeys(jobs, float("inf"))
    for repeat in range(3):
        folder = scratch / str(repeat)
        for name, job in jobs.items():
            began = time.process_time()
            job(folder)
            best_s[name] = min(best_s[name], time.process_time() - began)
    print(f"{links:,} links, maxlsp, simulated radios")
    for name, seconds in best_s.items():
        print(f"{name:16}{seconds:7.2f} s{seconds / best_s['run']:7.2f} × the run")
    for name in ("record.jsonl", "report.html"):
        print(f"{name:16}{(folder / name).stat().st_size / 1e6:7.2f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000, Path(scratch))
