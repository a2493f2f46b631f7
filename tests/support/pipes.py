"""A user's programs at both ends of pipes, for tests and benchmarks."""

import contextlib
import random
import select
import socket
import threading

import sdrmaxlsp

LOOPBACK = "127.0.0.1"


def free_ports(count):
    """The first of so many in a row, under those that the kernel hands out."""
    while True:
        first = random.SystemRandom().randrange(10_000, 30_000)
        with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
            for port in range(first, first + count):
                stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)).bind((LOOPBACK, port))
            return first


class Ends(contextlib.ExitStack):
    """Sends into each link's pipe, and keeps what comes out."""

    def __init__(self, links):
        super().__init__()
        self.port = free_ports(2 * links)
        self.got = [[] for _ in range(links)]
        self._sockets = [
            self.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(links)
        ]
        for link, one in enumerate(self._sockets):
            one.bind((LOOPBACK, self.port + 2 * link + 1))
            one.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)

    def send(self, link, *datagrams):
        for datagram in datagrams:
            self._sockets[link].sendto(datagram, (LOOPBACK, self.port + 2 * link))

    def collect(self, wait_s=0.0):
        while ready := select.select(self._sockets, [], [], wait_s)[0]:
            for one in ready:
                self.got[self._sockets.index(one)].append(one.recv(1 << 16))
            wait_s = 0.0
        return self.got


def carry_datagrams(testbed, sent, **options):
    """``sent`` has a list for each link, which goes in as the ports open. Gives what came out."""
    with Ends(len(sent)) as ends:

        def send(_):
            for link, datagrams in enumerate(sent):
                ends.send(link, *datagrams)

        over = threading.Event()

        def listen():
            while not over.is_set():
                ends.collect(0.02)

        (thread := threading.Thread(target=listen)).start()
        try:
            result = sdrmaxlsp.traffic(testbed, udp=ends.port, on_open=send, **options)
        finally:
            over.set()
            thread.join()
        return result, ends.collect()
