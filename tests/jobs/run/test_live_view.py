import io
import threading
import time

import pytest
from rich.console import Console

from sdrmaxlsp import RunFault, load_testbed
from sdrmaxlsp.controller.slots.tally import Step
from sdrmaxlsp.jobs.run.experiment import execute
from sdrmaxlsp.jobs.run.live import LiveView
from sdrmaxlsp.radio.base import Reading
from sdrmaxlsp.records.observer import Observer
from sdrmaxlsp.records.result import RunOptions
from support.recorded_runs import row_of_links


class Pause(Observer):
    """Holds the run at the first decision until the view has shown ``words``, then ends it."""

    def __init__(self, screen, words, meanwhile=lambda slot: None):
        self.screen, self.words, self.meanwhile = screen, words, meanwhile

    def step(self, step):
        if step.decided:
            self.meanwhile(step.slot)
            deadline = time.monotonic() + 60
            while self.words not in self.screen.getvalue() and time.monotonic() < deadline:
                time.sleep(0.01)
            raise RunFault(str(step.slot))


def watch(terminal, words, names=None, meanwhile=lambda view, slot: None):
    screen = io.StringIO()
    console = Console(file=screen, force_terminal=terminal, width=200, _environ={"TERM": "xterm"})
    view = LiveView(console, delay_s=0, every_s=0.01)
    pause = Pause(screen, words, lambda slot: meanwhile(view, slot))
    with pytest.raises(RunFault) as stop:
        execute(load_testbed(row_of_links((0, 4, 900), names)), RunOptions(), [view, pause])
    assert "live view" not in [thread.name for thread in threading.enumerate()]
    return screen.getvalue(), int(str(stop.value))


def test_a_quick_run_shows_nothing(cli):
    assert cli("run", "--no-optimum", "--json").stderr == ""


def test_a_pipe_gets_plain_lines():
    shown, slot = watch(False, "1 out")
    assert "\x1b" not in shown
    assert "\r" not in shown
    last = shown.splitlines()[-1]
    assert f"class 1 of 1: ruling; slot {slot} of " in last
    assert "links: 0 chosen, 1 out, 2 undecided; nodes: 6 up" in last


def test_a_terminal_gets_a_bar_and_its_cursor_back():
    shown, slot = watch(True, "1 out")
    assert "━" in shown
    assert f"slot {slot} of " in shown
    assert shown.rindex("\x1b[?25h") > shown.rindex("\x1b[?25l")


def test_a_stalled_run_says_so(monkeypatch):
    monkeypatch.setattr("sdrmaxlsp.jobs.run.live._STALLED_S", 0.05)
    assert (
        "nodes: waiting" in watch(False, "1 out, 2 undecided; nodes: waiting")[0].splitlines()[-1]
    )


@pytest.mark.parametrize("terminal", [False, True])
def test_health_names_nodes_as_plain_text(terminal):
    def trouble(view, slot):
        view.measured(-9, {}, {0: Reading(1.0, clipped=True)})
        view.step(Step(slot, True, slack_s={2: 0.0042, 3: 0.03}))

    shown, _ = watch(terminal, "least slack", ["[red]a", ":smile:", "c"], trouble)
    assert "[red]at clipped, least slack 4.2 ms at :smile:t" in shown
