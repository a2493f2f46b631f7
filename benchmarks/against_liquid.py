"""The receiver's speed against the samples' own rate, and against liquid-dsp. Exits 1 on a miss.

    pip install liquid-dsp && python benchmarks/against_liquid.py

liquid's flexible frames take the same constellation and payload, and its Golay code of rate 1/2,
since its wheel has no convolutional code. They are reached through its C functions. It works at two
samples a symbol, so it is timed twice: behind its own mixer and decimator, on samples such as ours,
and bare, on a third as many. The target is for the first. Both are timed 6 dB over the listed
need, since liquid's frames need most of that. Last comes the SNR at which each delivers 90%.
"""

import ctypes
import math
import sys
import time
from collections.abc import Callable
from pathlib import Path

import liquid
import numpy as np
from scipy.signal import resample_poly

from sdrmaxlsp.model.units import from_db
from sdrmaxlsp.radio.modem.format import FEWEST_BLOCKS, MODES, MOST_BLOCKS
from sdrmaxlsp.radio.modem.passband import Passband

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.modem_channel import DEFAULT, LongLink

ROUNDS, TARGET = 30, 0.8
LIKE_MODES = {"qpsk-1/2": b"qpsk", "16qam-1/2": b"qam16"}
SLOT_BLOCKS = 6, 32
"""Packets of 9 ms, which fill a default slot, and of 49 ms."""
PASSBAND = Passband(DEFAULT)
DECIMATION = PASSBAND.samples_per_symbol // 2
LIBRARY = ctypes.CDLL(liquid.__file__)


class _Counts(ctypes.Structure):
    _fields_ = (("frames", ctypes.c_uint * 2), ("valid", ctypes.c_uint), ("bytes", ctypes.c_ulong))


def call(name: str, *arguments: object, returns: type = ctypes.c_int):
    function = getattr(LIBRARY, name)
    function.restype = returns
    answer = function(*(one.ctypes if isinstance(one, np.ndarray) else one for one in arguments))
    return ctypes.c_void_p(answer) if returns is ctypes.c_void_p else answer


class Liquid:
    """One of liquid's frames, and its receiver."""

    def __init__(self, scheme: bytes, payload: bytes) -> None:
        codes = (call("liquid_getopt_str2fec", name) for name in (b"g2412", b"none"))
        check = call("liquid_getopt_str2crc", b"crc32")
        shape = (ctypes.c_uint * 4)(check, *codes, call("liquid_getopt_str2mod", scheme))
        maker = call("flexframegen_create", shape, returns=ctypes.c_void_p)
        call("flexframegen_assemble", maker, None, payload, len(payload))

        self._frame = np.zeros(call("flexframegen_getframelen", maker) + 16, np.complex64)
        call("flexframegen_write_samples", maker, self._frame, len(self._frame))
        self._receiver = call("flexframesync_create", None, None, returns=ctypes.c_void_p)
        self._mixer = call("nco_crcf_create", 0, returns=ctypes.c_void_p)
        call("nco_crcf_set_frequency", self._mixer, ctypes.c_float(2 * math.pi * PASSBAND.centre))
        design = DECIMATION, 4, ctypes.c_float(60)
        self._decimator = call("firdecim_crcf_create_kaiser", *design, returns=ctypes.c_void_p)
        self._rng = np.random.default_rng(0)

    def capture(self, snr_db: float) -> np.ndarray:
        """At two samples a symbol, with no error of the oscillator."""
        noise = self._rng.standard_normal(2 * len(self._frame), np.float32).view(np.complex64)
        return self._frame + noise * np.float32(from_db(-snr_db / 2))

    def receive(self, samples: np.ndarray) -> bool:
        call("flexframesync_reset", self._receiver)
        call("flexframesync_reset_framedatastats", self._receiver)
        call("flexframesync_execute", self._receiver, samples, len(samples))
        return call("flexframesync_get_framedatastats", self._receiver, returns=_Counts).valid == 1

    def receive_passband(self, samples: np.ndarray) -> bool:
        mixed, fewer = np.empty_like(samples), np.empty(len(samples) // DECIMATION, np.complex64)
        call("nco_crcf_mix_block_down", self._mixer, samples, mixed, len(samples))
        call("firdecim_crcf_execute_block", self._decimator, mixed, len(fewer), fewer)
        return self.receive(fewer)

    def arrives(self, snr_db: float) -> bool:
        return self.receive(self.capture(snr_db))


def as_passband(samples: np.ndarray) -> np.ndarray:
    wide = resample_poly(samples, DECIMATION, 1)
    return (wide * np.exp(2j * np.pi * PASSBAND.centre * np.arange(len(wide)))).astype(np.complex64)


def seconds(*jobs: Callable[[], object]) -> np.ndarray:
    """The median CPU time of each, in turns. A job must decode its packet."""
    times = np.empty((ROUNDS, len(jobs)))
    for row in times:
        for at, job in enumerate(jobs):
            began = time.process_time()
            assert job()
            row[at] = time.process_time() - began
    return np.median(times, axis=0)


def need_db(arrives: Callable[[float], bool], snr_db: float) -> float:
    while not all(arrives(snr_db) for _ in range(5)):
        snr_db += 0.5
    visited = [snr_db := snr_db + (-0.03 if arrives(snr_db) else 0.27) for _ in range(300)]
    return float(np.mean(visited[100:]))


def times_real_time(mode: str, blocks: int) -> float:
    link = LongLink(mode, blocks)
    samples = link.capture(MODES[mode].needs_db + 1)
    return link.form.capture_s / seconds(lambda: link.modem.demodulate(samples, 0))[0]


def compare(mode: str, blocks: int) -> bool:
    link = LongLink(mode, blocks)
    rival = Liquid(LIKE_MODES[mode], link.body)
    samples, bare = link.capture(snr_db := MODES[mode].needs_db + 6), rival.capture(snr_db)
    wide = as_passband(bare)
    ours_s, wide_s, bare_s = seconds(
        lambda: link.modem.demodulate(samples, 0),
        lambda: rival.receive_passband(wide),
        lambda: rival.receive(bare),
    )
    ours_db, theirs_db = (need_db(one.arrives, MODES[mode].needs_db - 1) for one in (link, rival))
    print(
        f"{mode:10}{len(link.body):5} bytes: {len(samples) / ours_s / 1e6:4.1f} MS/s, "
        f"{wide_s / ours_s:.2f} of liquid's speed ({len(wide) / wide_s / 1e6:.1f} MS/s), "
        f"{bare_s / ours_s:.2f} if bare ({len(bare) / bare_s / 1e6:.1f} MS/s); "
        f"needs {ours_db:.1f} dB, liquid {theirs_db:.1f}",
        flush=True,
    )
    return wide_s / ours_s >= TARGET


def main() -> int:
    lengths, met = (FEWEST_BLOCKS, *SLOT_BLOCKS, MOST_BLOCKS), True
    print(f"times as fast as samples come, for packets of {lengths} blocks; target 1")
    for mode in MODES:
        ratios = [times_real_time(mode, blocks) for blocks in lengths]
        print(f"{mode:10}", *(f"{ratio:5.1f}" for ratio in ratios), flush=True)
        met &= min(ratios) >= 1
    print(f"against liquid-dsp {liquid.__version__}; target {TARGET}")
    for mode in LIKE_MODES:
        for blocks in SLOT_BLOCKS:
            met &= compare(mode, blocks)
    print("met" if met else "MISSED")
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
