"""Real packets through the real drivers, with a process for each radio."""

import pytest

import sdrmaxlsp
from sdrmaxlsp.protocols.steps import DELIVERED
from support.cells import cells
from support.six_radios import write_testbed


@pytest.mark.pluto
@pytest.mark.parametrize("protocol", ["steady", "planned"])
def test_six_plutos_carry_packets(tmp_path, protocol):
    path = write_testbed(tmp_path, ["pluto"] * 6)
    options = {"load": 0.3, "duration": 80, "arrivals": "periodic", "protocol": protocol}
    result = sdrmaxlsp.traffic(path, emulate="pluto", out=tmp_path / "r", **options)
    assert result.backend == "emulated" and not result.lost
    assert min(link.delivered for link in result.links.values()) >= 10
    assert sdrmaxlsp.replay(result.record).reproduced


@pytest.mark.pluto
def test_plutos_on_one_desk_take_no_leak_for_a_packet(tmp_path):
    """Both send at once, so each hears the other's leak before any packet. Then one sends alone."""
    testbed = cells(1)
    for node, y_m in zip(testbed["nodes"], (0, 0.2), strict=True):
        node |= {"y_m": y_m, "radio": "pluto", "serial": node["node"]}
    testbed["links"].append({"link": "back", "tx": "a0rx", "rx": "a0tx"})
    (path := tmp_path / "in.csv").write_text("slot,link\n0,a0\n0,back\n4,a0\n7,a0\n")
    options = {"protocol": "aloha", "parameters": {"p": 1}, "arrivals": path, "duration": 12}
    result = sdrmaxlsp.traffic(testbed, emulate="pluto", out=tmp_path / "r", **options)
    steps = [x.step for x in sdrmaxlsp.load_record(result.record).slots()]
    assert [x.slot for x in steps for move in x.moves if move[0] == DELIVERED] == [5, 8]
    assert sdrmaxlsp.replay(result.record).reproduced


def test_packets_that_collide_fail_their_crc(tmp_path):
    testbed = cells(4, 1)
    for node in testbed["nodes"]:
        node["radio"] = "sim-iq"
    options = {"parameters": {"p": 1, "resend": False}, "arrivals": "saturated", "duration": 10}
    result = sdrmaxlsp.traffic(testbed, protocol="aloha", **options)
    assert [link.delivered for link in result.links.values()] == [0, 0, 0, 0, 10]


@pytest.mark.usrp
def test_usrps_carry_packets_in_timed_slots(tmp_path):
    path = write_testbed(tmp_path, ["usrp"] * 4)
    options = {"slots": "timed", "slot_s": 0.2, "arrivals": "saturated", "duration": 20}
    result = sdrmaxlsp.traffic(path, protocol="tdma", emulate="usrp", **options)
    assert [link.delivered for link in result.links.values()] == [10, 10]


@pytest.mark.usrp
def test_usrps_follow_a_plan_in_timed_slots(tmp_path):
    path = write_testbed(tmp_path, ["usrp"] * 4)
    options = {"slots": "timed", "slot_s": 0.2, "arrivals": "saturated", "duration": 34}
    result = sdrmaxlsp.traffic(path, protocol="planned", emulate="usrp", **options)
    assert sorted(result.frames[0].sets) == [["a"], ["b"]]
    assert min(link.delivered for link in result.links.values()) >= 7
