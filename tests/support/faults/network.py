"""Hosts in network namespaces of their own, joined only by a switch that delays and loses packets.

Not every kernel has netem, so the switch is a thread that carries IP packets between TUN devices.
The namespaces have no names and live only through this process, so nothing can be left behind.
"""

import contextlib
import ctypes
import fcntl
import heapq
import itertools
import os
import random
import select
import socket
import struct
import subprocess
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

_CLONE_NEWNET = 0x40000000
_TUNSETIFF, _IFF_TUN_NO_PI = 0x400454CA, 0x1001
_DESTINATION = slice(16, 20)
_LIBC = ctypes.CDLL(None, use_errno=True)


def _checked(status):
    if status:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def enter(namespace):
    """Move the calling thread, and all that it starts, to one of ``Network.namespaces``."""
    descriptor = os.open(namespace, os.O_RDONLY)
    _checked(_LIBC.setns(descriptor, _CLONE_NEWNET))
    os.close(descriptor)


def _make_host(address):
    """A namespace and its TUN device. The calling thread stays inside, so it must then end."""
    _checked(_LIBC.unshare(_CLONE_NEWNET))
    device = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(device, _TUNSETIFF, struct.pack("16sH22x", b"lab0", _IFF_TUN_NO_PI))
    script = f"link set lo up\naddress add {address}/24 dev lab0\nlink set lab0 up\n"
    subprocess.run(["ip", "-batch", "-"], input=script, text=True, check=True)
    return os.open("/proc/thread-self/ns/net", os.O_RDONLY), device


class Network(contextlib.ExitStack):
    """Each packet is lost with the chance ``loss``, or held for 1 to 2 times ``delay_s``.

    So packets also overtake one another. Nothing reaches or leaves the hosts in ``cut_off``.
    """

    def __init__(self, hosts, seed=0):
        super().__init__()
        self.delay_s, self.loss, self.cut_off = 0.0, 0.0, set()
        self.counts = Counter()
        self.overheard = bytearray()
        """All that was sent, as someone on the same network could read it."""
        self.addresses = {host: f"192.0.2.{n}" for n, host in enumerate(hosts, 1)}
        self.namespaces, self._hosts = {}, {}
        for host, address in self.addresses.items():
            with ThreadPoolExecutor(1) as thread:
                namespace, device = thread.submit(_make_host, address).result()
            self.callback(os.close, namespace)
            self.callback(os.close, device)
            self.namespaces[host] = f"/proc/{os.getpid()}/fd/{namespace}"
            self._hosts[device] = host
        self._rng, self._over = random.Random(seed), threading.Event()
        switch = threading.Thread(target=self._switch, daemon=True)
        switch.start()
        self.callback(switch.join)
        self.callback(self._over.set)

    def _switch(self):
        routes = {socket.inet_aton(self.addresses[host]): at for at, host in self._hosts.items()}
        under_way, order = [], itertools.count()
        while not self._over.is_set():
            wait_s = max(under_way[0][0] - time.monotonic(), 0) if under_way else 0.1
            for source in select.select(list(self._hosts), [], [], wait_s)[0]:
                packet = os.read(source, 1 << 16)
                target = routes.get(packet[_DESTINATION])
                if target is not None and self._passes(source, target):
                    self.overheard += packet
                    due = time.monotonic() + self.delay_s * self._rng.uniform(1, 2)
                    heapq.heappush(under_way, (due, next(order), target, packet))
            while under_way and under_way[0][0] <= time.monotonic():
                os.write(*heapq.heappop(under_way)[2:])

    def _passes(self, source, target):
        if {self._hosts[source], self._hosts[target]} & self.cut_off:
            fate = "cut"
        else:
            fate = "lost" if self._rng.random() < self.loss else "carried"
        self.counts[fate] += 1
        return fate == "carried"
