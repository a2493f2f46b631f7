"""Any bytes in a record give a result or a clear error."""

import contextlib
import json
import os

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdrmaxlsp import InputError
from sdrmaxlsp.records import reader
from sdrmaxlsp.records.reader import Record
from sdrmaxlsp.records.replay.explain import explain_link
from sdrmaxlsp.records.replay.verdict import replay
from sdrmaxlsp.views.html.files import report
from sdrmaxlsp.views.terminal.replay import print_replay
from support.recorded_runs import (
    FORMAT_1,
    measured_room,
    old_record,
    read_lines,
    record,
    write_lines,
)

JOURNAL = (FORMAT_1 / "record.jsonl").read_bytes()
ODD_VALUES = [None, True, -1, 0, 1, 14, 10**400, 1e300, -1e300, 1e-320, "", "nan", "inf", [], {}]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged")


def open_and_use(folder, draw=False):
    with contextlib.suppress(InputError):
        kept = Record(folder)
        with contextlib.suppress(InputError):
            found = replay(kept)
            assert found.feasible is None or (found.complete and found.reproduced)
            found.explanation = explain_link(kept, kept.testbed.links[0].name)
            print_replay(found)
        if draw:
            report(folder)


def change_one_value(lines, data):
    kind = data.draw(st.sampled_from(sorted({line["type"] for line in lines})))
    inside = data.draw(st.sampled_from([line for line in lines if line["type"] == kind]))
    places = []

    def walk(value):
        for key in value if isinstance(value, dict) else range(min(len(value), 6)):
            places.append((value, key))
            if isinstance(value[key], dict | list):
                walk(value[key])

    walk(inside)
    holder, key = data.draw(st.sampled_from(places))
    holder[key] = data.draw(st.sampled_from(ODD_VALUES))


@settings(max_examples=100)
@given(at=st.integers(0, len(JOURNAL)), gone=st.integers(0, 400), noise=st.binary(max_size=12))
def test_any_bytes(folder, at, gone, noise):
    (folder / "record.jsonl").write_bytes(JOURNAL[:at] + noise + JOURNAL[at + gone :])
    open_and_use(folder)


@settings(max_examples=120)
@given(st.data())
def test_any_value(folder, data):
    lines = read_lines(FORMAT_1)
    change_one_value(lines, data)
    write_lines(folder, lines)
    open_and_use(folder)


@settings(max_examples=3)
@given(st.data())
def test_any_value_in_the_report(folder, data):
    lines = read_lines(FORMAT_1)
    change_one_value(lines, data)
    write_lines(folder, lines)
    open_and_use(folder, draw=True)


@settings(max_examples=60)
@given(st.integers(JOURNAL.index(b"\n") + 1, len(JOURNAL) - 2))
def test_a_record_cut_anywhere_replays_up_to_the_cut(folder, size):
    (folder / "record.jsonl").write_bytes(JOURNAL[:size])
    found = replay(Record(folder))
    assert (found.reproduced, found.complete, found.feasible) == (True, False, None)
    assert set(found.selected) <= {"a12", "b12", "d12", "e12"}
    torn = b"\n" not in JOURNAL[size - 1 : size + 1]
    assert any("is torn" in warning for warning in found.warnings) == torn


@pytest.mark.parametrize(
    "saved",
    [JOURNAL.replace(b"\n", b"\r\n"), b"\xef\xbb\xbf" + JOURNAL, JOURNAL + b"\n\n", JOURNAL[:-1]],
    ids=["crlf", "bom", "blank lines", "no last newline"],
)
def test_a_journal_that_an_editor_saved_reads_the_same(tmp_path, saved):
    (tmp_path / "record.jsonl").write_bytes(saved)
    assert replay(Record(tmp_path / "record.jsonl")) == replay(Record(FORMAT_1))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "is empty"),
        (json.dumps({"format": 3, "all": "new"}).encode(), "has format 3.*upgrade"),
        (JOURNAL.replace(b'"stage"', b'"stage', 1), "line 2: is damaged"),
        (JOURNAL + JOURNAL, "belongs to another run"),
        (b"[" * 100_000, "line 1: is damaged"),
    ],
    ids=["empty", "newer", "damaged", "two runs", "nested"],
)
def test_refusals_name_the_cause(tmp_path, content, words):
    (tmp_path / "record.jsonl").write_bytes(content)
    with pytest.raises(InputError, match=words):
        Record(tmp_path)


@pytest.mark.parametrize("command", ["replay", "report"])
def test_a_folder_without_a_record_exits_2(cli, command):
    assert "holds no run record" in cli(command, "nowhere", status=2).stderr


def test_a_large_file_is_refused_unread(tmp_path):
    journal = old_record(tmp_path / "run") / "record.jsonl"
    os.truncate(journal, reader.MAX_JOURNAL_BYTES + 1)
    with pytest.raises(InputError, match="the limit is 4,096 MiB"):
        Record(journal)
    os.truncate(journal, reader.MAX_JOURNAL_BYTES)
    with pytest.raises(InputError, match="is over 64 MiB long"):
        Record(journal)


def test_a_pipe_is_refused_and_not_waited_on(tmp_path):
    os.mkfifo(tmp_path / "record.jsonl")
    with pytest.raises(InputError, match="not an ordinary file"):
        Record(tmp_path)


def test_a_changed_or_missing_matrix_is_named(tmp_path):
    record(tmp_path / "run", measured_room(tmp_path / "room"))
    matrix = tmp_path / "run/rss_mw.npy"
    matrix.write_bytes(matrix.read_bytes()[:-1] + b"x")
    with pytest.raises(InputError, match=r"rss_mw\.npy: is not the file"):
        Record(tmp_path / "run")
    matrix.unlink()
    with pytest.raises(InputError, match="copy the record's whole folder"):
        Record(tmp_path / "run")
