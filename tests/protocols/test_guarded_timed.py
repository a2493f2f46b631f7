"""``guarded`` averages over jitter in timed slots too, here in virtual time."""

import pytest
from msgspec.structs import replace

import sdrmaxlsp
from sdrmaxlsp import Reading
from sdrmaxlsp.model.units import from_db
from sdrmaxlsp.radio import bank
from support.virtual_time import VirtualRadio, virtual_testbed


class Jittery(VirtualRadio):
    """Each keying and each burst is off by 1 dB rms. Link ab has an SINR of ``sinr_db``."""

    sinr_db = 0.0

    def __init__(self, spec):
        super().__init__(spec)
        self.info, self.node = replace(self.info, gain_jitter_db=1.0), spec.node

    def transmit(self, gain_db, *_):
        self.keyed_db[self] = gain_db + self._rng.gauss(0, 1)
        return gain_db

    send_burst = transmit

    def sense(self, slot):
        snrs_db = {"ab": 40, "ba": 40, "cd": 40, "dc": 40, "cb": 40 - self.sinr_db}
        paths = ((radio.node + self.node, gain_db) for radio, gain_db in self.keyed_db.items())
        snr = sum(from_db(snrs_db[path] + gain_db) for path, gain_db in paths if path in snrs_db)
        return Reading(1e-7 * (1 + snr) * self._rng.gauss(1, 1 / 32))


@pytest.mark.parametrize(("sinr_db", "chosen"), [(7.2, ["ab", "cd"]), (5.9, ["cd"])])
def test_the_audit_tells_sinrs_apart_that_one_reading_could_not(monkeypatch, sinr_db, chosen):
    monkeypatch.setattr(Jittery, "sinr_db", sinr_db)
    with virtual_testbed() as testbed, pytest.MonkeyPatch.context() as patch:
        patch.setattr(bank, "load_plugin", lambda *_: Jittery)
        testbed["nodes"] += [
            {"node": n, "x_m": x, "y_m": 9, "radio": "usrp", "serial": n}
            for x, n in enumerate("cd")
        ]
        testbed["links"].append({"link": "cd", "tx": "c", "rx": "d"})
        options = {"parameters": {"phases": 1, "cycles": 1}, "transport": "local", "outage_s": 0}
        result = sdrmaxlsp.run(testbed, protocol="guarded", optimum=False, **options)
    assert result.selected == chosen
    assert result.links["ab"].reason.endswith("(audit)")
