"""A job's options are declared once, and reach the command, the editor and the type checker."""

import inspect
import json
import subprocess
import sys

import click
import jedi
import numpy as np
import pytest
import tomlkit
from click.testing import CliRunner

import sdrmaxlsp
from sdrmaxlsp import InputError
from sdrmaxlsp.cli.main import group
from sdrmaxlsp.records.traffic import Load
from support import ROOT, interface
from support.cells import cells

_SAME_NAME = "run schedule traffic sweep tune doctor scan survey matrix"
FUNCTIONS = {name: name for name in _SAME_NAME.split()} | {"calibrate profile": "calibrate"}
FUNCTIONS |= {f"calibrate {name}": name for name in ("fit", "walk", "check", "beta")}
ONLY_IN_PYTHON = {
    "schedule": {"optimum", "optimum_seconds", "outage_s"},
    "survey": {"ask"},
    "traffic": {"on_open"},
    "walk": {"ask"},
}


def keywords(name):
    parameters = inspect.signature(getattr(sdrmaxlsp, name)).parameters
    return {key for key, one in parameters.items() if one.kind is one.KEYWORD_ONLY}


@pytest.mark.parametrize(("words", "name"), FUNCTIONS.items())
def test_a_command_and_its_function_have_the_same_options_and_help(words, name):
    command = group
    for word in words.split():
        command = command.get_command(click.Context(command), word)
    flags = {one.name: one.help for one in command.params if isinstance(one, click.Option)}
    shared = flags.keys() - {"as_json", "yes", "verbose"}
    assert shared | ONLY_IN_PYTHON.get(name, set()) == keywords(name)
    assert all(flags.values()) or name == "scan"  # Its --yes is hidden.
    assert all(f"\n{key}: " in getattr(sdrmaxlsp, name).__doc__ for key in keywords(name))


def test_dir_lists_every_function_and_none_hides_its_keywords_or_a_package():
    assert set(sdrmaxlsp.__all__) <= set(dir(sdrmaxlsp))
    for name, thing in interface.public_objects().items():
        if inspect.isfunction(thing):
            assert not any(one.startswith("**") for one in interface.signature(thing)), name
            assert not (ROOT / "sdrmaxlsp" / name).exists()


def test_help_loads_no_heavy_library():
    program = (
        "import sys; from sdrmaxlsp.cli.main import group\n"
        "for words in ['-h'], ['calibrate', '-h']: group(words, standalone_mode=False)\n"
        "assert not {'numpy', 'scipy', 'matplotlib', 'zmq', 'rich'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", program], check=True, capture_output=True)


@pytest.mark.parametrize("name", ["run", "sweep"])
def test_an_editor_completes_the_keywords_and_the_result(name):
    def completions(text):
        script = jedi.Script(f"import sdrmaxlsp\nsdrmaxlsp.{text}", project=jedi.Project(ROOT))
        return {one.name for one in script.complete()}

    offered = {word[:-1] for word in completions(f"{name}(") if word.endswith("=")}
    assert offered - {"testbed", "testbeds"} == keywords(name)
    assert "warnings" in completions(f"{name}().")


def test_mypy_catches_a_wrong_keyword_and_a_wrong_type(tmp_path):
    right = [
        'run("lab.toml", protocol=Protocol, seed=1, out=Path("r"), parameters={"a": 1}).selected',
        'sweep("a.toml", "b.toml", duplex=["half", "full"], links=3).warnings',
        'fit("a.csv", "b.csv", "c.csv").alpha',
        'testing.assert_feasible("guarded", "lab.toml", duplex="full")',
    ]
    wrong = [
        "run(sede=1)",
        'run(seed="one")',
        'run(duplex="quarter")',
        "run().selcted",
        "traffic(packets=3)",
        'sweep("a.toml", "b.toml", seed=1)',
        'testing.assert_carries("tdma", lode=0.5)',
        "rnu()",
    ]
    head = [
        "import sdrmaxlsp.testing",
        "from pathlib import Path",
        "from sdrmaxlsp import Protocol",
    ]
    lines = [*head, *(f"sdrmaxlsp.{call}" for call in (*right, *wrong))]
    (script := tmp_path / "script.py").write_text("\n".join(lines))
    # From the root, it finds the cache that the check of the source has left.
    done = subprocess.run(
        [sys.executable, "-m", "mypy", script],
        cwd=ROOT,
        capture_output=True,
        text=True,
        check=False,
    )
    faulted = {int(x.split(":")[1]) for x in done.stdout.splitlines() if ": error:" in x}
    assert [lines[n - 1].removeprefix("sdrmaxlsp.") for n in sorted(faulted)] == wrong, done.stdout


def test_a_wrong_keyword_or_value_is_refused_in_the_callers_spelling():
    with pytest.raises(InputError, match=r"^run\(\): unknown key 'sede'; did you mean 'seed'"):
        sdrmaxlsp.run(sede=1)
    with pytest.raises(InputError, match=r"^survey\(\): emulate cannot be 'b200'; use one of: pl"):
        sdrmaxlsp.survey(emulate="b200")
    with pytest.raises(InputError, match=r"^--queue-limit: queue_limit cannot be 0"):
        CliRunner().invoke(group, "traffic --queue-limit 0", catch_exceptions=False)


def test_loose_values_reach_the_record_as_plain_ones(tmp_path):
    loose = {"seed": np.int64(3), "optimum": np.False_, "parameters": None, "captures": None}
    result = sdrmaxlsp.run(cells(1), out=tmp_path / "r", optimum_seconds="2", **loose)
    kept = vars(sdrmaxlsp.load_record(result.record).header.options)
    assert [kept[key] for key in (*loose, "optimum_seconds")] == [3, False, {}, "", 2.0]


def test_traffic_is_encoded_as_a_sweeps_journal_has_hashed_it():
    assert Load().encoded() == (
        b'{"rate":null,"load":null,"arrivals":"poisson","burst":10.0,"queue_limit":1000,'
        b'"duration":10000,"hold":null}'
    )


@pytest.mark.parametrize(
    ("name", "flags", "named"),
    [
        ("walk", "--distances 1,2,4", {"distances": np.array([1, 2, 4]), "ask": lambda _: ""}),
        ("check", "--repeats 2", {"repeats": 2}),
        ("beta", "--target 80% --packets 40", {"target": 0.8, "packets": 40}),
    ],
)
def test_a_calibration_gives_in_python_what_its_command_prints(
    name, flags, named, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lab.toml").write_text(tomlkit.dumps(cells(2)))
    line = f"calibrate {name} lab.toml {flags} --seed 4 --json"
    printed = json.loads(CliRunner().invoke(group, line, "\n" * 3, catch_exceptions=False).stdout)
    (tmp_path / "walk.csv").unlink(missing_ok=True)
    result = getattr(sdrmaxlsp, name)("lab.toml", seed=4, **named)
    assert result.to_dict() == printed
    assert result.rows() and all(hasattr(result, key) for key in printed)
