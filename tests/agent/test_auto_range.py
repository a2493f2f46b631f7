"""Readings that clip are taken again at a lower RX gain, on every back end."""

from dataclasses import replace

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdrmaxlsp
from sdrmaxlsp.errors import InputError, RadioError, RunFault, SlotVoided
from sdrmaxlsp.model.units import Ladder, to_db
from sdrmaxlsp.protocols.api import Protocol, Sense, Transmit
from sdrmaxlsp.records.verdicts import true_instance
from sdrmaxlsp.sim_backend.power.radio import SimBank, SimRadio
from sdrmaxlsp.testbed.definition import SimSettings
from sdrmaxlsp.testbed.layouts import generate

LEVELS_DB = (-50, 0, -50, -20, -20, -40)


class Stairs(Protocol):
    """The receiver reports the SNR of each level."""

    def sender(self, end):
        for slot, level_db in enumerate(LEVELS_DB):
            yield Transmit(slot, level_db)
        return False

    def receiver(self, end):
        for slot in range(len(LEVELS_DB)):
            end.report(str(slot), to_db((yield Sense(slot)) / end.sensor.noise_mw))


class Content(Stairs):
    auto_range = False


def pair(snr_db=85, radio="sim", range_db=56, **control):
    return sdrmaxlsp.load_testbed(
        {
            "nodes": [{"node": n, "x_m": x, "y_m": 0, "radio": radio} for x, n in enumerate("ab")],
            "links": [{"link": "ab", "tx": "a", "rx": "b"}],
            "channel": {"noise_dbm": -125, "beta_db": 6, "alpha": 3, "rss_1m_dbm": snr_db - 125},
            "sim": {"range_db": range_db},
            "control": control,
        }
    )


def stairs(testbed, protocol=Stairs, **options):
    result = sdrmaxlsp.run(testbed, protocol=protocol, optimum=False, **options)
    return [by_link["ab"] for by_link in result.numbers.values()], result


def clipping(result):
    return [warning for warning in result.warnings if "clipped" in warning]


TRUE_DB = [85 + level_db for level_db in LEVELS_DB]
CLIPPED_DB = [min(snr_db, 56) for snr_db in TRUE_DB]
SOFTER_DB = 12
"""At 85 dB a muted Pluto's leak would raise the noise, and so lower every SNR by 1.25 dB."""


@pytest.mark.parametrize(
    ("radio", "options"),
    [
        ("sim", {}),
        ("sim-iq", {}),
        pytest.param("sim", {"emulate": "pluto"}, marks=pytest.mark.pluto),
        pytest.param("sim", {"emulate": "usrp"}, marks=pytest.mark.usrp),
    ],
)
def test_a_loud_signal_is_read_right_and_the_slots_are_counted(tmp_path, radio, options):
    testbed = pair(85 - SOFTER_DB, radio, range_db=50 - SOFTER_DB)
    read_db, result = stairs(testbed, out=tmp_path / "run", **options)
    assert read_db == pytest.approx([snr_db - SOFTER_DB for snr_db in TRUE_DB], abs=1)
    assert (result.slots_on_air, result.retake_slots, clipping(result)) == (6, 4, [])
    assert sdrmaxlsp.replay(result.record, Stairs).reproduced


@pytest.mark.usrp
def test_a_timed_slot_that_clips_is_repeated_and_not_voided(tmp_path):
    testbed = pair(range_db=50, slots="timed", slot_s=0.04, timeout_s=30, retries=20)
    read_db, result = stairs(testbed, emulate="usrp", out=tmp_path / "run")
    assert read_db == pytest.approx(TRUE_DB, abs=1.5)
    assert (result.slots_on_air, clipping(result)) == (6, [])
    assert 4 <= result.retake_slots <= 20
    assert sdrmaxlsp.replay(result.record, Stairs).reproduced


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(60, 105), st.integers(0, 1000))
def test_a_reading_within_the_gains_is_right_to_the_error_of_a_step(snr_db, seed):
    read_db, result = stairs(pair(snr_db), seed=seed)
    assert read_db == pytest.approx([snr_db + level_db for level_db in LEVELS_DB], abs=2)
    assert result.retake_slots


@pytest.mark.parametrize(
    ("testbed", "protocol"), [(pair(auto_range=False), Stairs), (pair(), Content)]
)
def test_the_testbed_or_the_protocol_can_do_without(testbed, protocol):
    read_db, result = stairs(testbed, protocol)
    assert read_db == pytest.approx(CLIPPED_DB, abs=0.5)
    assert result.retake_slots == 0
    assert clipping(result) == [
        "node b: 3 readings clipped and count as lower bounds; lower rx_gain_db"
    ]


def test_what_clips_at_the_lowest_gain_is_a_lower_bound_and_says_so():
    read_db, result = stairs(pair(120))
    assert read_db[1] == pytest.approx(56 + 50, abs=0.5)
    assert "1 readings clipped" in (warning := clipping(result)[0])
    assert "no RX gain under 0 dB, so add attenuation" in warning


