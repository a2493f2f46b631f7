"""Where a user's programs meet a pipe: a UDP port on loopback, or a node's IP interface."""

import contextlib
import errno
import os
import socket
import subprocess
import sys
from collections.abc import Iterator, Sequence
from ipaddress import IPv4Address
from pathlib import Path

from sdrmaxlsp.errors import InputError
from sdrmaxlsp.wire.pipes import MOST_DATAGRAM_BYTES, PipeEnd

INTERFACE = "air0"
LOOPBACK = "127.0.0.1"
_MOST_AT_ONCE = 2000
"""Datagrams that are read in one slot. The kernel drops, and counts, what a flood leaves over."""
_ANY_BYTES = 1 << 16
_BUFFER_BYTES = 4 << 20
_SO_MEMINFO, _MEMINFO_DROPS = 55, 8
_WAYS = (
    (["--net"], "nsenter -t {pid} -n"),
    (["--net", "--map-root-user"], "nsenter -t {pid} -U -n --preserve-credentials"),
)
"""How to make a namespace and how to enter it: as root, or else within a user namespace."""


class UdpPort:
    """One end of one link."""

    def __init__(self, end: PipeEnd, in_use: range, stack: contextlib.ExitStack) -> None:
        """A receiver sends from any free port but those that the run has ``in_use``."""
        self.link, self._address = end.link, (LOOPBACK, end.port)
        try:
            with contextlib.ExitStack() as passed_over:
                self._socket = _bound(end.port or 0 if end.sends else 0)
                while not end.sends and self._socket.getsockname()[1] in in_use:
                    passed_over.enter_context(self._socket)
                    self._socket = _bound(0)
            stack.enter_context(self._socket)
        except OSError as error:
            raise InputError(
                f"cannot open UDP port {LOOPBACK}:{end.port}: {error.strerror}",
                remedy="raise `ulimit -n`, or use fewer links"
                if error.errno == errno.EMFILE
                else "give --udp another port",
            ) from None

    def read(self) -> Iterator[tuple[int, bytes]]:
        """The datagrams that wait, each with its link."""
        with contextlib.suppress(BlockingIOError):
            for _ in range(_MOST_AT_ONCE):
                yield self.link, self._socket.recv(_ANY_BYTES)

    def write(self, datagram: bytes) -> None:
        self._socket.sendto(datagram, self._address)

    def dropped(self) -> int:
        """How many have been dropped before they could be read. Only Linux tells."""
        if sys.platform != "linux":
            return 0
        counts = self._socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, 4 * (_MEMINFO_DROPS + 1))
        return memoryview(counts).cast("I")[_MEMINFO_DROPS]


class Interface:
    """All ends at one node. It has a network namespace, or the kernel would bypass the air."""

    def __init__(self, ends: Sequence[PipeEnd], stack: contextlib.ExitStack) -> None:
        self._links = {IPv4Address(e.peer_address).packed: e.link for e in ends[::-1] if e.sends}
        self.link = min(self._links.values())
        """The link that was last used, to which a drop in the kernel is put down."""
        self._strays = 0
        commands = [
            "link set lo up",
            f"address add {IPv4Address(ends[0].address)}/32 dev {INTERFACE}",
            f"link set {INTERFACE} mtu {MOST_DATAGRAM_BYTES} txqueuelen {_MOST_AT_ONCE} up",
            *(f"route add {IPv4Address(peer)}/32 dev {INTERFACE}" for peer in self._links),
        ]
        causes = []
        for to_make, to_enter in _WAYS:
            try:
                self._tun, pid = _make_namespace(to_make, "\n".join(commands) + "\n", stack)
            except OSError as error:
                causes.append(str(error))
            else:
                self.enter = to_enter.format(pid=pid)
                """Put before a command, this runs it on the node."""
                self._counts = os.open(f"/proc/{pid}/net/dev", os.O_RDONLY)
                stack.callback(os.close, self._counts)
                return
        raise InputError(
            f"--tun cannot make an IP interface ({causes[-1]})",
            remedy="it needs Linux with util-linux and iproute2, and either root, or user "
            "namespaces and the right to open /dev/net/tun. --udp needs none of these",
        )

    def read(self) -> Iterator[tuple[int, bytes]]:
        """The IPv4 packets that wait, each with the link to its destination."""
        with contextlib.suppress(BlockingIOError):
            for _ in range(_MOST_AT_ONCE):
                packet = os.read(self._tun, _ANY_BYTES)
                if packet[0] >> 4 != 4:
                    continue  # The kernel looks for IPv6 routers by itself.
                if (link := self._links.get(packet[16:20])) is None:
                    self._strays += 1
                else:
                    self.link = link
                    yield link, packet

    def write(self, datagram: bytes) -> None:
        os.write(self._tun, datagram)

    def dropped(self) -> int:
        """How many have been dropped before they could be read, or had no link to take."""
        table = os.pread(self._counts, _ANY_BYTES, 0).decode()
        counts = table.partition(f"{INTERFACE}:")[2].split()
        return int(counts[11]) + self._strays


def _bound(port: int) -> socket.socket:
    with contextlib.ExitStack() as stack:
        udp = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        udp.setblocking(False)
        with contextlib.suppress(OSError):  # Linux gives less, and others refuse.
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        udp.bind((LOOPBACK, port))
        stack.pop_all()
    return udp


def _make_namespace(
    flags: Sequence[str], ip_commands: str, stack: contextlib.ExitStack
) -> tuple[int, int]:
    """The interface's descriptor, and the process that holds its namespace."""
    script = Path(__file__).with_name("holder.py")
    with contextlib.ExitStack() as made:
        ours, theirs = map(made.enter_context, socket.socketpair())
        holder = subprocess.Popen(
            ["unshare", *flags, sys.executable, "-I", "-S", script, INTERFACE, ip_commands],
            stdin=theirs.fileno(),
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            env={"PATH": f"{os.environ.get('PATH', os.defpath)}:/usr/sbin:/sbin"},
            process_group=0,
        )
        made.enter_context(holder)
        made.callback(holder.kill)
        theirs.close()
        if not (descriptors := socket.recv_fds(ours, 1, 1)[1]):
            raise OSError(" ".join(holder.communicate()[1].decode(errors="replace").split()))
        made.callback(os.close, tun := descriptors[0])
        os.set_inheritable(tun, False)
        stack.push(made.pop_all())
    return tun, holder.pid
