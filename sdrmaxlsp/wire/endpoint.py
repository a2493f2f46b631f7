"""Where an agent listens."""

import ipaddress
import re
from typing import NamedTuple

from sdrmaxlsp.errors import InputError

DEFAULT_PORT = 5770
_FORM = re.compile(
    r"(?:tcp://)?(?:\[(?P<six>[0-9a-f:.]+)\]|(?P<host>\*|[a-z0-9][a-z0-9._-]*))"
    r"(?::(?P<port>[0-9]{1,5}))?/?"
)


class Endpoint(NamedTuple):
    """A TCP host and port. ``str`` gives the form that ZeroMQ takes."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"tcp://[{self.host}]:{self.port}" if self.ipv6 else f"tcp://{self.host}:{self.port}"

    @property
    def ipv6(self) -> bool:
        return ":" in self.host

    @property
    def loopback(self) -> bool:
        """A name is never looked up for this, because its answer could change."""
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return False


def parse_endpoint(text: str, place: str) -> Endpoint:
    """Read ``HOST``, ``HOST:PORT`` or ``tcp://HOST:PORT``."""
    found = _FORM.fullmatch(text.strip().lower())
    if not found or (port := int(found["port"] or DEFAULT_PORT)) > 65535:
        raise InputError(
            f"{place}: {text!r} is not an agent's address; "
            f"write HOST or HOST:PORT, such as 10.0.0.7:{DEFAULT_PORT}"
        )
    host = found["six"] or found["host"]
    return Endpoint({"localhost": "127.0.0.1", "*": "0.0.0.0"}.get(host, host), port)
