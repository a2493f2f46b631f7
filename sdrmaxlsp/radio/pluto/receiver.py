"""Fresh samples from a Pluto, which has no timestamps to prove them so.

With one kernel buffer and one client, iiod queues the block only when it is asked for samples.
With more of either, blocks fill in advance and then wait.
"""

import errno
import time
from typing import Any

import numpy as np

from sdrmaxlsp.radio.base import Samples
from sdrmaxlsp.radio.pluto.link import RX_STREAM, new_buffer

RX_FULL_SCALE = 2048
_FILL_WAIT_S = 0.01


class Receiver:
    """One RX buffer of ``count`` samples. Methods raise ``OSError``."""

    def __init__(self, context: Any, count: int, rate_hz: float) -> None:
        self.count = count
        self._duration_s = count / rate_hz
        stream = context.find_device(RX_STREAM)
        self._use_one_kernel_buffer(context)
        self.buffer = new_buffer(context, RX_STREAM, count)
        self._waiting = stream.buffer_attrs.get("data_available")
        # The first block fills as the buffer opens, which shows whether the kernel's count works.
        if self._waiting is not None:
            time.sleep(self._duration_s)
            if not self._has_old_block():
                time.sleep(_FILL_WAIT_S)
        counted = self._waiting is not None and self._has_old_block()
        self._discard()
        self.watched = counted and not self._has_old_block()
        """Whether an old block would be seen. If not, each reading throws one away."""

    def read(self) -> Samples:
        """Samples that were all taken after this call began."""
        began = time.perf_counter()
        if not self.watched:
            self._discard()
        elif self._has_old_block():
            raise _shared()
        self.buffer.refill()
        if self.watched and self._came_too_soon(began):
            raise _shared()
        parts = np.frombuffer(self.buffer.read(), "<i2").astype(np.float32)
        parts *= 1 / RX_FULL_SCALE
        return parts.view(np.complex64)

    def _use_one_kernel_buffer(self, context: Any) -> None:
        """While anybody holds the buffer, iiod 0.23 to 0.26 ignores the count and reports success.

        It does refuse a cyclic buffer then. The probe itself takes a moment to close, so the count
        is set before it as well as after.
        """
        stream = context.find_device(RX_STREAM)
        stream.set_kernel_buffers_count(1)
        new_buffer(context, RX_STREAM, 1024, cyclic=True)
        stream.set_kernel_buffers_count(1)

    def _discard(self) -> None:
        self.buffer.refill()

    def _has_old_block(self) -> bool:
        """iiod makes a new buffer, which fills at once, whenever another client comes or goes."""
        return bool(self._waiting.value.strip() != "0")

    def _came_too_soon(self, began: float) -> bool:
        return time.perf_counter() - began < 0.99 * self._duration_s


def _shared() -> OSError:
    return OSError(errno.EBUSY, "another program opened its receiver, so samples were old")
