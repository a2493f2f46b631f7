"""What a remedy names exists where it is given, and following it helps."""

import functools
import re

import click
import pytest
from click.testing import CliRunner

from sdrmaxlsp import InputError
from sdrmaxlsp.cli.main import group
from sdrmaxlsp.radio.base import RadioSettings
from sdrmaxlsp.testbed.definition import SimSettings
from sdrmaxlsp.testbed.law import ChannelTable
from sdrmaxlsp.wire.settings import ControlSettings
from support.messages import FLAG, messages

SOURCE = "sdrmaxlsp/**/*.py", "calibration/**/*.py", "sim_backend/**/*.py", "firmware_cfg/*.py"
TABLES = {
    "sim": SimSettings,
    "radio": RadioSettings,
    "channel": ChannelTable,
    "control": ControlSettings,
}
ALSO_SERVES = {
    "calibration/model_check.py": ["check"],
    "sdrmaxlsp/views/terminal/survey.py": ["walk", "profile", "check"],
}
OTHER_PROGRAMS = re.compile(
    r"\b(sudo|pip|venv|dask|container|site-packages|conda|iio_\w+|uhd_\w+|iperf3|nsenter)\b"
)


@functools.cache
def commands(command=group, name=""):
    """The flags of each command, by its words."""
    if not isinstance(command, click.Group):
        return {name: {flag for one in command.params for flag in (*one.opts, *one.secondary_opts)}}
    return {
        words: flags
        for sub in command.list_commands(None)
        for words, flags in commands(
            command.get_command(None, sub), f"{name} {sub}".strip()
        ).items()
    }


def speakers(file):
    """The commands that a file of the source serves. One in a shared layer may serve any."""
    parts = re.split(r"[/.]", file)
    parts = parts * (parts[1] in ("jobs", "cli", "views")) + ALSO_SERVES.get(file, [])
    own = [words for words in commands() if words.split()[-1] in parts]
    return own or [words for words in commands() if words.split()[0] in parts] or list(commands())


def test_each_option_that_is_named_belongs_to_the_command_that_is_meant():
    wrong = []
    for message in messages(*SOURCE, holding=FLAG):
        if OTHER_PROGRAMS.search(message.text):
            continue
        for flag in FLAG.finditer(message.text):
            before = message.text[: flag.start()]
            # Within a command line only that command counts.
            line = re.search(r"(?:sdrmaxlsp |`)([a-z][^`;,]*)$", before)
            meant = [words for words in commands() if line and line[1].startswith(f"{words} ")]
            named = [words for words in commands() if f"sdrmaxlsp {words}" in message.text]
            others = ["node"] if "agent" in message.text else named
            if not any(flag[0] in commands()[w] for w in meant or speakers(message.file) + others):
                wrong.append(f"{flag[0]} in {message}")
    assert not wrong, "\n".join(wrong)


def test_each_command_that_is_named_exists():
    first = {words.split()[0] for words in commands()}
    for message in messages(*SOURCE, holding="`sdrmaxlsp [a-z]"):
        for words, word in re.findall(r"`sdrmaxlsp (([a-z]+)(?: [a-z]+)?)", message.text):
            assert words in commands() or word in commands() or words in first, message


def test_each_key_that_is_named_is_in_its_table():
    tables, wrong = "|".join(TABLES), []
    for message in messages(*SOURCE, holding=rf"\[({tables})\]"):
        named = re.findall(rf"\[({tables})\] (\w*_\w+|rss)\b", message.text)
        under = re.findall(rf"(\w*_\w+|alpha|keys) under \[({tables})\]", message.text)
        for table, key in [*named, *(pair[::-1] for pair in under)]:
            if key not in TABLES[table].__struct_fields__:
                wrong.append((key, message))
    assert wrong == []


def say(arguments):
    done = CliRunner().invoke(group, arguments, catch_exceptions=False)
    assert done.exit_code == 0, done.output


LOW_ALPHA = "run testbed.toml --set channel.alpha=1.8"
SWEEP = "sweep testbed.toml --seeds 1 --no-plot --jobs 1"
TRAFFIC, SCAN = "traffic testbed.toml --duration 20", "scan testbed.toml --band 914e6:916e6"
FOLLOWED = [
    # What was typed and stays, what is taken out, and what is put in.
    ("run testbed.toml", "--slot-s 0.01", ""),
    ("run testbed.toml", "--slots timed", "--slots barrier"),
    ("run testbed.toml --protocol csma", "--constants tuned", ""),
    (LOW_ALPHA, "--constants proof", "--protocol guarded"),
    (f"{LOW_ALPHA} --protocol greedy", "", "--set separation=3"),
    (f"{TRAFFIC} --rate 0.1", "--load 0.3", ""),
    (f"{TRAFFIC} --load 0.3", "--no-optimum", ""),
    ("matrix testbed.toml", "--set alpha=3", "--set channel.alpha=3"),
    ("matrix testbed.toml --out old.csv", "", "--force"),
    ("survey testbed.toml --every 1", "", "--duration 2"),
    ("survey testbed.toml --every 2", "--duration 1", "--duration 2"),
    ("calibrate profile testbed.toml --rss a.csv", "--out a.csv", "--out a.json"),
    (f"{SWEEP} --duration 20", "", "--load 0.3"),
    (SWEEP, "--out old.csv", "--out folder"),
    (SCAN, "--plot old.png", ""),
]


@pytest.mark.parametrize(("kept", "dropped", "added"), FOLLOWED)
def test_a_remedy_that_is_followed_works(kept, dropped, added, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    say("init --radio sim --nodes 4")
    for name in ("old.csv", "old.png"):
        (tmp_path / name).write_text("kept")
    with pytest.raises(InputError) as refusal:
        say(f"{kept} {dropped}")
    named = {*FLAG.findall(str(refusal.value))}
    (words,) = (words for words in commands() if kept.startswith(f"{words} "))
    assert {*FLAG.findall(added)} <= named <= commands()[words]
    say(f"{kept} {added}")
