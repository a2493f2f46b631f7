"""The text protocol of iiod 0.x on a loopback socket, for one emulated Pluto."""

import contextlib
import errno
import socket
import threading
import time

from sdrmaxlsp.sim_backend.emulated.pluto.ad9361 import Transceiver, refuse
from sdrmaxlsp.sim_backend.emulated.pluto.context import (
    DEVICE_NAMES,
    RX_DEVICE,
    TX_DEVICE,
    Key,
    context_xml,
)
from sdrmaxlsp.sim_backend.emulated.pluto.firmware import firmware_of
from sdrmaxlsp.sim_backend.iq.air import Unit

USB_BYTES_PER_S, NETWORK_BYTES_PER_S = 26.1 * 2**20, 20.4 * 2**20
"""Through libiio's USB back end, and through the network that a Pluto makes of its USB cable.

From Analog Devices' "ADALM-PLUTO Performance Metrics". They timed reading, and gave no figure for
writing, which is taken to be as fast.
"""
_MAX_BYTES = 1 << 26
_NAMES_A_DEVICE = "READ", "WRITE", "SET", "OPEN", "CLOSE", "READBUF", "WRITEBUF"
_COUNTED_AS = {
    "READ": "attribute_reads",
    "WRITE": "attribute_writes",
    "READBUF": "buffer_reads",
    "WRITEBUF": "buffer_writes",
    "OPEN": "buffers_opened",
}


class Iiod:
    """Accepts any number of clients, a thread each, and shows the unit's faults to them."""

    def __init__(self, unit: Unit) -> None:
        self.unit = unit
        options = unit.plan.options
        self.firmware = firmware_of(unit.plan.node, options)
        self.chip = Transceiver(unit, self.firmware)
        serial = "" if options.get("blank_serial") else unit.plan.serial
        self.xml = context_xml(serial, self.firmware, bool(options.get("two_channels"))).encode()
        self._clients: set[socket.socket] = set()
        self._lingering: dict[socket.socket, float] = {}
        self._claim = threading.Lock()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.uri = f"ip:127.0.0.1:{self._listener.getsockname()[1]}"
        unit.faults.watchers.append(self._follow_orders)
        threading.Thread(target=self._accept, daemon=True).start()

    def reachable(self) -> bool:
        """Give the faults that cut the link one chance."""
        faults = self.unit.faults
        unplugged = faults.strikes("unplug") is not None
        self.chip.supply(not unplugged)
        if linger_s := faults.strikes("half_open"):
            self._lingering |= dict.fromkeys(list(self._clients), linger_s)
        elif not unplugged and faults.strikes("disconnect") is None:
            return True
        for client in list(self._clients):
            with contextlib.suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)
        return False

    def claim(self, until: contextlib.ExitStack) -> None:
        """Over USB, libiio claims the interface, so there can be only one context at a time."""
        if self.unit.plan.options.get("usb"):
            # A client frees its claim at once, but this side takes a moment to learn of it.
            if not self._claim.acquire(timeout=0.25):
                raise refuse(errno.EBUSY)
            until.callback(self._claim.release)

    def _cut(self) -> bool:
        return self.unit.faults.active("unplug") or self.unit.faults.active("disconnect")

    def _follow_orders(self) -> None:
        if self._cut():
            self.reachable()
        else:
            self.chip.supply(True)

    def _accept(self) -> None:
        while True:
            client, _ = self._listener.accept()
            threading.Thread(target=self._serve, args=[client], daemon=True).start()

    def _serve(self, client: socket.socket) -> None:
        self.unit.counts["connections"] += 1
        self._clients.add(client)
        session = _Session(self, client)
        try:
            with contextlib.suppress(OSError):
                # Replies come in several pieces, and each would otherwise wait for an ACK.
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                if not self._cut() or self.reachable():
                    session.run()
        finally:
            self._clients.discard(client)
            session.close()
            # If the link was cut and no FIN came through, iiod waits for its keep-alive.
            time.sleep(self._lingering.pop(client, 0))
            self.chip.release(session)


def _sized(data: bytes) -> bytes:
    return b"%d\n%b\n" % (len(data), data)


def _key(words: list[str]) -> Key:
    match words:
        case [device, "INPUT" | "OUTPUT" as direction, channel, name]:
            return device, direction.lower(), channel, name
        case [device, "DEBUG" | "BUFFER" as kind, name]:
            return device, kind.lower(), "", name
        case [device, name]:
            return device, "", "", name
    raise refuse(errno.EINVAL)


