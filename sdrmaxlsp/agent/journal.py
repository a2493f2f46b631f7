"""What an agent's programs were told, kept on disk so that memory stays flat."""

import os
import tempfile
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import msgspec

from sdrmaxlsp.errors import RunFault
from sdrmaxlsp.protocols.steps import Move, Pair, Payload

_CHUNK = 256
_SIZE_BYTES = 4


class Seen(NamedTuple):
    """What the radios did and found in one slot."""

    slot: int
    levels_db: dict[int, float]
    readings_mw: dict[int, float] | None
    """None if the slot was jumped over."""
    clipped: list[int]
    decoded: dict[Pair, Payload]
    arrivals: tuple[Move, ...] = ()
    """What the pipes had taken in by its end."""


class Journal:
    """Enough to bring fresh programs to the same state. The file has no name, and goes with it."""

    def __init__(self) -> None:
        self.recent: list[Seen] = []
        """The slots that are not on disk yet. Only these can still be voided."""
        self._stored = 0
        self._file = tempfile.SpooledTemporaryFile(1 << 14)  # noqa: SIM115

    def __len__(self) -> int:
        return self._stored + len(self.recent)

    def __iter__(self) -> Iterator[Seen]:
        self._file.seek(0)
        while size := int.from_bytes(self._file.read(_SIZE_BYTES)):
            chunk = zlib.decompress(self._file.read(size))
            yield from msgspec.msgpack.decode(chunk, type=list[Seen])
        yield from self.recent

    def __del__(self) -> None:
        self._file.close()

    def confirm(self, but_for: int = 0) -> None:
        """All slots so far stand, but for this many of the latest."""
        if len(self.recent) < _CHUNK:
            return
        count = len(self.recent) - but_for
        chunk = zlib.compress(msgspec.msgpack.encode(self.recent[:count]), 1)
        try:
            self._file.seek(0, os.SEEK_END)
            self._file.write(len(chunk).to_bytes(_SIZE_BYTES) + chunk)
            self._file.flush()
        except OSError as error:
            raise RunFault(
                f"cannot keep its readings in {tempfile.gettempdir()} ({error.strerror}); "
                "free some space there, or set TMPDIR for its agent"
            ) from error
        self._stored += count
        del self.recent[:count]
