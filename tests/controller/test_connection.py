"""What a line must not do to the others, which share ZeroMQ's one I/O thread with it."""

import socket

import zmq

from sdrmaxlsp.controller.connection import Connection
from sdrmaxlsp.wire.endpoint import Endpoint


def test_a_failed_line_that_nobody_reads_does_not_stop_the_io_thread():
    with socket.create_server(("127.0.0.1", 0)) as server, zmq.Context() as context:
        server.settimeout(20)
        # The same events as in minutes of failed handshakes: two a try, against room for 1,001.
        context.reconnect_ivl = context.rcvhwm = 1
        line = Connection(context, Endpoint(*server.getsockname()))
        try:
            for _ in range(600):
                server.accept()[0].close()
        finally:
            refusal = line.refusal()
            line.close()
    assert "handshake" in refusal.cause
