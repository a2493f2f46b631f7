"""Long packets through whole slots, on each kind of radio."""

from types import SimpleNamespace

import pytest
from msgspec.structs import replace

import sdrmaxlsp
from sdrmaxlsp.agent.slot import Leaks, SlotKeeper, body_of
from sdrmaxlsp.errors import RunFault, SlotVoided
from sdrmaxlsp.jobs.run.bench import Bench
from sdrmaxlsp.protocols.api import NOTE_BYTES
from sdrmaxlsp.protocols.steps import Payload
from sdrmaxlsp.radio.base import RadioSettings
from sdrmaxlsp.radio.modem.format import MODES, pick_format
from sdrmaxlsp.wire.slot import Emission
from support.cells import cells
from support.packet_bench import open_bench, start_lab
from support.six_radios import write_testbed

FORM = pick_format(RadioSettings(), 6, 0.01)


@pytest.fixture
def long_packets(monkeypatch):
    start = Bench.start
    monkeypatch.setattr(Bench, "start", lambda *given: replace(start(*given), form=FORM))


@pytest.fixture(scope="module", params=["sim-iq", pytest.param("pluto", marks=pytest.mark.pluto)])
def link(request):
    """From node 0 to node 1, at an SNR of 25 dB, with oscillators 50 ppm apart."""
    with start_lab(request.param) as lab, open_bench(lab) as bench:
        keeper, gain_db = SlotKeeper(bench.service.bank), bench.fleet.infos[0].tx_gain_db

        def send(data, slot, form=FORM):
            packet = Payload(0, 7, bytes(NOTE_BYTES), data)
            keeper.key({0: Emission(gain_db, packet, form=form)}, slot)
            return packet

        def receive(slot, form=FORM):
            return keeper.receive([(1, 0)], slot, form).get((1, 0))

        yield SimpleNamespace(send=send, receive=receive)
        keeper.key({}, 0)


@pytest.mark.parametrize("mode", MODES)
def test_data_crosses_in_each_mode(link, mode):
    form = pick_format(RadioSettings(), 0, 0.01, mode)
    for slot, data in enumerate([b"", (bytes(range(256)) * 99)[: form.data_bytes]]):
        assert link.send(data, slot, form) == link.receive(slot, form)


def test_a_buffer_that_still_repeats_an_earlier_slots_packet_voids_the_slot(link):
    link.send(b"old", 4)
    with pytest.raises(SlotVoided, match="another slot"):
        link.receive(5)


def test_only_a_packet_far_fainter_than_its_senders_is_taken_for_a_leak():
    leaks, (body, _) = Leaks(), body_of(Payload(0, 7, bytes(NOTE_BYTES)), 4, None)

    def leaked(slot, power_mw):
        return leaks.left_out([(1, 0)], [body], slot, {1: power_mw}) == [None]

    assert not leaked(3, 1e-6) and not leaked(4, 1.0)
    assert leaked(5, 1e-6) and not leaked(5, 0.1)

    for collided_mw, is_leak in [(1.0, True), (1e-5, False)]:
        leaks = Leaks()
        leaks.left_out([(1, 0)], [None], 4, {1: collided_mw})
        assert leaked(5, 1e-6) == is_leak


def test_data_that_does_not_fit_is_refused_and_not_cut(link):
    with pytest.raises(RunFault, match=f"holds {FORM.data_bytes}"):
        link.send(bytes(FORM.data_bytes + 1), 0)


@pytest.mark.parametrize(
    ("radio", "transport"), [("sim", "local"), ("sim", "zmq"), ("sim-iq", "local")]
)
def test_long_packets_that_collide_are_lost(long_packets, radio, transport):
    testbed = cells(2, 1)
    for node in testbed["nodes"]:
        node["radio"] = radio
    options = {"parameters": {"p": 1, "resend": False}, "arrivals": "saturated", "duration": 5}
    result = sdrmaxlsp.traffic(testbed, protocol="aloha", transport=transport, **options)
    assert [link.delivered for link in result.links.values()] == [0, 0, 5]


@pytest.mark.parametrize("beta_db", [1.5, 11, 21.5])
def test_sim_and_sim_iq_agree_on_either_side_of_beta(monkeypatch, beta_db):
    """Two links send at once. Receiver b is 1 dB over β, and receiver d is 5 dB under it."""
    form, start = pick_format(RadioSettings(), beta_db, 0.01), Bench.start
    monkeypatch.setattr(Bench, "start", lambda *given: replace(start(*given), form=form))
    # Each receiver is between the senders, where their distances differ by the wanted ratio.
    b_m, d_m = (10 / (1 + 10 ** (sir_db / 30)) for sir_db in (beta_db + 1, beta_db - 5))
    places_m = {"a": 0, "b": b_m, "c": 10, "d": 10 - d_m}
    options = {"parameters": {"p": 1, "resend": False}, "arrivals": "saturated", "duration": 10}
    for radio in ("sim", "sim-iq"):
        same = {"radio": radio, "y_m": 0, "options": {"sim_ppm": 0}}
        testbed = {
            "nodes": [{"node": node, "x_m": x_m} | same for node, x_m in places_m.items()],
            "links": [{"link": tx + rx, "tx": tx, "rx": rx} for tx, rx in ("ab", "cd")],
            "channel": {"noise_dbm": -100, "beta_db": beta_db, "alpha": 3, "rss_1m_dbm": -45},
        }
        result = sdrmaxlsp.traffic(testbed, protocol="aloha", **options)
        assert [link.delivered for link in result.links.values()] == [10, 0], radio


@pytest.mark.usrp
def test_usrps_carry_long_packets_in_timed_slots(long_packets, tmp_path):
    path = write_testbed(tmp_path, ["usrp"] * 2)
    options = {"slots": "timed", "slot_s": 0.2, "arrivals": "saturated", "duration": 5}
    result = sdrmaxlsp.traffic(path, protocol="tdma", emulate="usrp", **options)
    assert [link.delivered for link in result.links.values()] == [5]
