"""What an agent's programs were told in timed slots, kept on disk so that memory stays flat."""

import os
import tempfile
import zlib
from collections.abc import Iterator

import msgspec

from sdrmaxlsp.agent.programs import Seen
from sdrmaxlsp.errors import RunFault

_CHUNK = 256
_SIZE_BYTES = 4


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

    def confirm(self) -> None:
        """All slots so far stand."""
        if len(self.recent) < _CHUNK:
            return
        chunk = zlib.compress(msgspec.msgpack.encode(self.recent), 1)
        try:
            self._file.seek(0, os.SEEK_END)
            self._file.write(len(chunk).to_bytes(_SIZE_BYTES) + chunk)
            self._file.flush()
        except OSError as error:
            raise RunFault(
                f"cannot keep its readings in {tempfile.gettempdir()} ({error.strerror}); "
                "free some space there, or set TMPDIR for its agent"
            ) from error
        self._stored += len(self.recent)
        self.recent = []
