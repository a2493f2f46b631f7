"""Advice works: each message of ``calibrate fit`` that names an option is provoked and followed."""

import contextlib
import functools
import io
import json
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from click.testing import CliRunner

from sdrmaxlsp import InputError
from sdrmaxlsp.cli.calibrate.fit import command
from support.messages import FLAG, messages
from support.workbooks import pack, xlsx_members

METRES = [1, 10, 100, 1000, 10, 100]
DBM = [-10, -40, -70, -100, -40, -70]
"""The law of every case: α = 3, and -10 dBm at 1 m."""


def table(header, row="{m},{dbm}", footer=""):
    rows = (
        row.format(m=m, dbm=dbm, loss=-dbm, mw=10 ** (dbm / 10), lat=f"{50 + m / 111195.08:.10f}")
        for m, dbm in zip(METRES, DBM, strict=True)
    )
    return "\n".join([*[header] * bool(header), *rows, footer])


def arrays(**variables):
    np.savez(content := io.BytesIO(), **variables)
    return content.getvalue()


PLAIN, WALK = table("distance_m,rssi"), [["distance_m", "rssi"], *zip(METRES, DBM, strict=True)]
XY = table("x_m,y_m,rssi", "{m},0,{dbm}")
GPS = table("lat,lon,rssi", "{lat},8,{dbm}")
NODES = {"n": "node,x_m,y_m\na,0,0\nb,1,0\nc,10,0\nd,100,0"}
PAIRS = NODES | {"t": "tx,rx,rssi\na,b,-10\na,c,-40\na,d,-70"}
MATRIX = NODES | {"t": ",b,c,d\na,-10,-40,-70"}
PAIR_SHEET = [line.split(",") for line in PAIRS["t"].split()]
FAR = {"100m": "rssi\n-70\n-70"}


class Case(NamedTuple):
    files: dict | str | bytes
    """By their names, or the one that is called t."""
    first: str
    """The arguments that get the advice."""
    then: str
    """The arguments that follow it."""
    refused: bool = True


