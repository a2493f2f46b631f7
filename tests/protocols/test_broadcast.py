"""A broadcast reaches whoever it meets β at, and holds no more than the modem carries."""

import pytest

import sdrmaxlsp
from sdrmaxlsp import Broadcast, Protocol, ReceiveBroadcast
from support.six_radios import write_testbed

CHANNEL = {"noise_dbm": -100, "beta_db": 6, "alpha": 3, "rss_1m_dbm": -60}


class Chatter(Protocol):
    """Sender 0 speaks alone, and then senders 0 and 1 at once. Receivers report whom they hear."""

    broadcasts = True

    def message(self, link):
        return bytes((link + at) % 256 for at in range(self.setting.broadcast_bytes))

    def sender(self, end):
        end.report("bytes", self.setting.broadcast_bytes)
        for slot in range(end.number, 2):
            yield Broadcast(slot, self.message(end.number))

    def receiver(self, end):
        for slot in range(2):
            heard = yield ReceiveBroadcast(slot)
            assert heard.message is None or heard.message == self.message(heard.link)
            end.report(f"slot {slot}", -1 if heard.link is None else heard.link)


def line(radio="sim", **channel):
    """Receivers beside sender 0, beside sender 1, half way, out of reach, and on sender 0."""
    spots_m = {"s0": 0, "s1": 8, "r0": 1, "r1": 7, "s2": 20, "r2": 4, "s3": 90, "r3": 91, "s4": 30}
    pairs = [(f"s{n}", f"r{n}") for n in range(4)] + [("s4", "s0")]
    return {
        "nodes": [{"node": n, "x_m": x_m, "y_m": 0, "radio": radio} for n, x_m in spots_m.items()],
        "links": [{"link": f"l{n}", "tx": tx, "rx": rx} for n, (tx, rx) in enumerate(pairs)],
        "channel": CHANNEL | channel,
    }


def heard(result):
    return [list(result.numbers[f"slot {slot}"].values()) for slot in range(2)]


@pytest.mark.parametrize("radio", ["sim", "sim-iq"])
def test_each_node_decodes_the_broadcast_that_meets_beta_there(radio):
    # At a low β, the modem may decode one of two equal senders whose carriers are far apart.
    result = sdrmaxlsp.run(line(radio, beta_db=12), protocol=Chatter, optimum=False)
    assert heard(result) == [[0, 0, 0, -1, 0], [0, 1, -1, -1, 0]]
    assert result.numbers["bytes"]["l0"] == 429


@pytest.mark.parametrize(("beta_db", "size"), [(1, 20), (3, 96), (6, 207)])
def test_a_broadcast_is_as_long_as_beta_allows(beta_db, size):
    result = sdrmaxlsp.run(line(beta_db=beta_db), protocol=Chatter, optimum=False)
    assert result.numbers["bytes"]["l0"] == size and heard(result)[0][0] == 0


def test_a_record_of_broadcasts_replays(tmp_path):
    sdrmaxlsp.run(line(), protocol=Chatter, optimum=False, out=tmp_path / "run")
    assert sdrmaxlsp.replay(tmp_path / "run", protocol=Chatter).reproduced


def test_a_message_that_a_slot_cannot_hold_is_refused():
    class Wordy(Chatter):
        def message(self, link):
            return bytes(self.setting.broadcast_bytes + 1)

    with pytest.raises(sdrmaxlsp.RunFault, match="208 bytes, and a slot carries 207"):
        sdrmaxlsp.run(line(), protocol=Wordy)


def test_a_protocol_must_say_that_it_broadcasts():
    class Shy(Chatter):
        broadcasts = False

    with pytest.raises(sdrmaxlsp.RunFault, match="needs `broadcasts = True`"):
        sdrmaxlsp.run(line(), protocol=Shy)


@pytest.mark.usrp
def test_usrps_broadcast_in_timed_slots(tmp_path):
    path, options = write_testbed(tmp_path, ["usrp"] * 4), {"slots": "timed", "slot_s": 0.2}
    result = sdrmaxlsp.run(path, protocol=Chatter, emulate="usrp", transport="local", **options)
    assert heard(result)[0] == [0, 0]
