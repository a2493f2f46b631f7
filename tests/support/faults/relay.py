"""Stands between a controller and one agent, and can cut, repeat or alter what they say."""

import contextlib
import struct
import threading

import zmq

from sdrmaxlsp.wire import frames

_VERSION_AT = slice(4, 6)


class Relay(contextlib.ExitStack):
    """Give the controller ``address`` in place of the agent's."""

    def __init__(self, agent_address):
        super().__init__()
        self.cut = False
        self.other_version = False
        """Whether the agent seems to speak the next version of the wire."""
        self.echo = None
        """A ``random.Random``. Each frame then goes twice, between earlier frames sent again."""
        self.earlier = {"down": [], "up": []}
        self.repeated = 0
        context = self.enter_context(zmq.Context())
        context.linger = 0
        self._front = self.enter_context(context.socket(zmq.ROUTER))
        self._back = self.enter_context(context.socket(zmq.DEALER))
        self.address = f"tcp://127.0.0.1:{self._front.bind_to_random_port('tcp://127.0.0.1')}"
        self._back.connect(agent_address)
        self._over = threading.Event()
        thread = threading.Thread(target=self._carry, daemon=True)
        thread.start()
        self.callback(thread.join)
        self.callback(self._over.set)

    def _carry(self):
        poller, controller = zmq.Poller(), b""
        poller.register(self._front, zmq.POLLIN)
        poller.register(self._back, zmq.POLLIN)
        while not self._over.is_set():
            ready = dict(poller.poll(100))
            if self._front in ready:
                controller, frame = self._front.recv_multipart()
                for copy in self._copies(frame, self.earlier["down"]):
                    with contextlib.suppress(zmq.Again):
                        self._back.send(copy, zmq.NOBLOCK)
            if self._back in ready:
                frame = bytearray(self._back.recv())
                if self.other_version:
                    frame[_VERSION_AT] = struct.pack("!H", frames.VERSION + 1)
                for copy in self._copies(bytes(frame), self.earlier["up"]):
                    self._front.send_multipart([controller, copy])

    def _copies(self, frame, earlier):
        if self.cut:
            return []
        if frames.header(frame)[1] in (frames.BEAT, frames.ALIVE):
            return [frame]
        earlier.append(frame)
        if not self.echo:
            return [frame]
        self.repeated += 3
        return [self.echo.choice(earlier), frame, frame, self.echo.choice(earlier)]