class _Session:
    """One connection. A client opens one for its context and one for each buffer."""

    def __init__(self, server: Iiod, client: socket.socket) -> None:
        self._server = server
        self._client = client
        self._input = client.makefile("rb")
        self._held = contextlib.ExitStack()
        self._opened = ""

    def close(self) -> None:
        self._held.close()
        self._input.close()
        self._client.close()

    def run(self) -> None:
        unit = self._server.unit
        while line := self._input.readline(1024):
            words = line.decode("ascii", "replace").split()
            if not words:
                continue
            if words[0] == "EXIT":
                return
            counted_as = _COUNTED_AS.get(words[0])
            if counted_as and not self._server.reachable():
                return
            if counted_as or unit.faults.active("freeze"):
                unit.faults.hold("freeze")
            if counted_as:
                unit.counts[counted_as] += 1
                if delay_s := unit.impairments.latency_s + (unit.faults.strikes("late") or 0):
                    time.sleep(delay_s)
            reply = self._reply(words)
            if counted_as and unit.faults.strikes("timeout") is not None:
                # The answer arrives only once the client has given up and asked something else.
                self._input.peek(1)
            self._client.sendall(reply)

    def _reply(self, words: list[str]) -> bytes:
        try:
            return self._answer(words)
        except ConnectionError:
            raise
        except OSError as error:
            return b"%d\n" % -(error.errno or errno.EIO)
        except (ValueError, OverflowError):
            return b"%d\n" % -errno.EINVAL

    def _answer(self, words: list[str]) -> bytes:
        chip = self._server.chip
        if words[0] in _NAMES_A_DEVICE and words[1:] and words[1] not in DEVICE_NAMES:
            if words[0] == "WRITE":
                self._payload(words[-1])
            raise refuse(errno.ENODEV)
        match words:
            case ["PRINT"]:
                self._server.claim(self._held)
                return _sized(self._server.xml)
            case ["VERSION"]:
                return f"{self._server.firmware.iiod}.emulate\n".encode()
            case ["TIMEOUT", _]:
                pass
            case ["READ", *path]:
                return _sized(chip.read(_key(path)).encode() + b"\0")
            case ["WRITE", *path, size]:
                value = self._payload(size)
                chip.write(_key(path), value.rstrip(b"\0").decode())
                return b"%d\n" % len(value)
            case ["SET", device, "BUFFERS_COUNT", count]:
                chip.set_kernel_buffers(device, int(count))
            case ["OPEN", device, samples, _, *mode] if 0 < int(samples) <= _MAX_BYTES // 4:
                chip.open_buffer(self, device, int(samples), mode == ["CYCLIC"])
                self._opened = device
            case ["CLOSE", device]:
                if device != self._opened:
                    raise refuse(errno.ENXIO)
                self._opened = ""
                chip.release(self)
            case ["READBUF", device, size] if device == RX_DEVICE and int(size) <= _MAX_BYTES:
                return self._samples(int(size))
            case ["WRITEBUF", device, size] if device == TX_DEVICE:
                self._client.sendall(b"0\n")
                data = self._upload(size)
                chip.write_buffer(self, data)
                return b"%d\n" % len(data)
            case _:
                raise refuse(errno.EINVAL)
        return b"0\n"

    def _samples(self, left: int) -> bytes:
        """Block by block, with the channel mask before the first. The last one's rest is lost."""
        parts: list[bytes] = []
        while left >= 4:
            data = self._server.chip.read_block(self)[:left]
            parts.append(b"%d\n%b%b" % (len(data), b"" if parts else b"00000003\n", data))
            left -= len(data)
        return b"".join(parts) or b"0\n"

    def _upload(self, size: str) -> bytes:
        """The samples of a TX buffer, no sooner than the cable could carry them."""
        unit = self._server.unit
        began_s, data = unit.clock.now_s(), self._payload(size)
        rate = USB_BYTES_PER_S if unit.plan.options.get("usb") else NETWORK_BYTES_PER_S
        unit.clock.wait_until(began_s + len(data) / rate)
        return data

    def _payload(self, size: str) -> bytes:
        if not 0 <= int(size) <= _MAX_BYTES:
            raise refuse(errno.EINVAL)
        data = self._input.read(int(size))
        if len(data) < int(size):
            raise ConnectionResetError
        return data
