"""The groups of options of which a record, and the keywords of several jobs, are made.

A field is one option. Its docstring is its help, and a text in ``Annotated`` names its value there.
Every ``--help`` imports this, so it imports nothing heavy.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Literal

from msgspec import Meta

File = str | os.PathLike[str]
Duplex = Literal["half", "full"]
Power = Literal["fixed", "adaptive"]
Constants = Literal["proof", "tuned"]


@dataclass(frozen=True, kw_only=True)
class Seeded:
    seed: Annotated[int, Meta(ge=0, le=2**63 - 1)] = 0
    """Random seed."""


@dataclass(frozen=True, kw_only=True)
class Emulated:
    emulate: Literal["pluto", "usrp", "sim"] | None = None
    """Run the real drivers against emulated devices, or with sim, the testbed's twin."""


@dataclass(frozen=True, kw_only=True)
class Reached(Emulated):
    transport: Literal["local", "zmq"] | None = None
    """Your protocol in one process, or in one per radio.  [default: local if simulated]"""


@dataclass(frozen=True, kw_only=True)
class Adjusted:
    parameters: Annotated[Mapping[str, object] | None, "KEY=VALUE"] = None
    """Set a parameter of the protocol, or of the testbed, such as channel.beta_db."""


@dataclass(frozen=True, kw_only=True)
class Variant:
    duplex: Duplex = "half"
    """With full, a node can sense while it sends."""
    power: Power = "fixed"
    """With adaptive, a node may change its power for control slots."""


@dataclass(frozen=True, kw_only=True)
class Running(Reached):
    """What every run takes, alone or in a sweep."""

    every_slot: bool = False
    """Sense in silent slots too; jump over none."""
    optimum: bool = True
    """Compare with the exact optimum, or under traffic with the exact capacity."""
    optimum_seconds: Annotated[float, Meta(gt=0)] = 30.0
    """Its time limit."""


@dataclass(frozen=True, kw_only=True)
class OneRun(Variant, Adjusted, Running, Seeded):
    constants: Constants | None = None
    """For maxlsp.  [default: tuned if the testbed holds them or has no proof, else proof]"""
    captures: Annotated[File | None, "DIR"] = None
    """Keep each node's samples as SigMF."""


@dataclass(frozen=True, kw_only=True)
class Verified:
    """What is tried on a chosen set of links."""

    packets: Annotated[int, Meta(ge=0, le=100_000)] = 0
    """Then send N packets on each chosen link."""
    outage_s: Annotated[float, Meta(ge=0, le=1e6)] | None = None
    """Watch the chosen links this long.  [default: 10; 1 on real radios]"""


@dataclass(frozen=True, kw_only=True)
class Offered:
    """The traffic that arrives. A sweep's journal hashes these in this order."""

    rate: Annotated[float, Meta(gt=0, le=100), "R"] | None = None
    """Packets a slot for each link."""
    load: Annotated[float, Meta(gt=0, le=100), "X"] | None = None
    """The share of capacity.  [default: the links' rates, else 0.5]"""
    arrivals: Annotated[File, "KIND|FILE"] = "poisson"
    """poisson, periodic, bursty, saturated, or a table of slot,link."""
    burst: Annotated[float, Meta(ge=1, le=1e6)] = 10.0
    """Packets in a mean burst."""
    queue_limit: Annotated[int, Meta(ge=1, le=60_000)] = 1000
    """Packets that a queue holds."""
    duration: Annotated[int, Meta(ge=1, le=10**9)] = 10_000
    """Slots."""
    hold: Annotated[int, Meta(ge=1, le=10**7)] | None = None
    """Data slots after each run of a protocol of `run`."""
    mode: Annotated[str, "auto|NAME"] | None = None
    """Fill each slot with a long packet in this mode of the modem; auto is the fastest at β.
    [default: auto with --udp or --tun, else packets of 32 bytes]
    """


@dataclass(frozen=True, kw_only=True)
class Piped:
    """Where a user's own data goes in, and for how long."""

    udp: Annotated[int, Meta(ge=1024, le=65534), "PORT"] | None = None
    """Link k takes your datagrams at 127.0.0.1:PORT+2k, and delivers them to PORT+2k+1."""
    tun: Annotated[str, "NETWORK"] | None = None
    """Give each node an IP interface with an address in this network, such as 10.9.0.0/24."""
    seconds: Annotated[float, Meta(gt=0, le=1e7)] | None = None
    """End after this long, counted from when the ports open."""

    @property
    def has_pipes(self) -> bool:
        return self.udp is not None or self.tun is not None
