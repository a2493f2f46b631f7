"""The Pluto driver's costs, errors and ways out, through the real libiio."""

import gc
import socket
import subprocess
import sys

import msgspec
import pytest
from msgspec.structs import replace

from sdrmaxlsp.agent.limits import Limits
from sdrmaxlsp.controller.band_watch import BandWatch
from sdrmaxlsp.errors import InputError, RadioError, SlotVoided
from sdrmaxlsp.radio.base import RadioSpec
from sdrmaxlsp.radio.pluto import link
from sdrmaxlsp.radio.pluto.driver import PlutoRadio
from support.pluto_bench import SNR_DB, Bench, snr_db, start_lab
from support.wire_bench import controller

pytestmark = pytest.mark.pluto


@pytest.fixture(scope="module")
def lab():
    with start_lab() as lab:
        yield lab


@pytest.fixture
def bench(lab):
    with Bench(lab) as bench:
        yield bench


def cost(bench, action):
    before = bench.air.status("a").counts
    action()
    after = bench.air.status("a").counts
    return {name: more for name in after if (more := after[name] - before.get(name, 0))}


def test_keying_is_one_write_and_a_reading_one_buffer_read(bench):
    radio = bench.open("a")
    radio.sense(0)
    assert cost(bench, lambda: radio.transmit(-30, 1)) == {"attribute_writes": 1}
    assert cost(bench, radio.mute) == {"attribute_writes": 1}
    assert cost(bench, lambda: radio.sense(2)) == {"attribute_reads": 1, "buffer_reads": 1}


@pytest.mark.parametrize(
    ("settings", "options", "message"),
    [
        ({"frequency_hz": 100e6}, {}, "between 325e6 and 3800e6"),
        ({"sample_rate_hz": 100e3}, {}, "between 521e3 and 61.44e6"),
        ({"tx_gain_db": 10.0}, {}, "tx_gain_db = 10 .* from -89.75 to 0"),
        ({"tx_gain_db": float("nan")}, {}, "tx_gain_db = nan"),
        ({"rx_gain_db": 73.0}, {}, "rx_gain_db = 73 .* from -3 to 71"),
        ({}, {"timeout": 1}, "no option 'timeout'"),
        ({}, {"timeout_s": "long"}, "timeout_s is 'long'"),
    ],
)
def test_a_wrong_setting_is_named_and_nothing_is_left_on(bench, settings, options, message):
    with pytest.raises(InputError, match=f"node a: .*{message}"):
        bench.open("a", options, **settings)
    assert not bench.air.emitting()
    bench.open("a")


@pytest.mark.parametrize("rate_hz", [1.2e6, 5e6, 30.72e6])
def test_other_rates_and_coerced_settings_are_read_back(bench, rate_hz):
    info = bench.open("b", frequency_hz=915e6, sample_rate_hz=rate_hz, tx_gain_db=-60.1).info
    assert (info.frequency_hz, info.sample_rate_hz) == (915e6 - 2, rate_hz - 1)
    assert info.tx_gain_db == -60
    assert "nearest step, -60" in " ".join(info.notes)
    assert "only 29.75 dB under data power" in " ".join(info.notes)


def test_two_channels_halve_the_highest_rate(bench):
    with pytest.raises(InputError, match=r"node c: .*2r2t mode samples at up to 30.72"):
        bench.open("c", sample_rate_hz=40e6)


def test_a_band_that_just_holds_the_signal_admits_a_radio_that_lands_two_hertz_off(bench):
    spec = replace(bench.spec("b", frequency_hz=2401e6), bands_hz=((2400e6, 2483.5e6),))
    with PlutoRadio(spec) as radio:
        limits = Limits.of_testbed(spec)
        assert limits.admit(spec, radio.info).frequency_hz == 2401e6 - 2
        with pytest.raises(InputError, match="outside"):
            limits.admit(spec, replace(radio.info, frequency_hz=2401e6 - 1000))


@pytest.mark.parametrize("address", ["", " ", "ip:", "usb:", "serial:/dev/x", "ip:münchen"])
def test_no_default_address_is_ever_tried(address):
    with pytest.raises(InputError, match="does not name one Pluto"):
        link.find_uri(RadioSpec("a", 0, "pluto", address))


def test_a_failed_connection_keeps_its_cause():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        spec = RadioSpec("a", 0, "pluto", f"127.0.0.1:{unheard.getsockname()[1]}")
        for action in (PlutoRadio, PlutoRadio.silence):
            with pytest.raises(RadioError, match=r"node a: .*connection refused; check its cable"):
                action(spec)


def test_a_pluto_in_use_is_refused_and_left_alone(bench):
    bench.keyed("b")
    with pytest.raises(RadioError, match="another program or agent is using it"):
        bench.open("b")
    assert snr_db(bench.open("a")) == pytest.approx(SNR_DB, abs=0.6)


