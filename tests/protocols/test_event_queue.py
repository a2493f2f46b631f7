"""The event queue gives what stepping every node through every slot gives."""

import runpy

import pytest

from sdrmaxlsp import load_testbed
from sdrmaxlsp.jobs.run.experiment import execute
from sdrmaxlsp.records.result import RunOptions
from sdrmaxlsp.testbed.layouts import generate
from support import ROOT

STEPPER = runpy.run_path(str(ROOT / "benchmarks/stepper.py"))
LOOSE = {"separation": 2.0, "affectance_budget": 0.5}


@pytest.mark.parametrize(
    "options",
    [
        {"parameters": LOOSE},
        {"parameters": LOOSE, "duplex": "full"},
        {"parameters": LOOSE, "power": "adaptive"},
        {"parameters": LOOSE, "duplex": "full", "power": "adaptive"},
        {"protocol": "csma", "parameters": {"threshold_db": 30}},
        {"protocol": "no-regret", "parameters": {"rounds": 20}},
    ],
)
def test_the_schedule_is_that_of_the_plain_stepper(options):
    for seed, testbed in enumerate([load_testbed(), generate("clustered", 30, 1)]):
        kept = STEPPER["KeepSetup"]()
        result = execute(testbed, RunOptions(seed=seed, optimum=False, **options), [kept])
        assert len(result.selected) > 1
        assert STEPPER["step_every_node"](testbed, kept.setup) == result.selected