def one_step(radio):
    radio.info = msgspec.structs.replace(radio.info, rx_gains=Ladder(50, 50, 0))
    radio.set_rx_gain = None


def deaf_to_it(radio):
    radio.set_rx_gain = lambda _: 50.0


def raising(error):
    def change(radio):
        def set_rx_gain(_):
            raise error

        radio.set_rx_gain = set_rx_gain

    return change


def changed_radios(monkeypatch, change):
    def opened(radio, *given, open_it=SimRadio.__init__):
        open_it(radio, *given)
        change(radio)

    monkeypatch.setattr(SimRadio, "__init__", opened)


@pytest.mark.parametrize(
    ("change", "said", "tries"),
    [
        (one_step, "no RX gain under 50 dB", 0),
        (deaf_to_it, "no RX gain under 50 dB", 1),
        (raising(NotImplementedError()), "refused a lower RX gain", 1),
        (raising(InputError("it has no knob")), "refused a lower RX gain (it has no knob)", 1),
        (raising(RadioError("it has no knob")), "refused a lower RX gain (it has no knob)", 1),
    ],
)
def test_a_driver_that_cannot_change_its_gain_works_and_says_so(monkeypatch, change, said, tries):
    changed_radios(monkeypatch, change)
    read_db, result = stairs(pair())
    assert read_db == pytest.approx(CLIPPED_DB, abs=0.5)
    assert result.retake_slots == tries
    assert "3 readings clipped" in (warning := clipping(result)[0])
    assert said in warning


def test_a_gain_that_does_not_go_back_ends_the_run(monkeypatch):
    def stuck_low(radio):
        set_gain = radio.set_rx_gain
        radio.set_rx_gain = lambda gain_db: set_gain(min(gain_db, radio.info.rx_gain_db))

    changed_radios(monkeypatch, stuck_low)
    with pytest.raises(RunFault, match="node b: its RX gain did not go back to 50 dB"):
        stairs(pair())


def on_first_retake(monkeypatch, act):
    def sense(bank, nodes, slot, sense=SimBank.sense, done=[]):  # noqa: B006
        if bank.radios[1].info.rx_gain_db < 50 and not done:
            done.append(slot)
            act(bank)
        return sense(bank, nodes, slot)

    monkeypatch.setattr(SimBank, "sense", sense)


def test_a_retake_that_is_voided_leaves_the_gain_as_it_was(monkeypatch):
    def void(_):
        raise SlotVoided("overflow")

    on_first_retake(monkeypatch, void)
    read_db, result = stairs(pair())
    assert read_db == pytest.approx(TRUE_DB, abs=1.5)
    assert any("1 voided operations" in warning for warning in result.warnings)


def test_a_burst_that_is_over_by_the_retake_is_not_taken_for_quiet(monkeypatch):
    on_first_retake(monkeypatch, lambda bank: bank.mute([0]))
    read_db, result = stairs(pair())
    assert read_db[1] == pytest.approx(56, abs=0.5)
    assert "1 readings clipped" in clipping(result)[0]


def d2d(**sim):
    return replace(generate("d2d", 20, 3), sim=SimSettings(**sim))


def true_rate(testbed, result):
    numbers = {link.name: number for number, link in enumerate(testbed.links)}
    levels_db = {numbers[name]: level_db for name, level_db in result.level_db.items()}
    return true_instance(testbed, 0).sum_rate(levels_db)


def test_priced_finds_as_much_rate_as_with_no_ceiling():
    def rate(testbed):
        result = sdrmaxlsp.run(testbed, protocol="priced", optimum=False)
        return true_rate(testbed, result), result.sum_rate

    (free, _), (ranged, measured) = rate(d2d()), rate(d2d(range_db=45))
    assert ranged > 0.97 * free
    assert measured == pytest.approx(ranged, rel=0.03)
    assert rate(d2d(range_db=45).with_control(auto_range=False))[0] < 0.8 * free


def test_agents_read_again_just_as_one_process_does():
    testbed = replace(generate("d2d", 2, 3), sim=SimSettings(range_db=40))
    options = {"protocol": "priced", "parameters": {"turns": 3}, "optimum": False}
    here, apart = (sdrmaxlsp.run(testbed, transport=t, **options) for t in ("local", "zmq"))
    assert here.retake_slots == apart.retake_slots > 0
    assert (here.level_db, here.sinr_db) == (apart.level_db, apart.sinr_db)


def test_every_job_that_runs_a_protocol_counts_the_retakes(tmp_path):
    testbed, options = pair(70), {"protocol": "priced", "parameters": {"turns": 2}}
    once = sdrmaxlsp.run(testbed, optimum=False, **options).retake_slots
    assert once > 0
    assert sdrmaxlsp.schedule(testbed, **options).retake_slots == once
    carried = sdrmaxlsp.traffic(testbed, duration=40, hold=20, **options)
    assert 0 < carried.retake_slots <= 2 * once
    (row,) = sdrmaxlsp.sweep(testbed, seeds=1, jobs=1, out=tmp_path, **options).rows()
    assert row["retake_slots"] == once
