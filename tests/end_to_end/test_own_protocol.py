"""A researcher's own protocol: the example, its errors, and the pytest helper."""

import json
import os

import pytest

import sdrmaxlsp
from sdrmaxlsp.protocols.csma import Csma
from sdrmaxlsp.testing import assert_distributed, assert_feasible, generate
from support import ROOT

EXAMPLES = ROOT / "examples"


@pytest.fixture
def sender(tmp_path):
    """A protocol file whose sender has these lines, from line 5 on."""

    def write(*lines):
        path = tmp_path / "mine.py"
        head = "import random, sys\nfrom sdrmaxlsp import *\nclass Mine(Protocol):\n"
        body = "".join(f"        {line}\n" for line in lines)
        path.write_text(f"{head}    def sender(self, end):\n{body}")
        return path

    return write


def test_the_example_runs_by_entry_point(cli, tmp_path):
    info = tmp_path / "turns-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: turns\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[sdrmaxlsp.protocols]\nturns = take_turns:TakeTurns\n")
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(EXAMPLES)])}
    done = cli("run", "--protocol", "turns", "--set", "guard_db=2", "--json", env=env)
    result = json.loads(done.stdout)
    assert result["feasible"] and len(result["selected"]) > 3
    assert result["constants"] == {"guard_db": 2}


@pytest.mark.parametrize(
    ("lines", "line", "words"),
    [
        (["yield Sense(0)", "1 / 0"], 6, "ZeroDivisionError"),
        (["yield Sense(0)", "end.rng.choice([])"], 6, "IndexError"),
        (["yield Sense(4)", "yield Transmit(4)"], 6, "slot 4 has passed"),
        (["yield Sense(0)", "yield 'send'"], 6, "not an action"),
        (["yield Sense(1.5)"], 5, "give a whole number"),
        (["yield Listen([1, 2], 1.0)"], 5, "rising range"),
        (["yield Listen(range(3), float('nan'))"], 5, "not a number"),
        (["yield Transmit(0, float('nan'))"], 5, "not a number"),
        (["yield TransmitAndSense(0)"], 5, "--duplex full"),
        (["def inner():", "    yield Sense(-1)", "yield from inner()"], 6, "has passed"),
        (["yield Sense(0)", "sys.exit(3)"], 6, "SystemExit"),
        (["return True"], 4, "use yield"),
        (["yield Sense(0)", "return 'no'"], 4, "return True, False or an Outcome"),
    ],
)
def test_a_mistake_is_given_its_file_and_line(sender, lines, line, words):
    with pytest.raises(sdrmaxlsp.RunFault) as caught:
        sdrmaxlsp.run(protocol=sender(*lines))
    assert f"mine.py, line {line}: the sender program of link a12" in str(caught.value)
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("lines", "keywords", "words"),
    [
        (["yield Sense(0)", "return True"], {}, "seed 0: SINR below β"),
        (["yield Sense(0)", "return False"], {}, "fewer than 1"),
        (["yield Sense(0)", "return end.number == 0"], {"min_share": 0.5}, "of the optimum"),
        (["for n in range(10**9):", "    yield Sense(n)"], {"max_slots": 50}, "still running"),
    ],
)
def test_the_helper_fails_a_bad_protocol(sender, lines, keywords, words):
    with pytest.raises(AssertionError, match=words):
        assert_feasible(sender(*lines), seeds=range(2), **keywords)


def test_the_helper_catches_programs_that_share_state(sender):
    cheat = sender(
        "yield Sense(end.number)",
        "taken, self.taken = hasattr(self, 'taken'), True",
        "return not taken",
    )
    with pytest.raises(AssertionError, match="keep state in local variables"):
        assert_distributed(cheat, generate("line", 2))


def test_the_helper_takes_a_class():
    assert len(assert_feasible(Csma, generate("line", 1), seeds=[1, 2])) == 2
