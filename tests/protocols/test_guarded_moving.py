"""``guarded`` in a room that moves, and beside an outside transmitter."""

import random
from statistics import fmean

import pytest

import sdrmaxlsp

NODES = [{"node": name, "x_m": x, "y_m": 0} for x, name in enumerate("abcd")]


def lab(folder, heard_dbm, links, **sim):
    rows = (f"{x},{y},{dbm}\n" for (a, b), dbm in heard_dbm.items() for x, y in ((a, b), (b, a)))
    (folder / "rss.csv").write_text("tx,rx,rss_dbm\n" + "".join(rows))
    return {
        "nodes": NODES,
        "links": [{"link": ends, "tx": ends[0], "rx": ends[1]} for ends in links],
        "channel": {"noise_dbm": -100, "beta_db": 6, "alpha": 3, "rss_1m_dbm": -40},
        "sim": {"rss": str(folder / "rss.csv"), **sim},
    }


def moving(folder, cross_dbm, swing_db):
    """Two links at −60 dBm. Every pair takes a new value each 0.1 s."""
    heard_dbm = {"ab": -60, "cd": -60, "ad": cross_dbm, "cb": cross_dbm, "ac": -70, "bd": -70}
    rng, lines = random.Random(0), ["time_s,tx,rx,rss_dbm\n"]
    for step in range(200):
        for (a, b), dbm in heard_dbm.items():
            now_dbm = rng.gauss(dbm, swing_db)
            lines += [f"{step / 10},{x},{y},{now_dbm:.2f}\n" for x, y in ((a, b), (b, a))]
    (folder / "walk.csv").write_text("".join(lines))
    return lab(folder, heard_dbm, ["ab", "cd"], rss_over_time=str(folder / "walk.csv"))


def runs(testbed, outage):
    testbed = sdrmaxlsp.load_testbed(testbed)
    return [
        sdrmaxlsp.run(
            testbed,
            protocol="guarded",
            parameters={"outage": outage, "cycles": 8, "sim.start_s": 2 * seed},
            optimum=False,
        )
        for seed in range(8)
    ]


def test_a_tight_pair_is_kept_only_if_its_outage_is_allowed(tmp_path):
    testbed = moving(tmp_path, -70, swing_db=2)
    bold, careful = runs(testbed, 0.5), runs(testbed, 0.001)
    assert sum(len(result.selected) for result in bold) >= 14
    assert fmean(share for result in bold for share in result.outage.values()) > 0.03
    assert [share for result in careful for share in result.outage.values()] == [0] * 8
    assert all(any("the room moves" in x for x in result.warnings) for result in careful)


@pytest.mark.parametrize(("weak_s", "warns"), [(1, False), (6, True)])
def test_a_link_that_fades_for_long_is_named(tmp_path, weak_s, warns):
    steps = (0, -60), (4, -97), (4 + weak_s, -60), (100, -60)
    walk = tmp_path / "walk.csv"
    walk.write_text("time_s,tx,rx,rss_dbm\n" + "".join(f"{s},c,d,{dbm}\n" for s, dbm in steps))
    testbed = lab(tmp_path, {"ab": -60, "cd": -60}, ["ab", "cd"], rss_over_time=str(walk))
    result = sdrmaxlsp.run(testbed, protocol="guarded", optimum=False)
    assert result.outage == pytest.approx({"ab": 0, "cd": weak_s / 10}, abs=0.01)
    assert any("next 10 s: cd for 60%; " in x for x in result.warnings) == warns
    assert any("under β for much" in x for x in result.warnings) == warns


def test_a_still_room_gets_no_margin(tmp_path):
    results = runs(moving(tmp_path, -67, swing_db=0), 1e-6)
    assert all(len(result.selected) == 2 and not result.warnings for result in results)


def test_fades_do_not_break_the_signalling_of_links_with_room_to_spare(tmp_path):
    assert sum(len(x.selected) for x in runs(moving(tmp_path, -95, swing_db=2), 0.1)) >= 14


@pytest.mark.parametrize("parameters", [{}, {"power_control": True}])
def test_the_audit_does_not_take_an_outside_transmitter_for_its_own_signal(tmp_path, parameters):
    def run(from_s):
        trace = tmp_path / f"{from_s}.csv"
        trace.write_text(f"time_s,power_dbm\n0,-130\n0.01,-130\n{from_s},-83\n1000,-83\n")
        testbed = lab(tmp_path, {"ab": -80}, ["ab"], interference=[{"trace": str(trace)}])
        return sdrmaxlsp.run(testbed, protocol="guarded", parameters=parameters, optimum=False)

    quiet = run(from_s=900)
    assert quiet.selected == ["ab"]
    # The audit, the closing and the check on the air take the last 0.3 s. It leaves 3 dB.
    result = run(from_s=quiet.over_time.time_s[0] - quiet.outage_s / 200 - 0.3)
    assert result.selected == []
    assert result.links["ab"].reason.endswith("(audit)")
