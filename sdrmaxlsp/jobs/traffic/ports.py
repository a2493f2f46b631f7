"""Settles where users' programs meet each link, and says so."""

import ipaddress
import itertools
import os
from collections.abc import Mapping
from dataclasses import replace

from sdrmaxlsp.backends import traits_of
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.caller import place
from sdrmaxlsp.model.layout import Link
from sdrmaxlsp.records.options import Offered, Piped
from sdrmaxlsp.records.result import RunOptions
from sdrmaxlsp.records.traffic import Load
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.testbed.opening import backend_of
from sdrmaxlsp.text import some
from sdrmaxlsp.wire.pipes import PipeEnd

_LAST_PORT = 65535
_MOST_LINES = 16
_NOT_FOR_HOSTS = "0.0.0.0/8", "127.0.0.0/8", "224.0.0.0/3"


def with_reverse_links(testbed: Testbed) -> Testbed:
    """ping and TCP need an answer, so each link gets its reverse if it has none."""
    links, names = list(testbed.links), {link.name for link in testbed.links}
    pairs = {(link.tx, link.rx) for link in links}
    for link in testbed.links:
        if (link.rx, link.tx) not in pairs:
            name = f"{link.rx}-{link.tx}"
            while name in names:
                name += "-back"
            links.append(Link(name, link.rx, link.tx, link.weight))
            names.add(name)
            pairs.add((link.rx, link.tx))
    if not (added := [link.name for link in links[len(testbed.links) :]]):
        return testbed
    note = f"answers need a way back, so --tun added link {some(added)}"
    return replace(testbed.with_links(links), notes=[*testbed.notes, note])


def pipe_ends(testbed: Testbed, options: RunOptions, load: Load, piped: Piped) -> list[PipeEnd]:
    """Both ends of every link's pipe, or none. Options that do not go with pipes are refused."""
    if not piped.has_pipes:
        return []
    _refuse_contradictions(testbed, options, load, piped)
    pairs = list(enumerate(zip(testbed.senders.tolist(), testbed.receivers.tolist(), strict=True)))
    if (port := piped.udp) is not None:
        if port + 2 * len(pairs) - 1 > _LAST_PORT:
            raise InputError(
                f"these links need {2 * len(pairs)} ports, and the last one is {_LAST_PORT}",
                remedy=f"give {_LAST_PORT + 1 - 2 * len(pairs)} or less",
                place=place("udp"),
            )
        return [
            PipeEnd(node, link, not at, port + 2 * link + at)
            for link, pair in pairs
            for at, node in enumerate(pair)
        ]
    addresses = _addresses(piped.tun or "", len(testbed.nodes))
    return [
        PipeEnd(node, link, not at, None, addresses[node], addresses[pair[1 - at]])
        for link, pair in pairs
        for at, node in enumerate(pair)
    ]


def directions(
    testbed: Testbed, ends: list[PipeEnd], enter: Mapping[int, str], emulated: bool
) -> list[str]:
    """What to try, now that these ends are open."""

    def host(end: PipeEnd) -> str:
        node = testbed.nodes[end.node]
        return f" (on the host of {node.name})" if node.agent and not emulated else ""

    def at(end: PipeEnd) -> str:
        sudo = "sudo " * ("SUDO_USER" in os.environ)
        return f"{sudo}{enter[end.node]}"

    if not enter:
        lines = [
            f"link {testbed.links[tx.link].name}: send to 127.0.0.1:{tx.port}{host(tx)}, "
            f"and receive at 127.0.0.1:{rx.port}{host(rx)}"
            for tx, rx in zip(ends[::2], ends[1::2], strict=True)
        ]
        more = len(lines) - _MOST_LINES
        return lines[:_MOST_LINES] + [f"and so on for {more:,} more links"] * (more > 0)
    tx, rx = ends[:2]
    by_node = {end.node: end for end in sorted(ends, key=lambda end: end.node)}
    return [
        *(
            f"node {testbed.nodes[node].name} is {end.address}; run a command there with: "
            f"{at(end)} COMMAND{host(end)}"
            for node, end in by_node.items()
        ),
        f"Nodes that share a link reach each other. For {testbed.links[0].name}, try:",
        f"  {at(tx)} ping -c 3 {rx.address}",
        f"  {at(rx)} iperf3 --server --one-off --daemon",
        f"  {at(tx)} iperf3 --client {rx.address} --time 5",
    ]


def _refuse_contradictions(testbed: Testbed, options: RunOptions, load: Load, piped: Piped) -> None:
    if piped.udp is not None and piped.tun is not None:
        raise InputError("--udp contradicts --tun", remedy="leave one out")
    flag = "--udp" if piped.tun is None else "--tun"
    for key in ("rate", "load", "arrivals", "burst"):
        if getattr(load, key) != getattr(Offered, key):
            raise InputError(
                f"--{key} is for invented packets, and {flag} carries yours", remedy="leave one out"
            )
    if options.captures:
        raise InputError(
            f"--captures would keep samples of the data that {flag} carries", remedy="leave one out"
        )
    if options.transport == "local" and traits_of(backend_of(testbed, options.emulate)).devices:
        raise InputError(
            f"with --transport local, the data of {flag} would cross the network as samples",
            remedy="leave --transport out, and keep a protocol of your own in a file",
        )


def _addresses(text: str, nodes: int) -> list[str]:
    """The first of the network for the testbed's first node, and so on."""
    try:
        network = ipaddress.IPv4Network(text.strip(), strict=False)
    except ValueError:
        cause = "is no IPv4 network"
    else:
        hosts = [str(host) for host in itertools.islice(network.hosts(), nodes)]
        if any(network.overlaps(ipaddress.IPv4Network(one)) for one in _NOT_FOR_HOSTS):
            cause = "holds addresses that no interface may have"
        elif len(hosts) < nodes:
            cause = f"has addresses for {len(hosts)} of the {nodes} nodes"
        else:
            return hosts
    bits = min(32 - (nodes + 1).bit_length(), 24)
    raise InputError(
        f"{text!r} {cause}", remedy=f"give one like 10.9.0.0/{bits}", place=place("tun")
    )
