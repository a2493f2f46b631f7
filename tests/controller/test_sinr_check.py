"""The check on the air, against rooms whose SINRs are known."""

import pytest

from sdrmaxlsp.controller import receivers
from sdrmaxlsp.controller.sinr_check import NO_SIGNAL_DB, Measurement, measure_sinr
from sdrmaxlsp.model.units import from_db, to_db
from sdrmaxlsp.records.verdicts import sinr_warnings
from sdrmaxlsp.testbed.opening import open_radios
from support.guarded_rooms import room


def check(testbed, seed=0, **options):
    """Measure with every link on."""
    links = dict(enumerate(zip(testbed.senders.tolist(), testbed.receivers.tolist(), strict=True)))
    with open_radios(testbed, seed=seed) as radios:
        quiet = receivers.measure_quiet(radios)
        trims = receivers.nominal_trims(radios.infos, quiet, from_db(-90))
        return list(measure_sinr(radios, links, trims, quiet.median, **options).values())


def sinr_db(signal_dbm, *others_dbm):
    return signal_dbm - to_db(sum(map(from_db, (-90, *others_dbm))))


def test_every_other_link_counts_as_interference():
    heard = {"ab": -50, "cd": -60, "ef": -70, "c>b": -65, "e>b": -68, "a>d": -75}
    found = check(room(["ab", "cd", "ef"], heard, ideal=True))
    expected = [sinr_db(-50, -65, -68), sinr_db(-60, -75), 20]
    assert [one.sinr_db for one in found] == pytest.approx(expected)
    assert [len(one.rest) for one in found] == [3, 3, 3]


def test_a_signal_far_under_the_interference_is_measured_alone():
    weak, strong = check(room(["ab", "cd"], {"ab": -75, "cd": -50, "c>b": -50}))
    assert weak.sinr_db == pytest.approx(-25, abs=0.5)
    assert weak.alone and not strong.alone


def test_fading_takes_rounds_until_the_error_is_small():
    testbed = room(["ab", "cd"], {"ab": -50, "cd": -50, "c>b": -62}, fading="rician")
    one = check(testbed)[0]
    assert 40 <= len(one.rest) < 400 and 0.15 < one.error_db <= 0.2
    assert one.sinr_db == pytest.approx(12, abs=0.6)


def test_a_link_close_to_beta_is_measured_for_longer_and_flagged():
    testbed = room(["ab"], {"ab": -70})
    (far,), (close,) = check(testbed, beta_db=6), check(testbed, beta_db=20)
    assert len(far.rest) == 3 and 20 < len(close.rest) <= 100
    assert sinr_warnings(6, {"ab": far}) == []
    assert "within measurement error" in sinr_warnings(close.sinr_db, {"ab": close})[0]


def test_the_standard_error_joins_those_of_signal_and_rest():
    one = Measurement(1.0, total=[99.0, 105.0], rest=[1.92, 2.08])
    assert (one.sinr_db, one.error_db) == pytest.approx((to_db(50), to_db(1.05)))


def test_a_clipped_signal_is_measured_turned_down_and_clipped_interference_is_flagged():
    loud, swamped = check(room(["ab", "cd"], {"ab": 35, "cd": -50, "a>d": 25}))
    assert loud.sinr_db == pytest.approx(125, abs=0.5)
    assert (loud.clipped, min(loud.softer), swamped.clipped) == (False, -20, True)
    warnings = " ".join(sinr_warnings(6, {"ab": loud, "cd": swamped}))
    assert "receiver of cd clipped" in warnings and "receiver of ab clips" in warnings


def test_links_that_share_a_node_get_no_sinr_and_still_interfere():
    heard = {"ab": -50, "cb": -50, "de": -50, "a>e": -60}
    found = check(room(["ab", "cb", "de"], heard, ideal=True))
    assert [one.shares_node for one in found] == [True, True, False]
    assert [one.sinr_db for one in found] == pytest.approx([NO_SIGNAL_DB] * 2 + [sinr_db(-50, -60)])


def test_noise_is_taken_off_a_signal_that_was_measured_by_itself():
    alone = Measurement(1.0, total=[9.0], rest=[8.0], alone=[3.0])
    softer = Measurement(1.0, total=[9.0], rest=[2.0], softer={-10.0: [7.0], -20.0: [3.0]})
    assert (alone.sinr_db, softer.sinr_db) == pytest.approx((to_db(2 / 8), 20))
    assert Measurement(1.0, total=[1.0], rest=[1.01]).error_db == 0


@pytest.mark.parametrize(
    ("scatter", "jitter_db", "settled"), [(0.05, 0.1, True), (0.1, 0.1, False), (0.05, 0.2, False)]
)
def test_few_rounds_are_trusted_only_if_readings_and_radio_are_steady(scatter, jitter_db, settled):
    total = [100 * (1 + scatter), 100 * (1 - scatter)] * 10
    assert Measurement(1.0, total, [1.0] * 20, jitter_db=jitter_db, sifted=False).settled == settled


def test_readings_that_agree_by_luck_are_not_believed_near_beta():
    one = Measurement(1.0, total=[11.0, 11.001] * 2, rest=[1.0] * 4)
    assert one.too_close(10.2) and not one.too_close(10.25)


def test_each_link_is_checked_at_its_own_level():
    testbed = room(["ab", "cd"], {"ab": 35, "cd": -50, "a>d": -55})
    loud, other = check(testbed, levels_db={0: -5, 1: -2})
    assert loud.softer
    assert (loud.sinr_db, other.sinr_db) == pytest.approx((120, 8), abs=0.5)


def test_a_burst_among_steady_readings_is_left_out_and_calls_for_more_rounds():
    few = Measurement(1.0, total=[101.0] * 3, rest=[1.0, 900.0, 1.0])
    more = Measurement(1.0, total=[101.0] * 8 + [500.0], rest=[1.0] * 8 + [1.5])
    assert (few.sinr_db, more.sinr_db) == pytest.approx((20, 20))
    assert more.settled and not few.settled
    fading = Measurement(1.0, total=[101.0] * 4, rest=[0.2, 0.5, 1.0, 2.3])
    assert fading.sinr_db == pytest.approx(20)