CASES = {
    "no distance": Case(table("a,rssi"), "t", "t --distance-column a"),
    "no header": Case(table(""), "t", "t --distance-column 1"),
    "neither": Case(table("", "{m},{dbm},-5"), "t", "t --distance-column 1 --power-column 2"),
    "two distances": Case(
        table("dist_2D,dist_3D,rssi", "7,{m},{dbm}"), "t", "t --distance-column dist_3D"
    ),
    "no such number": Case(PLAIN, "t --distance-column 3", "t --distance-column 1"),
    "no such name": Case(PLAIN, "t --power-column level", "t --power-column rssi"),
    "like names": Case(
        table("distance_m,RSSI,Rssi", "{m},{dbm},-5"), "t --power-column rssi", "t --power-column 2"
    ),
    "both": Case(PLAIN, "t --power-column 1", "t --power-column 2"),
    "no power": Case(table("distance_m,snr"), "t", "t --power-column snr"),
    "empty power": Case(table("distance_m,rssi,p", "{m},,{dbm}"), "t", "t --power-column p"),
    "two powers": Case(
        table("distance_m,rssi a,rssi b", "{m},{dbm},{dbm}"), "t", "t --power-column 2-3"
    ),
    "shifted": Case(
        table("Time stamp distance rssi link id x", "7.5 {m} {dbm} 4 0"),
        "t",
        "t --distance-column 2",
    ),
    "a comma": Case(FAR | {"1m": "-10,5\n-10,3"}, "1m 100m", "1m 100m --power-column 1"),
    "decimal mark": Case(PLAIN.replace("1000", '"1,000"'), "t", "t --decimal point"),
    "some units": Case(table("distance,rssi", footer="100cm,-10"), "t", "t --distance-unit m"),
    "no length": Case(PLAIN, "t --distance-unit deg", "t --distance-unit m"),
    "linear": Case(table("distance_m,power", "{m},{mw}"), "t", "t --power-unit mW"),
    "unknown unit": Case(PLAIN, "t --power-unit volt", "t --power-unit dBm"),
    "two scales": Case(
        {"t": PLAIN, "u": table("distance_m,rssi (dBFS)")}, "t u", "t u --power-unit dBm"
    ),
    "a loss and a power": Case(
        {"t": PLAIN, "u": table("distance_m,path loss", "{m},{loss}")},
        "t u",
        "t u --power-unit dB",
    ),
    "unnamed": Case(
        FAR | {"by door": "rssi\n-10\n-10"},
        "100m 'by door'",
        "100m 'by door' --distance-of 'by door'=1",
    ),
    "unclear name": Case(FAR | {"1_0m": "rssi\n-10\n-10"}, ".", ". --distance-of 1_0m=1"),
    "unclear title": Case(
        FAR | {"t": "Distance 1 m or distance 2 m\nrssi\n-10\n-10"},
        "t 100m",
        "t 100m --distance-of t=1",
    ),
    "no such table": Case(
        FAR | {"1m": "rssi\n-10\n-10"},
        "1m 100m --distance-of 1=1",
        "1m 100m --distance-of 1m=1",
    ),
    "name for a column": Case({"8m": table("a,rssi")}, "8m", "8m --distance-column a"),
    "sheets": Case(pack(xlsx_members({"A": WALK, "B": WALK})), "t", "t --sheet A --sheet B"),
    "variables": Case(arrays(a=METRES, b=DBM), "t", "t --distance-column a"),
    "variables of a walk": Case(
        arrays(x=METRES, y=[0] * 6, rssi=DBM, t=range(9)),
        "t --sender-at 0,0",
        "t --sender-at 0,0 --sheet rssi",
    ),
    "one end": Case(XY, "t", "t --sender-at 0,0"),
    "no end": Case(PLAIN, "t --sender-at 0,0", "t"),
    "off the Earth": Case(GPS, "t --sender-at 500,8", "t --sender-at 50,8"),
    "not finite": Case(XY, "t --sender-at nan,0", "t --sender-at 0,0"),
    "degrees": Case(
        table("tx_x,tx_y,rx_x,rx_y,rssi", "8,50,8,{lat},{dbm}"), "t", "t --distance-unit deg"
    ),
    "pairs": Case(PAIRS, "t", "t --nodes n"),
    "matrix": Case(MATRIX, "t", "t --nodes n"),
    "turned without nodes": Case(MATRIX, "t --senders rows", "t --senders rows --nodes n"),
    "no matrix": Case(PAIRS, "t --nodes n --senders rows", "t --nodes n"),
    "described pairs": Case(PAIRS, "t --nodes n --power-column 3", "t --nodes n"),
    "sheets of pairs": Case(
        NODES | {"t": pack(xlsx_members({"A": PAIR_SHEET, "B": PAIR_SHEET}))},
        "t --nodes n",
        "t --nodes n --sheet B",
    ),
    "matrix of losses": Case(
        NODES | {"t": ",b,c,d\na,10,40,70"}, "t --nodes n", "t --nodes n --quantity loss"
    ),
    "contradiction": Case(PLAIN, "t --no-censoring --floor -120", "t --floor -120"),
    "one file": Case(PLAIN, "t --plot a.png --out a.png", "t --out a.csv"),
    "exists": Case({"t": PLAIN, "a.csv": "old"}, "t --out a.csv", "t --out a.csv --force"),
}
WARNINGS = {
    "no unit": Case(table("distance,rssi"), "t", "t --distance-unit m"),
    "no unit in a name": Case(FAR | {"distance_1": "rssi\n-10\n-10"}, ".", ". --distance-unit m"),
    "unit from a title": Case(table("Distances in cm\ndistance,rssi"), "t", "t --distance-unit m"),
    "own units": Case(table("distance,rssi", "{m} m,{dbm}"), "t --distance-unit cm", "t"),
    "overruled": Case(PLAIN, "t --distance-unit cm", "t"),
    "power assumed": Case(table("distance_m,p"), "t", "t --power-column p"),
    "disagreement": Case(
        table("distance_m,rssi,path loss", "{m},-5{loss}e-1,{loss}"), "t", "t --power-column 3"
    ),
    "name and column": Case(
        FAR | {"1m": "distance_m,rssi\n7,-10\n9,-10"}, ".", ". --distance-of 1m=1"
    ),
    "name and title": Case(
        FAR | {"2m": "Distance 1 m\nrssi\n-10\n-10"}, ".", ". --distance-of 2m=1"
    ),
    "unsigned": Case(table("distance_m,rssi", "{m},{loss}"), "t", "t --quantity loss"),
    "outlier": Case(table("distance_m,rssi", footer="3,-111"), "t", "t --missing -111"),
    "unheard": Case(table("distance_m,rssi", footer="1e6,"), "t", "t --unheard"),
    "piled up": Case(
        table("distance_m,rssi", footer="1e4,-100\n1e5,-100\n" * 4), "t", "t --floor -100"
    ),
    "outlier among pairs": Case(
        NODES | {"t": PAIRS["t"] + "\nb,a,-10\nc,a,-40\nd,a,-70\na,b,-111"},
        "t --nodes n --no-censoring",
        "t --nodes n --no-censoring --missing -111",
    ),
    "a gap near the sender": Case(
        NODES | {"t": PAIRS["t"] + "\nb,a,NaN"}, "t --nodes n", "t --nodes n --no-unheard"
    ),
    "senders": Case(MATRIX, "t --nodes n", "t --nodes n --senders rows"),
}
CASES |= {name: case._replace(refused=False) for name, case in WARNINGS.items()}


def _fit(arguments):
    done = CliRunner().invoke(command, f"{arguments} --json", catch_exceptions=False)
    return json.loads(done.stdout)


@functools.cache
def outcome(name):
    """What was said at first, whether it was a refusal, and the fit once it was followed."""
    case = CASES[name]
    files = case.files if isinstance(case.files, dict) else {"t": case.files}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("logs").mkdir()
        with contextlib.chdir("logs"):
            for file, content in files.items():
                Path(file).write_bytes(content if isinstance(content, bytes) else content.encode())
            try:
                first = _fit(case.first)
                said, refused = "\n".join(first["notes"] + first["warnings"]), False
            except InputError as error:
                said, refused = str(error), True
            return said, refused, _fit(case.then)


@pytest.mark.parametrize("name", CASES)
def test_advice_that_is_followed_gives_the_right_law(name):
    case, (said, refused, fitted) = CASES[name], outcome(name)
    assert refused == case.refused
    before, after = ({*FLAG.findall(arguments)} for arguments in (case.first, case.then))
    assert after - before <= {*FLAG.findall(said)} and FLAG.search(said)
    assert (fitted["alpha"], fitted["rss_1m_dbm"]) == pytest.approx((3, -10), abs=0.01)


def test_each_message_that_names_an_option_has_a_case():
    said = [outcome(name)[0] for name in CASES]
    found = messages(
        "calibration/files/**/*.py",
        "calibration/law/*.py",
        "calibration/readings.py",
        "sdrmaxlsp/jobs/fit/*.py",
        holding=r"(?<!-)--[a-z{\0]",
    )
    untried = [str(one) for one in found if not any(map(one.is_in, said))]
    assert not untried, "\n".join(["add a case for:", *untried])
