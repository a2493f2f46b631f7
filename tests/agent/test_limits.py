"""The transmit limits, on a radio that only takes notes and a clock that the test moves."""

import contextlib
import math
import tempfile
from types import SimpleNamespace
from unittest import mock

import pytest
from msgspec.structs import replace

from sdrmaxlsp import InputError, RunFault
from sdrmaxlsp.agent import limiter as module
from sdrmaxlsp.agent import supervisor
from sdrmaxlsp.agent.limiter import Limiter
from sdrmaxlsp.agent.limits import Device, Limits
from sdrmaxlsp.errors import SlotVoided
from sdrmaxlsp.model.units import Ladder
from sdrmaxlsp.radio.base import Radio, RadioInfo, RadioSettings, RadioSpec, Reading

SPEC = RadioSpec("a", 0, "sim", settings=RadioSettings(frequency_hz=915e6, sample_rate_hz=2e6))
GAINS = Ladder(-60.0, 0.0, 1.0)


class Notes(Radio):
    def __init__(self):
        self.info = RadioInfo("sim", "", "S1", 915e6, 2e6, GAINS, GAINS, -20.0, 0.0, 0, 0.0)
        self.gain_db, self.mute_error = None, None

    def transmit(self, gain_db, slot):
        self.gain_db = gain_db
        return gain_db

    def mute(self):
        if self.mute_error:
            raise self.mute_error
        self.gain_db = None

    def sense(self, slot):
        return Reading(1.0)

    def set_rx_gain(self, gain_db):
        return gain_db

    def close(self):
        self.mute()


@pytest.fixture
def bench(monkeypatch):
    bench = SimpleNamespace(device=Notes(), now_s=0.0, watcher=mock.Mock())

    def start(supervised=False, spec=SPEC, **limits):
        monkeypatch.setattr(supervisor, "silencer", lambda driver: supervised)
        bench.limiter = Limiter(Device("sim"), Limits(**limits))
        return bench.limiter.open(spec, spec)

    bench.start = start
    monkeypatch.setattr(module, "open_radio", lambda spec: bench.device)
    monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: bench.now_s))
    monkeypatch.setattr(supervisor, "Supervisor", lambda *_: bench.watcher)
    return bench


@pytest.mark.parametrize("band_hz", [(914.1e6, 916e6), (914e6, 915.9e6), (1e9, 2e9)])
def test_all_that_is_emitted_must_lie_in_one_band(bench, band_hz):
    with pytest.raises(InputError, match="914 to 916 MHz is outside its agent's bands"):
        bench.start(bands_hz=(band_hz,))
    with pytest.raises(InputError, match=r"the testbed's bands.*under \[control\]"):
        bench.start(spec=replace(SPEC, bands_hz=(band_hz,)))
    assert bench.start(bands_hz=(band_hz, (914e6, 916e6))).transmit(-30, 0) == -30


def test_the_frequency_that_the_radio_really_set_is_checked_too(bench):
    bench.device.info = replace(bench.device.info, frequency_hz=915.5e6)
    with pytest.raises(InputError, match="outside"):
        bench.start(bands_hz=((914e6, 916e6),))


@pytest.mark.parametrize("own", [True, False])
def test_no_gain_over_the_limit_reaches_the_radio_even_by_rounding(bench, own):
    def start(most_db):
        spec = SPEC if own else replace(SPEC, max_gain_db=most_db)
        return bench.start(spec=spec, max_gain_db=most_db if own else None)

    radio = start(-10.4)
    assert radio.info.tx_gains.max_db == -11
    for gain_db in (-10.3, math.nan):
        with pytest.raises(InputError, match="over its agent's" if own else "over the testbed's"):
            radio.transmit(gain_db, 0)
    assert bench.device.gain_db is None and not bench.limiter.on_air
    assert radio.transmit(-10.4, 0) == bench.device.gain_db == -11
    with pytest.raises(InputError, match="TX gain of -20 dB"):
        start(-21)


def test_a_radio_that_only_listens_may_tune_anywhere_and_never_transmits(bench):
    radio = bench.start(spec=replace(SPEC, listen_only=True), bands_hz=((1, 2),), max_gain_db=-50)
    assert radio.info.bands_hz == ((1, 2),)
    with pytest.raises(InputError, match="only to listen"):
        radio.transmit(-60, 0)


