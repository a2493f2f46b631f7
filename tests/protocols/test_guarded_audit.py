"""``guarded``'s audit beside one burst from outside. Noise is 1 mW, β is 4, a slot is 10 ms."""

import itertools

import msgspec
import pytest

from sdrmaxlsp.protocols.guarded import Guarded, GuardedOptions
from support.scripted import SENSOR, play, setting

RADIO = msgspec.structs.replace(SENSOR, spread=0.04)
SIGNAL_MW = 400.0


def air(protocol, link, sinr):
    """What a member's receiver reads. The other link is heard only in the audit."""
    table, rest_mw = protocol.timetable, SIGNAL_MW / sinr
    audit, greeting = table.audit, range(8 * link, 8 * link + 4)
    alone = [*greeting, table.closing(link) + 1]
    if table.power:
        turns = table.power.turns
        alone += [turns.first_slot(sweep, link) + 2 for sweep in range(turns.sweeps)]
        alone += table.solo(link)
    else:
        own = table.rounds[0]
        alone += [own.call, own.trial, own.claim, own.hold]
    heard = dict.fromkeys(alone, 1 + SIGNAL_MW) | dict.fromkeys(audit.all_on, SIGNAL_MW + rest_mw)
    if table.power:  # It has turned down by 20 dB.
        heard |= dict.fromkeys(greeting, 1 + 100 * SIGNAL_MW)
    shared = {*audit.silent_slots(link)} - {*audit.silent_slots(1 - link)}
    return heard | dict.fromkeys(shared, rest_mw)


def passes(protocol, link, heard):
    return play(protocol, heard, "receiver", link=link, sensor=RADIO)[0].outcome.chosen


def fooled_by(edition, lengths, **options):
    """The lengths of the bursts that get a link through which is 1 dB under β."""
    protocol = Guarded(setting(links=2, edition=edition), GuardedOptions(cycles=1, **options))
    audit, found = protocol.timetable.audit, set()
    for link in (0, 1):
        assert passes(protocol, link, air(protocol, link, sinr=5))
        quiet = air(protocol, link, sinr=3.2)
        for length, burst_mw in itertools.product(lengths, (130, 1000)):
            for first in range(audit.start - length + 1, audit.stop):
                burst = {n: quiet.get(n, 1) + burst_mw for n in range(first, first + length)}
                if passes(protocol, link, quiet | burst):
                    found.add(length)
    return found


@pytest.mark.parametrize("options", [{}, {"power_control": True}])
def test_no_burst_gets_a_link_under_beta_through(options):
    assert not fooled_by(3, [2, 6, 10, 15], **options)


def test_such_a_burst_fooled_the_second_edition():
    assert fooled_by(2, [10, 15]) == {10, 15}


@pytest.mark.parametrize("options", [{}, {"power_control": True}])
def test_a_transmitter_in_step_with_the_audit_cannot_add_to_the_signal(options):
    protocol = Guarded(setting(links=2, edition=3), GuardedOptions(cycles=1, **options))
    heard = air(protocol, 0, sinr=3.2)
    assert not passes(protocol, 0, heard | dict.fromkeys(protocol.timetable.audit.all_on, 3000))


def test_a_burst_that_fills_both_the_greeting_and_the_audit_counts_as_interference():
    protocol = Guarded(setting(links=2, edition=3), GuardedOptions(cycles=1))
    heard, audit = air(protocol, 0, sinr=3.2), protocol.timetable.audit
    for slot in (*range(4), *range(audit.stop - 10, audit.stop)):
        heard[slot] = heard.get(slot, 1) + 130
    outcome = play(protocol, heard, "receiver", sensor=RADIO)[0].outcome
    assert not outcome.chosen and outcome.reason.endswith("(audit)")
