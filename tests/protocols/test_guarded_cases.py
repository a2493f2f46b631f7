"""``guarded`` in rooms whose answer is known, and on each back end and transport."""

import dataclasses
import json

import pytest
from msgspec.structs import replace

import sdrmaxlsp
from sdrmaxlsp.protocols.guarded.timetable import plan
from sdrmaxlsp.testbed.layouts import generate
from support.guarded_rooms import room, run_safely
from support.in_process import drivers_in_process

# "ab" is the strongest, and shuts out the two others, which could both be on.
BULLY = {"ab": -40, "cd": -60, "ef": -60, "ad": -55, "af": -55, "cb": -70, "eb": -70}
BULLY |= {"bd": -60, "bf": -60, "df": -70}


@pytest.mark.parametrize("seed", range(6))
def test_one_link_makes_way_for_two(seed):
    assert run_safely(room(["ab", "cd", "ef"], BULLY), seed).selected == ["cd", "ef"]


@pytest.mark.parametrize("seed", range(6))
def test_a_sender_that_hears_no_veto_cannot_break_the_schedule(seed):
    testbed = room(["ab", "cd"], {"ab": -60, "cd": -60, "c>b": -62})
    assert len(run_safely(testbed, seed).selected) == 1


def test_two_newcomers_whose_receivers_cannot_contend_do_not_veto_each_other_for_ever():
    testbed = room(["ab", "cd"], {"ab": -40, "cd": -60, "ad": -58, "cb": -75})
    assert len(run_safely(testbed).selected) == 1


def test_the_audit_catches_what_the_search_cannot_see():
    """With one phase both links join at once, unheard by each other, and stay."""
    testbed = room(["ab", "cd"], {"ab": -60, "cd": -60, "c>b": -65.6})
    result = run_safely(testbed, parameters={"phases": 1})
    assert result.selected == ["cd"]
    dropped = result.links["ab"]
    assert dropped.reason.endswith("(audit)")
    assert dropped.reading_dbm == pytest.approx(-65.6, abs=0.3)
    assert dropped.threshold_dbm == pytest.approx(-66.3, abs=0.3)


@pytest.mark.parametrize(("snr_db", "chosen"), [(6.01, ["ab"]), (5.99, [])])
def test_an_exact_detector_needs_no_guard(snr_db, chosen):
    assert run_safely(room(["ab"], {"ab": snr_db - 90}, ideal=True)).selected == chosen


def test_a_weak_link_sits_out_and_says_why():
    weak = run_safely(room(["ab", "cd"], {"ab": -60, "cd": -86})).links["cd"]
    assert weak.reason.startswith("not viable")
    assert weak.reading_dbm < weak.threshold_dbm


def test_a_link_with_no_way_back_is_left_out():
    result = run_safely(room(["ab", "cd"], {"ab": -60, "c>d": -60}))
    assert result.selected == ["ab"]
    assert result.links["cd"].reason.endswith("(call)")


def test_clipped_interference_is_never_taken_at_face_value():
    """Everything clips at 20 dBm, so that "ab" reads 0 dB of SINR where it has −20."""
    testbed = room(["ab", "cd"], {"ab": 25, "cd": 25, "c>b": 45})
    testbed = dataclasses.replace(testbed, channel=replace(testbed.channel, beta_db=-10))
    assert run_safely(testbed, parameters={"phases": 1}).selected == ["cd"]


def test_fading_is_noticed():
    result = run_safely(room(["ab"], {"ab": -50}, fading="rician"))
    assert any("fades from slot to slot" in warning for warning in result.warnings)


def test_a_margin_is_kept():
    testbed = room(["ab", "cd"], {"ab": -60, "cd": -60, "ad": -70, "cb": -70, "bd": -70})
    plain, careful = (run_safely(testbed, parameters={"margin_db": db}) for db in (0, 6))
    assert min(plain.sinr_db.values()) < 12 <= min(careful.sinr_db.values())


def test_every_link_has_its_evidence():
    result = run_safely(generate("uniform", 16, spacing_m=3))
    assert len({link.reason for link in result.links.values()}) >= 3
    for link in result.links.values():
        assert link.reason not in ("chosen", "not chosen")
        assert 0 <= link.slot < result.slots
        assert None not in (link.reading_dbm, link.threshold_dbm)


def test_stages_follow_the_timetable():
    timetable = plan(3, None, 2)
    assert list(dict.fromkeys(map(timetable.stage, range(timetable.stop)))) == [
        "links measure their own signal",
        "search: cycle 1 of 2",
        "search: cycle 2 of 2",
        "audit",
        "closing handshake",
    ]


def test_a_process_for_each_node_gives_the_same_outcomes():
    heard_dbm = {"ab": -50, "bc": -52, "cd": -50, "ac": -70, "ad": -75, "bd": -70}
    testbed = room(["ab", "cb", "ba", "cd", "dc"], heard_dbm)
    local, remote = (run_safely(testbed, 3, transport=name) for name in ("local", "zmq"))
    assert len(local.selected) == 2
    assert (local.links, local.slots_on_air) == (remote.links, remote.slots_on_air)


@pytest.mark.parametrize(
    ("radio", "options"),
    [
        ("sim", {"every_slot": True}),
        ("sim", {"duplex": "full", "power": "adaptive"}),
        ("sim-iq", {}),
        pytest.param("sim", {"emulate": "pluto", "transport": "local"}, marks=pytest.mark.pluto),
        pytest.param("sim", {"emulate": "usrp"}, marks=pytest.mark.usrp),
    ],
)
@drivers_in_process()
def test_back_ends(radio, options):
    testbed = room(["ab", "cd", "ef"], {pair: dbm - 10 for pair, dbm in BULLY.items()})
    nodes = [replace(node, radio=radio) for node in testbed.nodes]
    assert run_safely(dataclasses.replace(testbed, nodes=nodes), **options).selected == ["cd", "ef"]


def test_the_command_reaches_the_optimum_of_the_built_in_lab(cli):
    result = json.loads(
        cli("run", "--protocol", "guarded", "--transport", "local", "--json").stdout
    )
    assert result["feasible"]
    assert len(result["selected"]) == result["optimum"]["size"]


@pytest.mark.parametrize("wrong", [{"cycles": 0}, {"phases": 1.5}, {"guard": -1}, {"cycle": 3}])
def test_a_wrong_parameter_is_refused_by_name(wrong):
    with pytest.raises(sdrmaxlsp.InputError, match=next(iter(wrong))):
        sdrmaxlsp.run(protocol="guarded", parameters=wrong)


class TellsSpread(sdrmaxlsp.Protocol):
    def sender(self, end):
        end.report("spread", self.setting.spread)
        yield sdrmaxlsp.Transmit(0)


def test_every_node_knows_the_spread_that_the_radios_state():
    testbed = room(["ab"], {"ab": -60}, gain_jitter_db=1, window=100)
    result = sdrmaxlsp.run(testbed, protocol=TellsSpread, optimum=False)
    assert result.numbers["spread"]["ab"] == pytest.approx((0.259**2 + 0.01) ** 0.5, abs=1e-3)