@pytest.mark.parametrize("fault", ["timeout", "disconnect", "unplug"])
def test_a_broken_capture_is_voided_and_the_next_one_is_right(bench, fault):
    radio = bench.open("a", {"timeout_s": 0.5})
    radio.set_rx_gain(52)
    bench.keyed("b")
    radio.sense(0)
    bench.air.fail("a", fault, after=1, times=1)
    with pytest.raises(SlotVoided, match="node a: a capture failed"):
        radio.sense(1)
    assert snr_db(radio) == pytest.approx(SNR_DB, abs=0.6)
    assert bench.air.emitting() == ["b"]


@pytest.mark.parametrize("sensed_meanwhile", [False, True])
def test_a_transmission_with_a_gap_is_reported_once_muted(bench, sensed_meanwhile):
    radio = bench.keyed("a")
    bench.reboot("a")
    if sensed_meanwhile:
        with pytest.raises(SlotVoided):
            radio.sense(0)
        assert bench.air.emitting() == ["a"]
    with pytest.raises(SlotVoided, match="broke while it was transmitting"):
        radio.mute()
    assert not bench.air.emitting()
    radio.mute()


def test_a_lost_pluto_is_a_fault_and_is_muted_if_it_comes_back(bench):
    radio = bench.keyed("a")
    bench.air.fail("a", "disconnect")
    with pytest.raises(RadioError, match="node a: cannot use the Pluto") as caught:
        radio.sense(0)
    assert not isinstance(caught.value, SlotVoided)
    assert bench.air.emitting() == ["a"]
    bench.air.heal("a")
    radio.close()
    assert not bench.air.emitting()


def test_closing_says_so_if_it_could_not_mute(bench):
    radio = bench.keyed("a")
    bench.air.fail("a", "disconnect")
    with pytest.raises(RadioError, match="may still be transmitting"):
        radio.close()
    radio.close()


def test_a_failure_at_any_step_of_opening_leaves_it_silent(bench):
    operations = sum(cost(bench, lambda: bench.open("a").close()).values())
    failures = 0
    for step in range(1, operations, 2):
        bench.reboot("a")
        bench.air.fail("a", "disconnect", after=step, times=1)
        try:
            bench.open("a").close()
        except RadioError:
            failures += 1
        assert not bench.air.emitting()
    assert failures > 10


def test_a_forgotten_radio_is_muted_when_collected(bench):
    radio = PlutoRadio(bench.specs["a"])
    radio.transmit(-20, 0)
    radio.sense(0)
    radio.cycle = radio
    del radio
    gc.collect()
    assert not bench.air.emitting()


def test_an_uncaught_exception_mutes_and_does_not_crash(bench):
    program = (
        "import sys, msgspec; from sdrmaxlsp.radio import base\n"
        "from sdrmaxlsp.radio.pluto.driver import PlutoRadio\n"
        "radio = PlutoRadio(msgspec.json.decode(sys.argv[1], type=base.RadioSpec))\n"
        "radio.transmit(-20, 0); radio.sense(0); 1 / 0"
    )
    spec = msgspec.json.encode(replace(bench.specs["a"], serial=""))
    done = subprocess.run([sys.executable, "-c", program, spec], capture_output=True, check=False)
    assert (done.returncode, b"ZeroDivisionError" in done.stderr) == (1, True)
    assert not bench.state("a")["tx_lo_on"]


def test_senders_wait_muted_while_another_pluto_waits_out_a_half_open_link(bench, capsys):
    with controller([bench.specs["a"], bench.specs["b"]], timeout_s=2, max_on_s=3.5) as radios:
        quiet = radios.measure({}, [1])[1].power
        bench.air.fail("b", "half_open", times=1, seconds=4.5)
        loud = radios.measure({0: radios.infos[0].tx_gain_db}, [1])[1].power
    assert loud / quiet == pytest.approx(1000, rel=0.3)
    assert "node b: the Pluto still holds a broken link's buffers" in capsys.readouterr().err
    assert "muted while another node's radio was reopened" in radios.voided[-1]


def test_readings_and_packets_share_one_buffer_until_the_packets_stop(bench):
    radio = bench.open("a")
    radio.capture(12_000, 0)
    mixed = cost(bench, lambda: [(radio.sense(n), radio.capture(12_000, n)) for n in range(3)])
    assert mixed == {"attribute_reads": 6, "buffer_reads": 6}
    assert cost(bench, lambda: [radio.sense(n) for n in range(60)])["buffers_opened"] == 2


def test_a_rare_long_capture_does_not_lengthen_the_readings_after_it(bench):
    radio = bench.open("a")
    for _ in range(3):
        for slot in range(25):
            radio.sense(slot)
        radio.capture(16_384, 0)
        assert cost(bench, lambda: radio.sense(0))["buffers_opened"] == 2


def test_a_glance_at_the_band_needs_no_new_buffer(bench):
    with controller([bench.specs["a"]]) as radios:
        (watch := BandWatch(radios)).settle()
        radios.measure({}, [0])
        assert cost(bench, watch.glance) == {"attribute_reads": 4, "buffer_reads": 4}
