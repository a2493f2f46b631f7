"""What is different on USB: a Pluto is found by a scan, and takes one context at a time."""

import ctypes
import time

import numpy as np
import pytest

from sdrmaxlsp.errors import InputError, RadioError, SlotVoided
from sdrmaxlsp.radio.base import RadioSpec
from sdrmaxlsp.radio.pluto import link
from sdrmaxlsp.radio.pluto.driver import PlutoRadio
from sdrmaxlsp.sim_backend.emulated.lab import EmulatedLab
from support.pluto_bench import Bench

pytestmark = pytest.mark.pluto


@pytest.fixture(scope="module")
def lab():
    specs = [RadioSpec("a", 0, "pluto", options={"sim_usb": True})]
    with EmulatedLab.from_matrix(specs, np.zeros((1, 1))) as lab:
        yield lab


@pytest.fixture
def bench(lab):
    with Bench(lab) as bench:
        yield bench


@pytest.fixture
def scanned(monkeypatch):
    """The back ends that libiio was asked to scan. It is given none, so it searches nothing."""
    iio, asked = link.load_iio(), []
    create = iio._create_scan_context
    monkeypatch.setattr(
        iio, "_create_scan_context", lambda names, flags: asked.append(names) or create(b"", flags)
    )
    return asked


def test_only_usb_is_scanned_since_a_network_scan_fails_without_avahi(scanned):
    with pytest.raises(RadioError, match=r"no Pluto on USB has the serial 77; .* udev rules"):
        link.find_uri(RadioSpec("a", 0, "pluto", serial="77"))
    assert scanned == [b"usb"]


@pytest.mark.usefixtures("scanned")
def test_a_usb_pluto_is_found_by_serial_wherever_it_is_plugged(monkeypatch):
    iio, model = link.load_iio(), b"0456:b673 (Analog Devices Inc. PlutoSDR), serial="
    infos = [
        (ctypes.c_char_p * 2)(model + serial, uri)
        for serial, uri in ((b"1044abcd", b"usb:1.4.5"), (b"1044ab", b"usb:1.9.5"))
    ]
    listed = (ctypes.c_void_p * 2)(*map(ctypes.addressof, infos))

    def list_them(_, found):
        ctypes.cast(found, ctypes.POINTER(ctypes.c_void_p))[0] = ctypes.addressof(listed)
        return len(listed)

    monkeypatch.setattr(iio, "_get_context_info_list", list_them)
    monkeypatch.setattr(iio, "_context_info_list_free", lambda _: None)
    assert link.find_uri(RadioSpec("a", 0, "pluto", "usb:1.4.5", "1044AB")) == "usb:1.9.5"


def test_each_pluto_that_is_found_is_listed_once(monkeypatch):
    buses = {
        b"usb": {
            "usb:1.4.5": "0456:b673 (Analog Devices Inc. PlutoSDR (ADALM-PLUTO)), serial=10ab",
            "usb:1.6.5": "0456:b673 (Analog Devices Inc. PlutoSDR (ADALM-PLUTO)), serial=",
            "usb:1.7.5": "0456:b672 (Analog Devices Inc. M2k (ADALM-2000)), serial=77",
        },
        b"ip": {
            "ip:pluto.local": "127.0.0.2 (Analog Devices PlutoSDR Rev.C), serial=10ab",
            "ip:pluto-2.local": "127.0.0.3 (Analog Devices PlutoSDR Rev.C), serial=20cd",
        },
    }
    monkeypatch.setattr(link, "scan", buses.get)
    listed = [found[:2] for found in PlutoRadio.find()]
    assert listed == [("", "10ab"), ("usb:1.6.5", ""), ("ip:127.0.0.3", "20cd")]


def test_nobody_else_can_reach_it_while_it_is_open(bench):
    radio = bench.keyed("a")
    with pytest.raises(RadioError, match="another program or agent is using it"):
        PlutoRadio.silence(bench.specs["a"])
    radio.close()
    PlutoRadio.silence(bench.specs["a"])


@pytest.mark.parametrize(
    "operation",
    [lambda radio: radio.sense(1), lambda radio: radio.transmit(-30, 1)],
    ids=["sensing", "keying"],
)
def test_the_old_context_is_freed_before_reconnecting(bench, operation):
    radio = bench.open("a", {"timeout_s": 0.5})
    radio.sense(0)
    bench.air.fail("a", "timeout", times=1)
    with pytest.raises(SlotVoided, match="was reopened"):
        operation(radio)
    operation(radio)


def test_the_old_context_is_freed_before_a_last_try_to_mute(bench):
    radio = bench.open("a", {"timeout_s": 0.5})
    radio.transmit(-30, 0)
    bench.air.fail("a", "timeout", times=1)
    radio.close()
    assert not bench.state("a")["tx_lo_on"]


def test_an_error_that_is_kept_does_not_keep_the_claim(bench):
    stranger = RadioSpec("a", 0, "pluto", bench.specs["a"].address, "another")
    with pytest.raises(InputError, match="has the serial") as _wrong_unit:
        PlutoRadio(stranger)
    with pytest.raises(InputError, match="has the serial") as _not_silenced:
        PlutoRadio.silence(stranger)
    with pytest.raises(InputError, match="cannot tune") as _wrong_band:
        bench.open("a", frequency_hz=100e6)
    assert not bench.state("a")["tx_lo_on"]
    bench.open("a")


def test_loading_a_waveform_takes_as_long_as_the_cable_needs(bench):
    radio, samples = bench.open("a"), np.ones(2**21, np.complex64)
    began = time.monotonic()
    radio.load_waveform(samples)
    assert time.monotonic() - began >= 8 / 26.1
