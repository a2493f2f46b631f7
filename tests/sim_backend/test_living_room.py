"""A room that moves and a band with others in it, at every depth."""

import numpy as np
import pytest
import tomlkit

import sdrmaxlsp
from sdrmaxlsp import InputError, Listen, Protocol, Sense, Transmit
from sdrmaxlsp.model.units import to_db
from support.cells import cells

SIGNAL_DBM = -55 - 30 * np.log10(2)
DEPTHS = [
    pytest.param("sim", {}, id="sim"),
    pytest.param("sim", {"transport": "zmq"}, id="sim-zmq"),
    pytest.param("sim-iq", {}, id="sim-iq"),
    pytest.param("sim", {"emulate": "pluto"}, id="pluto-zmq", marks=pytest.mark.pluto),
]


def room(folder, sizes=(1,), trace=None, moving=None, radio="sim", sim=(), **interferer):
    """``trace`` is a power for each millisecond, and ``moving`` is rows of time and power."""
    testbed = cells(*sizes, sim=dict(sim))
    for node in testbed["nodes"]:
        node["radio"] = radio
    if trace is not None:
        rows = "".join(f"{ms / 1000},{dbm}\n" for ms, dbm in enumerate(trace))
        (folder / "trace.csv").write_text("time_s,power_dbm\n" + rows)
        testbed["sim"]["interference"] = [{"trace": "trace.csv", **interferer}]
    if moving:
        rows = "".join(f"{time_s},a0tx,a0rx,{dbm}\n" for time_s, dbm in moving)
        (folder / "moving.csv").write_text("time_s,tx,rx,rss_dbm\n" + rows)
        testbed["sim"]["rss_over_time"] = "moving.csv"
    (path := folder / "lab.toml").write_text(tomlkit.dumps(testbed))
    return path


def bursts(dbm, on_ms=3, every_ms=10):
    return [dbm if ms % every_ms < on_ms else -120 for ms in range(1000)]


@pytest.mark.parametrize(("radio", "options"), DEPTHS)
def test_sinr_is_between_bursts_and_outage_counts_them(tmp_path, radio, options):
    path = room(tmp_path, trace=bursts(-60), radio=radio)
    result = sdrmaxlsp.run(path, protocol="all-on", outage_s=1, **options)
    assert result.sinr_db == {"a0": pytest.approx(SIGNAL_DBM + 100, abs=1)}
    assert result.outage == {"a0": pytest.approx(0.33, abs=0.08)}
    assert result.band.busy_share == pytest.approx(0.33, abs=0.08)
    assert any("band was busy" in warning for warning in result.warnings)


@pytest.mark.parametrize(("radio", "options"), DEPTHS)
def test_the_channel_follows_its_recording(tmp_path, radio, options):
    moving = [(second / 2, -96 if second % 4 == 3 else -70) for second in range(400)]
    path = room(tmp_path, moving=moving, radio=radio)
    result = sdrmaxlsp.run(path, protocol="all-on", outage_s=4, **options)
    assert result.outage == {"a0": pytest.approx(0.25, abs=0.1)}
    assert max(result.over_time.median_db["a0"]) == pytest.approx(30, abs=1)


def test_a_run_begins_at_start_s(tmp_path):
    path = room(tmp_path, moving=[(0, -70), (100, -80), (200, -80)], sim={"start_s": 120})
    assert sdrmaxlsp.run(path, protocol="guarded").sinr_db["a0"] == pytest.approx(20, abs=0.5)


@pytest.mark.parametrize("where", [{"band_hz": [5.1e9, 5.2e9]}, {"offset_db": -70}])
def test_a_band_that_is_quiet_here_costs_nothing(tmp_path, where):
    still = sdrmaxlsp.run(room(tmp_path), protocol="guarded")
    result = sdrmaxlsp.run(room(tmp_path, trace=bursts(-60), **where), protocol="guarded")
    assert (result.band, result.outage, result.warnings) == (None, {"a0": 0}, still.warnings)
    assert result.slots_on_air == still.slots_on_air