@pytest.mark.parametrize(("then_s", "allowed"), [(1.9, True), (2.1, False)])
def test_each_second_off_the_air_takes_ten_off_the_count(bench, then_s, allowed):
    radio = bench.start(max_on_s=5)
    bench.now_s = 100.0
    radio.transmit(-30, 0)
    bench.now_s += 4
    radio.mute()
    bench.now_s += 0.1
    bench.limiter.tick()
    radio.transmit(-30, 1)
    bench.now_s += then_s
    bench.limiter.tick()
    assert bool(bench.limiter.trouble()) != allowed
    if not allowed:
        for call in (lambda: radio.transmit(-30, 2), lambda: radio.sense(2)):
            with pytest.raises(RunFault, match="limit of 5 s"):
                call()
    assert bench.limiter.unsupervised_on_air
    bench.limiter.mute()
    assert bench.device.gain_db is None and not bench.limiter.unsupervised_on_air


def test_a_burst_that_would_pass_the_time_limit_is_refused_before_it_starts(bench):
    bench.start(max_on_s=5).transmit(-30, 0)
    bench.now_s, send = 3.0, mock.Mock()
    bench.limiter.key(bench.device, send, -30, 1.9)
    with pytest.raises(RunFault, match="limit of 5 s"):
        bench.limiter.key(bench.device, send, -30, 2.1)
    assert send.call_count == 1


def test_the_supervisor_follows_each_keying_and_mutes_when_the_driver_cannot(bench):
    radio, told = bench.start(supervised=True), bench.watcher.tell
    radio.transmit(-30, 0)
    bench.limiter.tick()
    assert not bench.limiter.unsupervised_on_air
    bench.device.mute_error = OSError()
    bench.limiter.mute()
    assert "may still be transmitting" in bench.limiter.trouble() and bench.limiter.on_air
    bench.device.mute_error = SlotVoided("a gap")
    with pytest.raises(SlotVoided):
        radio.mute()
    on, off = supervisor.ON, supervisor.OFF
    assert [call.args[0] for call in told.mock_calls] == [off, on, on, supervisor.MUTE_NOW, off]


@pytest.mark.parametrize("muted", [True, False])
def test_a_radio_that_fails_to_close_is_known_to_be_left_on(bench, muted):
    radio = bench.start(supervised=True)
    bench.watcher.close.side_effect = bool
    assert not bench.limiter.left_on
    bench.device.mute_error = None if muted else OSError()
    with contextlib.suppress(OSError):
        radio.close()
    assert (bench.limiter.left_on, bench.limiter.on_air) == (not muted, False)


def test_a_controller_cannot_point_an_agent_at_another_device():
    device = Device("pluto", "usb:1.2.5", options={"trim": 1})
    asked = RadioSpec("a", 0, "pluto", options={"sim_ppm": 3}, captures="theirs")
    pinned = device.pin(asked)
    assert (pinned.address, pinned.options, pinned.captures) == ("usb:1.2.5", {"trim": 1}, "")
    for change in ({"driver": "usrp"}, {"address": "usb:9.9.9"}, {"options": {"trim": 2}}):
        with pytest.raises(InputError, match="correct the testbed"):
            device.pin(replace(asked, **change))
    assert "keeps no captures" in device.check(replace(asked, serial=" s1"), Notes().info).notes[0]
    assert device.check(replace(asked, captures=""), Notes().info) == Notes().info
    with pytest.raises(InputError, match="serial"):
        device.check(replace(asked, serial="s2"), Notes().info)


@pytest.mark.parametrize(
    ("name", "mode", "taken"),
    [("sdrmaxlsp-air", 0o700, True), ("sdrmaxlsp-air", 0o755, False), ("other", 0o700, False)],
)
def test_a_simulated_air_must_be_a_private_folder_of_ours(monkeypatch, tmp_path, name, mode, taken):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    (folder := tmp_path / name).mkdir()
    folder.chmod(mode)
    with contextlib.nullcontext() if taken else pytest.raises(InputError, match="no simulated air"):
        address = str(folder / "air")
        assert Device("sim").pin(replace(SPEC, address=address)).address == address


def test_trouble_that_the_supervisor_reports_stops_the_radio(bench):
    radio = bench.start(supervised=True)
    bench.watcher.trouble.return_value = "its supervisor has died"
    assert bench.limiter.trouble() == "its supervisor has died"
    with pytest.raises(RunFault, match="has died"):
        radio.transmit(-30, 0)


def test_an_agent_starts_off_the_air_and_opens_one_radio_within_its_limits(bench):
    limiter, asked = (
        Limiter(Device("pluto"), Limits(max_gain_db=-10)),
        replace(SPEC, driver="pluto"),
    )
    assert not (limiter.on_air or limiter.left_on)
    with pytest.raises(InputError, match="has one radio"):
        limiter.open_bank([asked, asked])
    with pytest.raises(InputError, match="limit of -10 dB"):
        limiter.open_bank([asked]).radios[0].transmit(-9, 0)
