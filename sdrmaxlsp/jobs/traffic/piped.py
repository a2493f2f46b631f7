"""What a protocol's options and the queues' limits are when they carry users' data."""

from dataclasses import replace

from sdrmaxlsp.agent.loader import load_protocol
from sdrmaxlsp.protocols.api import TrafficProtocol
from sdrmaxlsp.records.result import RunOptions
from sdrmaxlsp.testbed.definition import Testbed

TUN_WAITING = 100
"""TCP fills whatever queue there is, and every other program then waits behind it."""
_MOST_HELD = 10_000


def with_data_options(testbed: Testbed, options: RunOptions) -> RunOptions:
    """The protocol's defaults for users' data yield to the testbed's table and to the caller."""
    loaded = load_protocol(options.protocol)
    given = testbed.protocol.get(loaded.name, {})
    defaults = getattr(loaded.kind, "options_for_data", {})
    left = {key: value for key, value in defaults.items() if key not in given}
    return replace(options, parameters=left | options.parameters)


def unacknowledged(testbed: Testbed, options: RunOptions) -> int:
    """Packets that await their acknowledgement take up the queue too, but hold nobody up."""
    loaded = load_protocol(options.protocol)
    if not issubclass(loaded.kind, TrafficProtocol):
        return 0
    values = dict(testbed.protocol.get(loaded.name, {})) | options.parameters
    own = loaded.check_options(values, f"parameters of {loaded.name}")
    held: int = loaded.kind.unacknowledged(len(testbed.links), own)
    return min(held, _MOST_HELD)


def most_waiting(testbed: Testbed, options: RunOptions, queue_limit: int) -> int:
    """With --tun, how much of a queue may be packets that have never been sent."""
    return max(queue_limit - unacknowledged(testbed, options), min(queue_limit, TUN_WAITING))