def test_only_the_named_nodes_hear_an_interferer(tmp_path):
    path = room(tmp_path, (1, 1), trace=bursts(-60), nodes=["b0rx"])
    result = sdrmaxlsp.run(path, protocol="all-on")
    assert result.outage == {"a0": 0, "b0": pytest.approx(0.3, abs=0.05)}


def test_interference_that_begins_during_a_run_is_noticed(tmp_path):
    class Long(Protocol):
        def sender(self, end):
            for slot in range(300):
                yield Transmit(slot)

    path = room(tmp_path, trace=[-120] * 1500 + bursts(-60) + [-120] * 9000)
    assert any("began during the run" in x for x in sdrmaxlsp.run(path, protocol=Long).warnings)


def test_bursts_that_begin_after_the_protocol_are_reported(tmp_path):
    path = room(tmp_path, trace=[-120] * 600 + bursts(-60) * 20)
    result = sdrmaxlsp.run(path, protocol="all-on", outage_s=2)
    assert result.outage["a0"] > 0.1 and result.band.busy_share > 0.1


@pytest.mark.parametrize("on_ms", [95, 100])
def test_an_interferer_that_hardly_pauses_is_not_taken_for_the_recorders_noise(tmp_path, on_ms):
    result = sdrmaxlsp.run(room(tmp_path, trace=bursts(-60, on_ms, 100)), protocol="all-on")
    assert result.outage["a0"] > 0.9
    assert any("not as the recorder's noise" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("assumes", "always", "heard"), [(False, False, True), (True, True, True), (True, False, False)]
)
def test_a_reading_in_a_silent_slot_is_taken_unless_waived(tmp_path, assumes, always, heard):
    class Silent(Protocol):
        assumes_silence = assumes

        def sender(self, end):
            for slot in range(40):
                end.report("dbm", to_db((yield Sense(slot, always))))
            end.report("heard", bool((yield Listen(range(40, 45), 1e-8, always=heard))))

    # The interferer comes on after the quiet check, and never pauses.
    path = room(tmp_path, trace=[-120] * 300 + [-70] * 1700, sim={"slot_s": 0.01})
    result = sdrmaxlsp.run(path, protocol=Silent, out=tmp_path / "r")
    assert result.numbers["dbm"]["a0"] == pytest.approx(-70 if heard else -100, abs=1)
    assert result.numbers["heard"]["a0"] == heard
    assert {row["taken"] for row in sdrmaxlsp.load_record(result.record)} == {heard}
    assert sdrmaxlsp.replay(result.record, Silent).reproduced


def test_a_record_needs_none_of_the_recordings_files(tmp_path):
    path = room(tmp_path, (2, 1), trace=bursts(-60), moving=[(0, -66), (1, -64), (2, -65)])
    result = sdrmaxlsp.run(path, protocol="guarded", out=tmp_path / "r")
    for file in tmp_path.glob("*.csv"):
        file.unlink()
    assert sdrmaxlsp.replay(result.record).reproduced
    assert "busy" in (tmp_path / sdrmaxlsp.report(result.record).report).read_text()


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("trace.csv", "time_s,power_dbm\n0,-90\n", "two readings"),
        ("trace.csv", "time_s,power_dbm\n0,-90\n1,-80\n1,-70\n", "line 4: time_s is that of"),
        ("trace.csv", "time_s,power_dbm\n-1,-90\n1,-80\n", "line 2: give a time"),
        ("moving.csv", "time_s,tx,rx,rss_dbm\n0,a0tx,zz,-60\n", "line 2: unknown node 'zz'"),
        ("moving.csv", "time_s,tx,rx,rss_dbm\n0,a0tx,a0tx,-60\n", "to itself"),
    ],
)
def test_a_bad_recording_is_refused_by_its_line(tmp_path, name, text, words):
    path = room(tmp_path, trace=bursts(-60), moving=[(0, -66)])
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=words):
        sdrmaxlsp.load_testbed(path)
