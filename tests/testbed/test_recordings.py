"""Traces, sweeps and channels over time: nothing that a file holds is dropped in silence."""

import gzip
from pathlib import Path

import numpy as np
import pytest

import sdrmaxlsp
from sdrmaxlsp import InputError
from sdrmaxlsp.calibration.files import text
from sdrmaxlsp.model.units import to_db
from support.cells import cells

FORMS = Path(__file__).parents[1] / "support" / "forms"
PAIRS = "time_s,tx,rx,rss_dbm\n"


@pytest.fixture
def traced(tmp_path):
    def load(content, **keys):
        (path := tmp_path / f"trace{len(list(tmp_path.iterdir()))}.csv").write_text(content)
        return sdrmaxlsp.load_testbed(
            cells(1, sim={"interference": [{"trace": str(path), **keys}]})
        )

    return load


@pytest.fixture
def moved(tmp_path):
    def load(content):
        data = content if isinstance(content, bytes) else content.encode()
        (path := tmp_path / "moving.csv").write_bytes(data)
        return sdrmaxlsp.load_testbed(cells(1, sim={"rss_over_time": str(path)}))

    return load


def steady(dbm):
    return "time_s,power_dbm\n" + "".join(f"{n},{dbm}\n" for n in range(20))


def heard_dbm(testbed, edges_s, at_hz=2.45e9):
    band_hz = at_hz + 0.2e6, at_hz + 0.8e6
    heard_mw = testbed.recordings.outside_mw(np.array([0]), np.array(edges_s, float), band_hz)
    return 10 * np.log10(heard_mw[0] + 1e-30)


@pytest.mark.parametrize("dbm", [-95, -88, -76])
def test_a_steady_interferer_lowers_the_sinr(traced, dbm):
    result = sdrmaxlsp.run(traced(steady(dbm)), protocol="all-on")
    assert result.sinr_db["a0"] == pytest.approx(-55 - 30 * np.log10(2) - dbm, abs=0.5)
    assert any("as interference, not as the recorder's noise" in x for x in result.warnings)


def test_a_floor_near_the_noise_is_taken_off_and_only_a_doubtful_one_is_mentioned(traced):
    same, other = traced(steady(-99.5)), traced(steady(-97))
    assert heard_dbm(same, [0, 9]) < -200 and heard_dbm(other, [0, 9]) < -200
    assert not same.notes and "if it is interference, set floor_dbm = -100" in other.notes[0]


@pytest.mark.parametrize(("dbm", "floor_dbm", "heard"), [(-80, -80, False), (-97, -100, True)])
def test_the_advice_on_a_floor_works(traced, dbm, floor_dbm, heard):
    assert f"floor_dbm = {floor_dbm}" in traced(steady(dbm)).notes[0]
    testbed = traced(steady(dbm), floor_dbm=floor_dbm)
    assert not testbed.notes and (heard_dbm(testbed, [0, 9]) > -101) == heard


@pytest.mark.parametrize(
    ("head", "times"),
    [
        ("time_s,power_dbm\ns,", ("0", "2")),
        ("time,power\n[ms],[dBm]", ("0", "2000")),
        ("Time (µs),RSSI", ("0", "2e6")),
        ("time_ms,power_dbm", ("0", "2000")),
        ("time,power_dbm", ("0 s", "2000 ms")),
        ("timestamp,rssi", ("2025-03-04 23:59:59", "2025-03-05T00:00:01")),
    ],
)
def test_times_are_read_in_their_unit(traced, moved, head, times):
    trace = traced(f"{head}\n{times[0]},-100\n{times[1]},-60\n").recordings.traces[0]
    assert trace.edges_s == pytest.approx([0, 2, 4])
    head = head.replace("power_dbm", "rss_dbm").replace(",", ",tx,rx,", 1).split("\n")
    units = "".join(row.replace(",", ",-,-,") + "\n" for row in head[1:])
    rows = "".join(f"{time},a0tx,a0rx,-60\n" for time in times)
    assert moved(f"{head[0]}\n{units}{rows}").recordings.moving.times_s == pytest.approx([0, 2])


def test_milliseconds_since_1970_are_not_taken_for_seconds(traced):
    rows = ",rssi\n1741082400000,-100\n1741082402000,-60\n"
    with pytest.raises(InputError, match="as time_ms"):
        traced("timestamp" + rows)
    assert traced("time_ms" + rows).recordings.traces[0].edges_s == pytest.approx([0, 2, 4])


def test_two_powers_for_one_time_and_pair_are_averaged_with_a_note(moved):
    testbed = moved(PAIRS + "1,a0tx,a0rx,-60\n0,a0tx,a0rx,-50\n1,a0rx,a0tx,-40\n1,a0tx,a0rx,-70\n")
    assert 10 * np.log10(testbed.recordings.moving.powers_mw) == pytest.approx([-50, -65, -40])
    assert "line 5: a pair has another power for the same time" in testbed.notes[0]


def test_rows_that_stand_twice_change_nothing(moved):
    testbed = moved(PAIRS + "0,a0tx,a0rx,-50\n1,a0tx,a0rx,-60\n" * 2)
    assert testbed.recordings.moving.period_s == 2 and not testbed.notes


def test_an_empty_power_is_named(moved):
    (note,) = moved(PAIRS + "0,a0tx,a0rx,-50\n1,a0tx,a0rx,\n2,a0tx,a0tx,\n3,a0tx,a0rx,-6\n").notes
    assert "line 3: there is no power, so the pair keeps its last one" in note


