"""``sdrmaxlsp`` commands as real processes, which can be held at a chosen slot.

They are forked from a server that has done the imports, which are most of a short run's cost.
"""

import contextlib
import json
import multiprocessing
import os
import re
import signal
import sys
import time
from pathlib import Path

from support.needs import succeeds

PATIENCE_S = 60.0
"""Whatever takes longer than this has hung, however busy the machine is."""

_AFTER_KEYING = "Read", "Confirm", "RunSlots"
_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(
    [
        # The server survives only an ImportError, and without libiio this raises others.
        *(["adi"] if succeeds(sys.executable, "-c", "import iio") else []),
        "sdrmaxlsp.cli.commands.node",
        "sdrmaxlsp.cli.commands.run",
        "sdrmaxlsp.cli.main",
        "sdrmaxlsp.wire.keys",
        "sdrmaxlsp.controller.remote",
        "sdrmaxlsp.jobs.run.recording",
        "sdrmaxlsp.testbed.file",
        "sdrmaxlsp.protocols.maxlsp",
        "sdrmaxlsp.radio.pluto.driver",
        "sdrmaxlsp.jobs.run.live",
        "sdrmaxlsp.sim_backend.channel",
        "sdrmaxlsp.sim_backend.iq.backend",
        "sdrmaxlsp.sim_backend.iq.radio",
        "zmq.auth.thread",
    ]
)


def within(seconds, condition):
    """The first true value of ``condition``, or its last false one."""
    deadline = time.monotonic() + seconds
    while not (value := condition()) and time.monotonic() < deadline:
        time.sleep(0.02)
    return value


def working_in(folder):
    """The parent of each live process that works in ``folder``. This finds orphans too."""
    parents = {}
    for entry in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            if (entry / "cwd").readlink() == folder:
                status = (entry / "stat").read_text().rpartition(")")[2].split()
                parents[int(entry.name)] = int(status[1])
    return parents


class Command:
    """One command in ``folder``, as the leader of its own process group.

    After each slot whose count is in ``holds``, a run stops once the next slot's senders are on,
    until ``resume``. Measurement slots count too. ``prepare`` is called in the new process, first.
    """

    def __init__(self, folder, name, arguments, holds=(), prepare=None, environment=None):
        self._stem = Path(folder, name)
        for suffix in (".out", ".err", ".slots"):
            self._stem.with_suffix(suffix).write_text("")
        self._gate, theirs = _FORKS.Pipe()
        details = self._stem, list(map(str, arguments)), environment or {}, holds, theirs, prepare
        self._process = _FORKS.Process(target=_main, args=details, daemon=True)
        self._process.start()
        theirs.close()
        self.pid = self._process.pid

    @property
    def status(self):
        """None while it runs, and minus the signal if one ended it."""
        return self._process.exitcode

    @property
    def errors(self):
        return self._stem.with_suffix(".err").read_text()

    @property
    def output(self):
        return self._stem.with_suffix(".out").read_text()

    @property
    def result(self):
        return json.loads(self.output)

    @property
    def slots(self):
        """The slots that are over, as noted apart from the run record."""
        return [int(line) for line in self._stem.with_suffix(".slots").read_text().split()]

    def address(self):
        """Where an agent listens, once it does."""
        within(PATIENCE_S, lambda: "listening" in self.errors or self.status is not None)
        found = re.search(r"listening on (tcp://[\d.:]+)", self.errors)
        assert found, f"an agent did not start: {self.errors}"
        return found[1]

    def held(self):
        """Wait for the next hold. False if the run ends first."""
        try:
            return self._gate.poll(PATIENCE_S) and self._gate.recv()
        except (EOFError, OSError):
            return False

    def resume(self):
        with contextlib.suppress(OSError):
            self._gate.send(True)

    def signal(self, number):
        """To the whole group, as a terminal does."""
        if self.status is None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.pid, number)

    def wait(self, seconds=PATIENCE_S):
        self._process.join(seconds)
        return self.status

    def close(self):
        if self.status is None:
            self._process.kill()
        self._process.join()
        self._gate.close()


def _main(stem, arguments, environment, holds, gate, prepare):
    from sdrmaxlsp.cli.main import main
    from sdrmaxlsp.jobs.run import live

    os.setpgid(0, 0)
    os.chdir(stem.parent)
    os.environ.update(environment, OPENBLAS_NUM_THREADS="1")
    for number, suffix in ((1, ".out"), (2, ".err")):
        os.dup2(os.open(stem.with_suffix(suffix), os.O_WRONLY | os.O_APPEND), number)
    # A background job, or one under nohup, would inherit these as ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)
    live.LiveView = _gated(live.LiveView, stem.with_suffix(".slots"), holds, gate)
    if prepare:
        prepare()
    sys.argv = ["sdrmaxlsp", *arguments]
    main()


def _gated(view, path, holds, gate):
    from sdrmaxlsp.controller.remote import ZmqTransport

    notes, due, ask = os.open(path, os.O_WRONLY | os.O_APPEND), [], ZmqTransport.exchange

    def held_ask(transport, requests):
        while due and any(type(one).__name__ in _AFTER_KEYING for one in requests.values()):
            gate.send(due.pop())
            gate.recv()
        return ask(transport, requests)

    ZmqTransport.exchange = held_ask

    class Gated(view):
        slots_over = 0

        def measured(self, slot, gains_db, readings):
            super().measured(slot, gains_db, readings)
            self.slot_is_over(slot)

        def step(self, step):
            super().step(step)
            self.slot_is_over(step.slot)

        def stage(self, name):
            """Runs differ a little in length, and no hold may come after the last readings."""
            super().stage(name)
            if name == "quiet" and isinstance(holds, set):
                due.extend(True for count in holds if count >= self.slots_over)
                holds.clear()

        def slot_is_over(self, slot):
            os.write(notes, b"%d\n" % slot)
            if self.slots_over in holds:
                due.append(True)
            self.slots_over += 1

    return Gated
