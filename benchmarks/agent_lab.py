"""What the benchmarks of the wire share: a simulated testbed, and agents that outlive a run."""

import contextlib
import random
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from sdrmaxlsp.wire.keys import make_keys, node_folder

BUSY = str(Path(__file__).with_name("busy_protocol.py"))


def scattered(nodes: int) -> dict:
    """A testbed of ``nodes`` / 2 links, 1 to 4 m long, at a fixed density."""
    rng, side_m = random.Random(1), 20 * nodes**0.5
    places, links = [], []
    for link in range(nodes // 2):
        x_m, y_m = rng.uniform(0, side_m), rng.uniform(0, side_m)
        places.append({"node": f"t{link}", "x_m": x_m, "y_m": y_m})
        places.append({"node": f"r{link}", "x_m": x_m + rng.uniform(1, 4), "y_m": y_m})
        links.append({"link": f"l{link}", "tx": f"t{link}", "rx": f"r{link}"})
    channel = {"noise_dbm": -100.0, "beta_db": 6.0, "alpha": 3.0, "rss_1m_dbm": -30.0}
    return {"format": 1, "nodes": places, "links": links, "channel": channel}


@contextlib.contextmanager
def standing_agents(testbed: dict, keys: Path | None = None) -> Iterator[tuple[dict, list[int]]]:
    """The testbed with a ``sdrmaxlsp node`` for each node, and their process numbers."""
    names = [node["node"] for node in testbed["nodes"]]
    if keys:
        make_keys(keys, names)
    with contextlib.ExitStack() as stack:
        agents = []
        for name in names:
            command = [sys.executable, "-m", "sdrmaxlsp", "node", "--radio", "sim"]
            command += ["--bind", "127.0.0.1:0", "--protocol-file", BUSY, "--max-on-s", "3600"]
            command += ["--keys", str(node_folder(keys, name))] if keys else []
            agent = stack.enter_context(subprocess.Popen(command, stderr=subprocess.PIPE))
            stack.callback(agent.terminate)
            agents.append(agent)
        addresses = [re.search(r"tcp://[\d.:]+", a.stderr.readline().decode())[0] for a in agents]
        nodes = [n | {"agent": a} for n, a in zip(testbed["nodes"], addresses, strict=True)]
        control = {"keys": str(keys)} if keys else {}
        yield testbed | {"nodes": nodes, "control": control}, [agent.pid for agent in agents]
