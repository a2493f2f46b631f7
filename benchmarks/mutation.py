"""Plants small bugs one at a time, and counts those that the nearest tests catch.

    pip install cosmic-ray
    python benchmarks/mutation.py [--mutants 40] [--seed 0] [GROUP ...]
    python benchmarks/mutation.py --files SOURCE ... --tests TEST_FILE ...

It works on a copy of the project, and takes a seeded sample of each group's mutants. Operators
that only crash, such as + to <<, are left out, since they would flatter the score.
"""

import argparse
import difflib
import importlib.util
import os
import random
import re
import shutil
import signal
import sys
import tempfile
import time
from pathlib import Path

import pytest
from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code
from cosmic_ray.plugins import get_operator, operator_names

PROJECT = Path(__file__).resolve().parents[1]
_P, _T, _C = "sdrmaxlsp/protocols/", "tests/protocols/test_", "tests/calibration/test_"
GROUPS = {
    "paper": (
        [f"{_P}{name}.py" for name in ("maxlsp", "ruling", "dominating", "constants", "closing")],
        [f"{_T}paper_rules.py", f"{_T}maxlsp.py"],
    ),
    "runner": (
        [f"{_P}runner.py"],
        [f"{_T}runner.py", f"{_T}event_queue.py", "tests/jobs/traffic/test_traffic.py"],
    ),
    "guarded": (
        [f"{_P}guarded/*.py", f"{_P}signals.py"],
        [f"{_T}guarded_{name}.py" for name in ("rules", "cases", "moving")],
    ),
    "steady": ([f"{_P}steady/*.py"], [f"{_T}steady_rules.py", f"{_T}steady.py"]),
    "planned": ([f"{_P}planned/*.py"], [f"{_T}planned_rules.py", f"{_T}planned.py"]),
    "priced": ([f"{_P}turns.py", f"{_P}priced.py"], [f"{_T}turns.py", f"{_T}levels.py"]),
    "rivals": ([f"{_P}csma.py", f"{_P}no_regret.py"], [f"{_T}baselines.py"]),
    "model": (
        [f"sdrmaxlsp/model/{x}.py" for x in ("sinr", "optimum", "powers", "rates", "baselines")],
        [f"tests/model/test_{x}.py" for x in ("rates", "powers", "optimum")]
        + [f"{_T}baselines.py"],
    ),
    "check": (["sdrmaxlsp/controller/sinr_check.py"], ["tests/controller/test_sinr_check.py"]),
    "limits": (
        ["sdrmaxlsp/agent/limit*.py"],
        ["tests/agent/test_limits.py"],
    ),
    "traffic": (
        [f"sdrmaxlsp/{x}.py" for x in ("jobs/traffic/*", "records/ledger", "records/traffic")]
        + [f"{_P}resend.py", f"{_P}repeated.py"],
        [f"{_T}{x}.py" for x in ("repeated", "resend")]
        + ["tests/records/test_ledger.py", "tests/jobs/traffic/test_*.py"],
    ),
    "fits": (
        ["calibration/offsets.py", "calibration/thresholds.py", "calibration/law/*.py"],
        [f"{_C}{x}.py" for x in ("analysis", "offsets", "thresholds", "path_loss_fit")],
    ),
    "calibrate": (
        ["sdrmaxlsp/jobs/calibrate/*.py"],
        ["tests/jobs/calibrate/test_*.py", "tests/end_to_end/test_packet_commands.py"],
    ),
}
SLOW = re.compile(
    "process|back_ends|command|measured_room|slow_link|every_variant|fading|queueing_formula"
    "|aloha_has|max_weight_is|long_hold|ctrl_c|both_transports|shown_recorded|drags_on"
)
OPERATORS = re.compile(
    r"_(Add_Sub|Sub_Add|Mul_Div|Div_Mul|FloorDiv_Mul|Pow_Mul|Lt_GtE|LtE_Gt|Gt_LtE|GtE_Lt|Eq_NotEq"
    r"|NotEq_Eq|Delete_USub|Delete_Not|Delete_Invert)$|AndWithOr|OrWithAnd|WithTrue|WithFalse"
    r"|NumberReplacer|ZeroIteration|Break"
)


