"""The parts of ``planned``, each alone."""

import itertools
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdrmaxlsp.protocols.frame import MOST_FRAMES, Frame, in_order, keep
from sdrmaxlsp.protocols.planned import decibels
from sdrmaxlsp.protocols.planned.demand import Rate
from sdrmaxlsp.protocols.planned.election import Ballot, Election
from sdrmaxlsp.protocols.planned.messages import MOST_LINKS, Note, Plan, Report, ballot_in
from sdrmaxlsp.protocols.planned.timetable import Timetable

quick = settings(max_examples=40, deadline=None, derandomize=True)
sizes = st.integers(1, MOST_LINKS), st.integers(20, 1600)


@quick
@given(*sizes)
def test_every_slot_has_one_use(links, packet_bytes):
    timetable, slot = Timetable(links, packet_bytes, None), 0
    for period in map(timetable.period, range(7)):
        for part in period[1:]:
            assert part.start == slot
            slot = part.stop
        assert timetable.period_at(period.start) == timetable.period_at(slot - 1) == period
    assert len(period.data_slots) + timetable.control_slots == timetable.period_slots < 2**16


def test_the_default_period_is_short_unless_control_would_take_over_an_eighth():
    timetables = [Timetable(links, 1000, None) for links in (6, 22, 25, 100)]
    assert [one.period_slots for one in timetables] == [11 * 15, 11 * 47, 520, 8 * 206]


@quick
@given(*sizes)
def test_the_longest_plan_and_report_fit_their_slots_and_survive_padding(links, packet_bytes):
    timetable, everyone = Timetable(links, packet_bytes, None), 2**links - 1
    for count in 1, timetable.most_sets:
        plan = Plan(2**32 - 1, links - 1, everyone, 1, (everyone,) * count, (65535,) * count)
        room = timetable.plan_slots * packet_bytes
        assert Plan.unpack(plan.pack(links).ljust(room, b"\0")[:room], links) == plan
    for arrived in 0, 2**timetable.window - 1:
        report = Report(Note(3, 2, 1), 9, links - 1, links, 0, True, 0.5, b"ab" * links, arrived)
        room = timetable.report_slots * packet_bytes
        data = report.pack().ljust(room, b"\0")[:room]
        assert Report.unpack(data, links) == report and ballot_in(data) == (links - 1, links)


@quick
@given(st.lists(st.integers(1, 60), min_size=1, max_size=12))
def test_a_sets_turns_are_spread_over_the_frame(turns):
    order = in_order(turns)
    for number, count in enumerate(turns):
        slots = [slot for slot, its in enumerate(order) if its == number]
        assert len(slots) == count
        assert max(np.diff(slots), default=0) <= len(order) / count + len(turns)


@quick
@given(st.integers(1, 7), st.floats(0, 0.9), st.integers(0, 999))
def test_where_all_are_in_range_no_losses_bring_two_leaders(links, loss, seed):
    rng, leader = random.Random(seed), None
    voters = [Election(link, links, None) for link in range(links)]
    for _ in range(12):
        ballots = [
            Ballot(one.vote(leader if rng.random() > loss else None), one.reach) for one in voters
        ]
        for link, one in enumerate(voters):
            heard = {n: x for n, x in enumerate(ballots) if n == link or rng.random() > loss}
            one.count(heard, set(range(links)))
        leaders = [n for n, one in enumerate(voters) if one.leads_all() or one.leads_neighbours()]
        assert len(leaders) <= 1 and (leaders or loss)
        leader = leaders[0] if leaders else None


def test_a_rate_is_a_long_mean_until_it_changes():
    rng, rate, offered, changes = np.random.default_rng(0), Rate(), 0, []
    for period in range(1, 41):
        offered += int(rng.poisson(50 if period <= 30 else 150))
        changes += [period] * rate.note(500 * period, offered % 2**32)
        if period == 30:
            assert rate.per_slot == pytest.approx(0.1, rel=0.08)
    assert changes == [31] and rate.per_slot == pytest.approx(0.3, rel=0.08)


def test_the_table_of_decibels_agrees_with_the_logarithm():
    powers = np.geomspace(0.011, 1e20, 999)
    levels_db = (decibels.steps_of(powers) - decibels.NOISE) / decibels.STEPS_PER_DB
    assert levels_db == pytest.approx(10 * np.log10(powers), abs=0.032)


def test_a_long_run_keeps_every_change_and_loses_no_time():
    frames, changes = [], range(0, 1000, 37)
    for slot in range(1000):
        keep(frames, Frame(slot, slot + 1, 0, [[0]], [1], "losses" * (slot in changes)))
    assert len(frames) == MOST_FRAMES and frames[-1].slot == 999
    assert [frame.slot for frame in frames if frame.reason] == list(changes)
    assert all(one.stop == after.slot for one, after in itertools.pairwise(frames))
