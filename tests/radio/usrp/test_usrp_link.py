"""Opening a B2xx, which UHD's SoapySDR bridge cannot show. The errors are UHD's own words."""

from types import SimpleNamespace

import pytest

from sdrmaxlsp.errors import RadioError
from sdrmaxlsp.radio.base import RadioSpec
from sdrmaxlsp.radio.usrp import link

ABSENT = "LookupError: KeyError: No devices found for ----->\nDevice Address:\n    serial: 31AB"
CLAIMED = "AssertionError: libusb_claim_interface(this->get(), interface) == 0"
RESTARTING = "AssertionError: handle.get() != NULL"


@pytest.fixture(autouse=True)
def virtual_time(monkeypatch):
    slept = []
    clock = SimpleNamespace(sleep=slept.append, monotonic=lambda: sum(slept))
    monkeypatch.setattr(link, "time", clock)


def opened(address, errors=()):
    """The arguments that UHD took, after it had failed with each of the errors."""
    errors = list(errors)

    def make(arguments):
        if errors:
            raise RuntimeError(errors.pop(0))
        return arguments

    uhd = SimpleNamespace(usrp=SimpleNamespace(MultiUSRP=make))
    return link.open_usrp(uhd, RadioSpec("a", 0, "usrp", address, "31AB"))


def test_a_b2xx_that_other_agents_are_probing_is_tried_again():
    assert opened("", [ABSENT, RESTARTING, CLAIMED]).startswith("serial=31AB")


def test_one_that_is_really_absent_is_given_up():
    with pytest.raises(RadioError, match=r"No devices found\); .* uhd_images_downloader"):
        opened("", [ABSENT] * 1000)


@pytest.mark.parametrize(("address", "error"), [("192.168.10.2", ABSENT), ("", "fx3 is in state")])
def test_other_failures_are_final(address, error):
    with pytest.raises(RadioError, match="cannot open the USRP"):
        opened(address, [error])


@pytest.mark.parametrize(
    ("address", "arguments"),
    [
        ("", "serial=31AB,num_send_frames=64,num_recv_frames=64"),
        ("num_recv_frames=256", "num_recv_frames=256,serial=31AB,num_send_frames=64"),
        ("type=x300", "type=x300,serial=31AB"),
        ("192.168.10.2", "addr=192.168.10.2,serial=31AB"),
    ],
)
def test_a_b2xx_gets_deeper_usb_queues_unless_the_user_chose_them(address, arguments):
    assert opened(address) == arguments
