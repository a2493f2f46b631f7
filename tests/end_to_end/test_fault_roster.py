"""A `stop` elsewhere on the machine, while a run whose agents have all died is still closing."""

import subprocess
import tempfile

import pytest

from sdrmaxlsp.agent.limits import Device
from sdrmaxlsp.controller import agent_list
from sdrmaxlsp.errors import RunFault
from sdrmaxlsp.wire.endpoint import Endpoint


def test_the_run_keeps_its_own_error_when_its_list_of_agents_is_removed(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with subprocess.Popen(["true"]) as dead:
        entry = agent_list.Entry("", "a", Device("sim"), Endpoint("127.0.0.1", 0), dead.pid)
    with pytest.raises(RunFault, match="was killed"), agent_list.enrol([entry]):
        (listed,) = tmp_path.glob("*/*.json")
        assert agent_list.running() == []
        assert not listed.exists()
        raise RunFault("node a: its agent was killed")