def long_rows(count=2000):
    return [f"{n / 8:.3f},a0tx,a0rx,{-50 - n % 37 / 4:.2f}\n" for n in range(count)]


@pytest.mark.parametrize("block_bytes", [5000, 12_345])
@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda table: gzip.compress(table.encode()),
        lambda table: table.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda table: table.replace("\n", "\r\r\n").encode(),
        lambda table: table.replace(",", ";").replace(".", ",").encode(),
        lambda table: table.encode("utf-16"),
    ],
)
def test_a_table_in_parts_reads_as_a_whole_one(moved, monkeypatch, save, block_bytes):
    rows = long_rows()
    rows[1500] = "187.500,a0tx,a0rx,\n"
    data = save("Lab 2\n" + PAIRS + "".join(rows) + "\nSaved by the logger\n")
    whole = moved(data)
    monkeypatch.setattr(text, "BLOCK_BYTES", block_bytes)
    parts = moved(data)
    assert parts.notes == whole.notes and any("line 1503: there" in x for x in parts.notes)
    for name, column in whole.recordings.arrays().items():
        assert len(column) == 1999 and np.array_equal(parts.recordings.arrays()[name], column)


def test_a_damaged_row_at_the_end_of_a_part_is_no_footer(moved, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 5000)
    at = (PAIRS + "".join(long_rows()))[:5000].count("\n") - 1
    rows = long_rows()
    rows[at] = "the logger was started again here\n"
    with pytest.raises(InputError, match=f"line {at + 2}:"):
        moved(PAIRS + "".join(rows))


def test_a_sweep_is_the_sum_of_the_bins_in_the_channel(traced):
    testbed = traced((FORMS / "sweep_trace.csv").read_text(), floor_dbm=-300)
    levels_dbm = heard_dbm(testbed, np.arange(11) / 10)
    assert levels_dbm[[2, 3, 7]] == pytest.approx([-67.5, -67.2, -68.1], abs=0.06)
    assert np.delete(levels_dbm, [2, 3, 7]) == pytest.approx([-101] * 7, abs=1.1)
    # The rest of the band is there too, for a scan or another channel.
    assert list(heard_dbm(testbed, np.arange(4) / 10, 2442e6) > -60) == [True, False, False]


def test_a_run_meets_the_bursts_of_a_sweep():
    result = sdrmaxlsp.run(FORMS / "testbed_sweep_trace.toml", protocol="all-on")
    assert result.band.busy_share == pytest.approx(0.3, abs=0.12)
    assert not any("sweep_trace" in warning for warning in result.warnings)


def sweep_row(when, low_mhz, high_mhz, bins_db, repeated=0):
    width_hz = (high_mhz - low_mhz) * 1e6 / len(bins_db)
    cells = ", ".join(map(str, [*bins_db, *bins_db[-1:] * repeated]))
    return f"{when}, {low_mhz * 1e6:.0f}, {high_mhz * 1e6:.0f}, {width_hz:.2f}, 20, {cells}\n"


def test_rtl_powers_repeated_bin_is_not_counted_and_midnight_passes(traced):
    rows = [
        sweep_row(when, low_mhz, low_mhz + 2, [-110, -110, -110, last], repeated=1)
        for when, last in (("2025-03-04, 23:59:55", -60), ("2025-03-05, 00:00:05", "-inf"))
        for low_mhz in (2448, 2450)
    ]
    testbed = traced("".join(rows), floor_dbm=-300)
    assert heard_dbm(testbed, [0, 10, 20]) == pytest.approx([-60, -110 + to_db(3)], abs=0.01)


def test_hackrf_sweeps_that_share_a_time_are_spread_and_may_straddle_two(traced):
    rows = [
        sweep_row(f"2025-03-04, 10:00:00.{(2 * n + half) // 5}00000", low, low + 5, [-90 + n] * 5)
        for n in range(9)
        for half, low in enumerate((2445, 2450))
    ]
    trace = traced("".join(rows), floor_dbm=-300, band_hz=[2449e6, 2451e6]).recordings.traces[0]
    assert 10 * np.log10(trace.powers_mw) == pytest.approx(np.arange(9) - 90 + to_db(2))
    assert trace.edges_s[:6] == pytest.approx([0, 0.1 / 3, 0.2 / 3, 0.1, 0.15, 0.2])


def test_a_sweep_that_was_cut_short_loses_only_its_end(traced):
    testbed = traced((FORMS / "sweep_trace.csv").read_text()[:-130])
    assert len(testbed.recordings.traces[0].powers_mw) == 9
    assert "left out the last row" in testbed.notes[0] and "line 37" in testbed.notes[1]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (" 24", " 9", "listens from 2449 to 2451 MHz, which these sweeps of 940 to 960 MHz"),
        (", -102.67, -104.20", "", "line 2: there are 3 bins, but the frequencies call for 5"),
        ("-102.67, -104.20", "nan, -104.20", "line 2: 'nan' is no power"),
        ("10:00:00.25", "09:00:00.25", "line 9: the clock goes back"),
    ],
)
def test_a_bad_sweep_is_refused(traced, old, new, words):
    with pytest.raises(InputError, match=words):
        traced((FORMS / "sweep_trace.csv").read_text().replace(old, new))
