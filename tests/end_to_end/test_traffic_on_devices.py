"""Real packets through the real drivers, with a process for each radio."""

import pytest

import sdrmaxlsp
from support.six_radios import write_testbed


@pytest.mark.pluto
def test_six_plutos_carry_packets_under_steady(tmp_path):
    path = write_testbed(tmp_path, ["pluto"] * 6)
    options = {"parameters": {"frame": 9}, "load": 0.4, "duration": 130, "arrivals": "periodic"}
    result = sdrmaxlsp.traffic(path, emulate="pluto", out=tmp_path / "r", **options)
    assert result.backend == "emulated" and not result.lost
    assert all(link.delivered >= 0.75 * link.offered > 0 for link in result.links.values())
    assert sdrmaxlsp.replay(result.record).reproduced


def test_packets_that_collide_fail_their_crc(tmp_path):
    path = write_testbed(tmp_path, ["sim-iq"] * 6)
    options = {"parameters": {"p": 1, "resend": False}, "arrivals": "saturated", "duration": 10}
    result = sdrmaxlsp.traffic(path, protocol="aloha", **options)
    assert [link.delivered for link in result.links.values()] == [0, 0, 10]


@pytest.mark.usrp
def test_usrps_carry_packets_in_timed_slots(tmp_path):
    path = write_testbed(tmp_path, ["usrp"] * 4)
    options = {"slots": "timed", "slot_s": 0.2, "arrivals": "saturated", "duration": 20}
    result = sdrmaxlsp.traffic(path, protocol="tdma", emulate="usrp", **options)
    assert [link.delivered for link in result.links.values()] == [10, 10]
