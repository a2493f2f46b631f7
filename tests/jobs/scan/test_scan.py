"""``scan``: what it hears, recommends, records and saves. It never transmits."""

import json

import numpy as np
import pytest
import tomlkit

from sdrmaxlsp import InputError, load_testbed, scan
from sdrmaxlsp.jobs.scan.channels import read_band
from sdrmaxlsp.sim_backend.emulated.lab import EmulatedLab
from sdrmaxlsp.testbed.opening import radio_specs
from support.in_process import drivers_in_process
from support.wire_bench import Node

BAND = 2441e6, 2461e6


@pytest.fixture
def room(tmp_path):
    """Wi-Fi from 2445 to 2455 MHz, on for 3 ms in 10. Node b hears it 10 dB under node a."""
    rows = [f"{n / 1000},{-70 if n % 10 < 3 else -98}" for n in range(1000)]
    (tmp_path / "wifi.csv").write_text("\n".join(["time_s,power_dbm", *rows]))
    wifi = {"trace": "wifi.csv", "band_hz": [2445e6, 2455e6], "floor_dbm": -98}

    def write(name="lab.toml", radio="sim", quiet=False, keys=({}, {}, {}), **tables):
        nodes = [
            {"node": node, "x_m": x, "y_m": 0, "radio": radio, **own}
            for x, (node, own) in enumerate(zip("abc", keys, strict=True))
        ]
        heard = [wifi | {"nodes": ["a"]}, wifi | {"nodes": ["b"], "offset_db": -10}]
        table = {
            "format": 1,
            "nodes": nodes,
            "links": [{"link": "ab", "tx": "a", "rx": "b"}],
            "channel": {"noise_dbm": -100, "beta_db": 6, "alpha": 3, "rss_1m_dbm": -60},
            **({} if quiet else {"sim": {"interference": heard}}),
            **tables,
        }
        (tmp_path / name).write_text("# mine\n" + tomlkit.dumps(table))
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    "how",
    [
        {},
        {"radio": "sim-iq"},
        pytest.param({"emulate": "pluto"}, marks=pytest.mark.pluto),
        pytest.param({"emulate": "usrp"}, marks=pytest.mark.usrp),
    ],
    ids=str,
)
@drivers_in_process()
def test_it_finds_the_busy_channels_and_moves_away_from_them(room, how):
    testbed = room(radio=how.get("radio", "sim"))
    found = scan(testbed, band=BAND, dwell_s=0.04, emulate=how.get("emulate"), transport="local")
    shares = {row["frequency_hz"] / 1e6: row["busy_share"] for row in found.rows()}
    assert list(shares) == list(range(2442, 2461, 2))
    for mhz, share in shares.items():
        assert share == (pytest.approx(0.35, abs=0.07) if 2445 < mhz < 2455 else 0), mhz
    assert found.channel_at(2450e6).peak_dbm == pytest.approx(-70, abs=1.5)
    # A USRP's image would leave the band above 2456 MHz.
    assert found.channel_at(2458e6).allowed == (how.get("emulate") != "usrp")
    assert shares[found.best_hz / 1e6] == 0


def test_a_quiet_testbed_stays_where_it_is(room):
    found = scan(room(quiet=True), dwell_s=0.02)
    assert (found.best_hz, len(found.channels), found.warnings) == (2450e6, 41, [])


def test_it_recommends_only_within_the_limits(room):
    limited = room(control={"bands_hz": [[2447e6, 2457e6]]})
    assert scan(limited, band=BAND, dwell_s=0.02).best_hz == 2456e6
    assert len(scan(limited, dwell_s=0.02).channels) == 5
    outside = scan(limited, band="2400:2410 MHz", dwell_s=0.02)
    assert outside.best_hz is None
    assert "bands_hz" in outside.warnings[0]


def test_a_recorded_trace_replays_as_what_was_heard(room, tmp_path):
    first = scan(room(), band=(2449e6, 2451e6), out=tmp_path / "busy.csv.gz", seconds=1, save=True)
    assert (first.trace.node, first.trace.offsets_db) == ("a", {"a": 0, "b": -10})
    document = tomlkit.parse((tmp_path / "lab.toml").read_text())
    assert document.as_string().startswith("# mine")
    twin = room("twin.toml", sim={"interference": document.unwrap()["sim"]["interference"][2:]})
    edges_s, band_hz = np.array([0.0, 1.0]), (2450.2e6, 2450.8e6)
    real, replayed = (
        load_testbed(path).recordings.outside_mw(np.arange(3), edges_s, band_hz)
        for path in (room(), twin)
    )
    assert replayed == pytest.approx(real, rel=0.05)
    assert replayed[0] > replayed[1] > replayed[2] == 0


def test_the_command_draws_saves_and_overwrites_nothing(cli, room, tmp_path):
    options = "scan", room(), "--band", "2441e6:2461e6", "--dwell-s", 0.02, "--plot", "band.png"
    assert "Best: 2460 MHz, busy 0%" in cli(*options, "--save").stdout
    assert (tmp_path / "band.png").read_bytes().startswith(b"\x89PNG")
    assert load_testbed(tmp_path / "lab.toml").radio.frequency_hz == 2460e6
    assert "exists already" in cli(*options, status=2).stderr
    assert "exists already" in cli(*options[:-2], "--out", "wifi.csv", status=2).stderr
    assert json.loads(cli(*options[:-2], "--json").stdout)["best_hz"] == 2460e6


@pytest.mark.parametrize(
    "given", ["2400e6:2483.5e6", " 2.4e+9 - 2483500000 ", "2400 MHz–2483.5MHz", "2.4..2.4835 ghz"]
)
def test_a_band_may_be_written_as_people_do(given):
    assert read_band(given) == pytest.approx((2400e6, 2483.5e6))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        *(({"band": b}, "LOW:HIGH in Hz") for b in ("2400:2483", "2e9", "3e9:2e9", "a:b", (1,), 5)),
        ({"band": (1e8, 6e9)}, "in parts"),
        ({"dwell_s": float("nan")}, "dwell_s is nan"),
        ({"out": "busy.xlsx"}, "end the name in .csv"),
        ({"save": True}, "no file to save in"),
        ({"protocol": "guarded"}, "unknown key"),
    ],
)
def test_bad_input_is_named(keywords, message):
    with pytest.raises(InputError, match=message):
        scan(**keywords)


@pytest.mark.pluto
def test_real_plutos_send_nothing_and_an_agents_band_binds_the_choice(room):
    planned = load_testbed(room(radio="pluto", quiet=True))
    with EmulatedLab(planned, radio_specs(planned), 0) as lab:
        first, *rest = ({"address": spec.address} for spec in lab.specs)
        arguments = "--address", first["address"], "--band", "2455e6:2457e6"
        with Node(*arguments, radio="pluto") as agent:
            testbed = room(
                radio="pluto", quiet=True, keys=[first | {"agent": agent.address}, *rest]
            )
            assert scan(testbed, band=BAND, dwell_s=0.01).best_hz == 2456e6
        for node in "abc":
            counts = lab.handle.status(node).counts
            assert counts["buffer_reads"] >= 40
            assert not [name for name in counts if "calibration" in name or name == "buffer_writes"]


def test_a_profile_of_another_frequency_does_not_stop_a_scan(cli, room):
    testbed = room(quiet=True)
    cli("calibrate", "profile", testbed, "--save")
    assert (
        "calibrate and survey again" in scan(testbed, band=(2460e6, 2462e6), save=True).warnings[-1]
    )
    assert "powers are uncalibrated" in " ".join(scan(testbed, band=(2460e6, 2462e6)).warnings)
