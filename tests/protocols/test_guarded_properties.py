"""What holds for ``guarded`` on any channel: it is feasible, and both ends agree."""

import dataclasses
import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

import sdrmaxlsp
from sdrmaxlsp.agent.loader import load_protocol
from sdrmaxlsp.jobs.run.programs import setting_of
from sdrmaxlsp.model.layout import Link
from sdrmaxlsp.protocols.constants import MaxLspOptions
from sdrmaxlsp.protocols.guarded.audit import Audit, plane_order
from sdrmaxlsp.protocols.guarded.timetable import plan
from sdrmaxlsp.protocols.maxlsp import MaxLsp
from sdrmaxlsp.records.result import RunOptions
from sdrmaxlsp.testbed.definition import SimSettings
from sdrmaxlsp.testbed.layouts import CHANNEL, KINDS, draw_links, generate
from support.guarded_rooms import lopsided, run_safely, share_of_optimum

seeds = st.integers(0, 10_000)


@settings(max_examples=60)
@given(
    kind=st.sampled_from(sorted(KINDS.keys() - {"d2d"})),
    links=st.integers(1, 10),
    seed=seeds,
    beta_db=st.sampled_from([-5.0, 0.0, 6.0, 15.0]),
    noise_dbm=st.sampled_from([-90.0, -55.0]),
    asymmetry_db=st.sampled_from([0.0, 3.0, 12.0]),
    ideal=st.booleans(),
)
def test_any_layout_is_feasible(kind, links, seed, beta_db, noise_dbm, asymmetry_db, ideal):
    channel = replace(CHANNEL, beta_db=beta_db, noise_dbm=noise_dbm)
    testbed = generate(
        kind, links, seed, spacing_m=3, channel=channel, sim=SimSettings(ideal=ideal)
    )
    run_safely(lopsided(testbed, asymmetry_db, seed), seed)


@settings(max_examples=40)
@given(
    pairs=st.lists(
        st.sampled_from(list(itertools.permutations(range(6), 2))),
        min_size=2,
        max_size=8,
        unique=True,
    ),
    beta_db=st.sampled_from([-15.0, -3.0, 6.0]),
    seed=seeds,
)
def test_links_that_share_a_node_are_never_both_chosen(pairs, beta_db, seed):
    lab = generate("uniform", 3, seed, channel=replace(CHANNEL, beta_db=beta_db))
    names = [node.name for node in lab.nodes]
    links = [Link(f"{tx}-{rx}", names[tx], names[rx]) for tx, rx in pairs]
    result = run_safely(lab.with_links(links), seed)
    nodes = [node for name in result.selected for node in name.split("-")]
    assert len(nodes) == len(set(nodes)) > 0


@pytest.mark.parametrize(
    ("sim", "asymmetry_db", "least"),
    [
        ({}, 0, 0.92),
        ({"ideal": True}, 0, 0.95),
        ({}, 5, 0.85),
        ({"min_level_db": 0, "max_level_db": 0}, 0, 0.85),
        ({"gain_step_db": 10}, 0, 0.85),
        ({"window": 64}, 0, 0.75),
        ({"fading": "rician"}, 0, 0.6),
    ],
    ids=["plain", "ideal", "asymmetry", "one gain", "coarse gains", "poor detector", "fading"],
)
def test_it_comes_close_to_the_optimum(sim, asymmetry_db, least):
    labs = [generate("uniform", 10, n, spacing_m=3, sim=SimSettings(**sim)) for n in range(8)]
    assert share_of_optimum(lopsided(x, asymmetry_db, n) for n, x in enumerate(labs)) >= least


def test_distant_links_share_phases():
    result = run_safely(generate("grid", 49, spacing_m=30), parameters={"cycles": 4})
    assert len(result.selected) >= 45 > 3 * result.constants["phases"]


@pytest.mark.parametrize("name", ["iotlab-strasbourg", "patwari-office-44"])
def test_measured_rooms(shared_data, name):
    room = sdrmaxlsp.load_testbed(shared_data / "rooms" / name / "testbed.toml")
    assert share_of_optimum(draw_links(room, len(room.links), n) for n in range(3)) >= 0.9


def test_lengths_and_the_law_play_no_part():
    testbed = lopsided(generate("uniform", 8, spacing_m=3), 2, 0)
    moved = [replace(node, x_m=3.0**row, y_m=0.0) for row, node in enumerate(testbed.nodes)]
    wrong_law = replace(CHANNEL, alpha=1.1, rss_1m_dbm=-99)
    one = run_safely(testbed)
    other = run_safely(dataclasses.replace(testbed, nodes=moved, channel=wrong_law))
    assert (one.sinr_db, one.slots_on_air) == (other.sinr_db, other.slots_on_air)


@pytest.mark.parametrize("links", range(1, 21))
def test_a_small_lab_takes_fewer_slots_than_maxlsp_with_one_class(links):
    setting = setting_of(generate("grid", links, shortest_m=1, longest_m=1), RunOptions())
    assert (
        load_protocol("guarded").build(setting, {}).slots < MaxLsp(setting, MaxLspOptions()).slots
    )


@pytest.mark.parametrize("links", [1, 9, 10, 26, 50, 150])
def test_any_two_links_are_silent_together_in_exactly_one_audit_slot(links):
    audit = Audit(100, plane_order(links))
    silent = [audit.silent_slots(number) for number in range(links)]
    for slots in silent:
        assert slots == sorted(set(slots))
        assert len(slots) == audit.order + 1
        assert {*slots} <= {*range(audit.start, audit.stop)} - {*audit.all_on}
    assert all(len({*one} & {*other}) == 1 for one, other in itertools.combinations(silent, 2))


@pytest.mark.parametrize("links", [2, 8, 9, 300])
def test_no_two_links_have_the_same_code(links):
    for now in plan(links, None, 2).rounds:
        assert len({now.code_of(number) for number in range(links)}) == links
