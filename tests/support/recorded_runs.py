"""Small runs, and ways to read and edit their records."""

import json
import shutil
from pathlib import Path

import sdrmaxlsp
from support import STORED

FORMAT_1 = STORED / "record"
"""Made with `sdrmaxlsp run --out`, by the first release. It must never be made again."""

CHANNEL = {"noise_dbm": -90.0, "beta_db": 6.0, "alpha": 3.0, "rss_1m_dbm": -40.0}

LISTEN_FIRST = """
from sdrmaxlsp import Listen, Protocol, Transmit

class ListenFirst(Protocol):
    def sender(self, end):
        if (yield Listen(range(end.number), 4 * end.sensor.noise_mw)):
            return False
        yield Transmit(end.number)
        return True
"""


def row_of_links(places_m=(0, 4, 60), names=None, length_m=1.0, **node_keys):
    """Parallel links that stand at these places along a line."""
    names = names or [f"l{number}" for number in range(len(places_m))]
    nodes, links = [], []
    for name, x_m in zip(names, places_m, strict=True):
        nodes.append({"node": f"{name}t", "x_m": x_m, "y_m": 0.0, **node_keys})
        nodes.append({"node": f"{name}r", "x_m": x_m, "y_m": length_m, **node_keys})
        links.append({"link": name, "tx": f"{name}t", "rx": f"{name}r"})
    return {"format": 1, "nodes": nodes, "links": links, "channel": CHANNEL}


def measured_room(folder):
    """A testbed file whose channel is a matrix, unlike the law, in a file beside it."""
    folder.mkdir()
    room = row_of_links()
    places = {node["node"]: (node["x_m"], node["y_m"]) for node in room["nodes"]}
    rows = {
        "nodes": ["node,x_m,y_m", *(f"{name},{x},{y}" for name, (x, y) in places.items())],
        "links": ["link,tx,rx", *(",".join(link.values()) for link in room["links"])],
        "rss": ["tx,rx,rss_dbm"],
    }
    for tx in places:
        for rx in places.keys() - {tx}:
            rss_dbm = -40 if tx[:2] == rx[:2] else -41 if {tx[1], rx[1]} == {"0", "2"} else -85
            rows["rss"].append(f"{tx},{rx},{rss_dbm}")
    for name, lines in rows.items():
        (folder / f"{name}.csv").write_text("\n".join(lines))
    channel = "".join(f"{key} = {value}\n" for key, value in CHANNEL.items())
    (folder / "testbed.toml").write_text(
        f'format = 1\nnodes = "nodes.csv"\nlinks = "links.csv"\n[channel]\n{channel}'
        '[sim]\nrss = "rss.csv"\n'
    )
    return folder / "testbed.toml"


def record(folder, testbed=None, **options):
    return sdrmaxlsp.run(testbed, out=folder, **{"optimum": False} | options)


def old_record(folder):
    return Path(shutil.copytree(FORMAT_1, folder))


def read_lines(folder):
    return [json.loads(line) for line in (folder / "record.jsonl").read_bytes().splitlines()]


def write_lines(folder, lines):
    folder.mkdir(exist_ok=True)
    (folder / "record.jsonl").write_text("".join(json.dumps(line) + "\n" for line in lines))


def step_at(lines, slot):
    return next(line["step"] for line in lines if line.get("step", {}).get("slot") == slot)