def mutants(path):
    """Each place inside a function at which an operator applies."""
    nodes = list(ast_nodes(get_ast(path.read_text("utf-8"))))
    for name in sorted(filter(OPERATORS.search, operator_names())):
        operator = get_operator(name)()
        places = [node for node in nodes for _ in operator.mutation_positions(node)]
        yield from ((path, name, n) for n, x in enumerate(places) if x.search_ancestor("funcdef"))


def forget(path):
    """Python would take a change of the same size, within a second, for no change."""
    Path(importlib.util.cache_from_source(str(path))).unlink(missing_ok=True)


class QuickOnly:
    """A plugin for pytest. Its -k would also drop each file whose name is in ``SLOW``."""

    def pytest_collection_modifyitems(self, items):
        items[:] = [item for item in items if not SLOW.search(item.name)]


def passes(tests, limit_s=0):
    """In a fork, so that each run imports the project afresh and the libraries only once."""
    if child := os.fork():
        return os.waitpid(child, 0)[1] == 0
    signal.alarm(limit_s)
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    options = "-xq", "--tb=no", "--timeout=0", "-m", "not usrp and not pluto and not netns"
    os._exit(pytest.main([*options, *map(str, tests)], [QuickOnly()]))


def found(patterns):
    """The files that match, in the order given. Put the quickest tests first."""
    matches = {pattern: sorted(Path().glob(pattern)) for pattern in patterns}
    if missing := [pattern for pattern, paths in matches.items() if not paths]:
        sys.exit(f"no file matches {', '.join(missing)}; give paths from the project's root")
    return [path for paths in matches.values() for path in paths]


def score(group, sources, tests, count, seed):
    began_s = time.monotonic()
    if not passes(tests):
        sys.exit(f"{group}: the tests fail with no bug planted")
    # A hang counts as caught, so the limit must be far beyond what a busy machine needs.
    limit_s = round(3 * (time.monotonic() - began_s)) + 10
    every = [mutant for path in sources for mutant in mutants(path)]
    sample, killed = random.Random(seed).sample(every, min(count, len(every))), 0
    for path, name, place in sample:
        before = path.read_text("utf-8")
        path.write_text(after := mutate_code(before, get_operator(name)(), place), "utf-8")
        forget(path)
        survived = passes(tests, limit_s)
        path.write_text(before, "utf-8")
        forget(path)
        killed += not survived
        if survived:
            change = list(difflib.unified_diff(before.splitlines(), after.splitlines(), n=0))
            line, text = change[2].split()[1][1:], change[-1][1:].strip()
            print(f"survived: {path.name} {line}: {text}", flush=True)
    print(f"{group}: {killed} of {len(sample)} killed, sampled from {len(every)}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("groups", nargs="*", default=list(GROUPS), help=", ".join(GROUPS))
    parser.add_argument("--mutants", type=int, default=40, help="in each group")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--files", nargs="+", help="plant bugs in these, and in no group")
    parser.add_argument("--tests", nargs="+", help="the test files for --files")
    given = parser.parse_args()
    if bool(given.files) != bool(given.tests):
        parser.error("--files and --tests go together")
    if unknown := [group for group in given.groups if group not in GROUPS]:
        parser.error(f"there is no group {unknown[0]}; choose from {', '.join(GROUPS)}")
    groups = {group: GROUPS[group] for group in given.groups}
    if given.files:
        groups = {"files": (given.files, given.tests)}
    for library in ("hypothesis", "msgspec", "rich.table", "scipy.optimize", "scipy.stats"):
        __import__(library)
    with tempfile.TemporaryDirectory() as scratch:
        hidden = shutil.ignore_patterns(".*")
        copy = shutil.copytree(PROJECT, f"{scratch}/copy", symlinks=True, ignore=hidden)
        os.chdir(copy)
        os.environ["PYTHONPATH"] = copy
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        sys.dont_write_bytecode = False
        sys.path.insert(0, copy)
        for group, (sources, tests) in groups.items():
            score(group, found(sources), found(tests), given.mutants, given.seed)


if __name__ == "__main__":
    main()
