"""The SINR at which the modem delivers 50% and 90% of its packets, beside the simulator's curve."""

import sys
import time
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

from sdrmaxlsp.model.units import from_db
from sdrmaxlsp.radio.modem.curve import chance_of_delivery, harmful_power
from sdrmaxlsp.radio.modem.qpsk import BATCH, Modem

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.modem_channel import DEFAULT, delivery

MODEM = Modem(DEFAULT)
SHARES = 0.5, 0.9
BATCHES = 12
CASES = [("noise", 0, 0), ("noise", 0, 50), ("1 interferer", 1, 50), ("5 interferers", 5, 50)]


def modelled_db(interferers, share):
    harmful = harmful_power(bool(interferers), not interferers, MODEM.noise_share, interferers)
    return brentq(lambda db: chance_of_delivery(from_db(db), harmful) - share, -20, 20)


def counted(sinr_db, interferers, ppm):
    if interferers:
        return delivery(60, sinr_db, interferers, BATCHES, ppm=ppm - 1)  # Each adds up to 1.
    return delivery(sinr_db, batches=BATCHES, ppm=ppm)


def decoding_ms():
    samples = np.resize(MODEM.modulate(0, 0, BATCH), MODEM.capture_length(BATCH))
    began = time.process_time()
    for _ in range(10):
        MODEM.demodulate(samples, 0, BATCH)
    return 100 * (time.process_time() - began)


def main():
    print("against, oscillators apart, then SINR for 50% and 90% in dB: counted (curve)")
    for name, interferers, ppm in CASES:
        grid_db = modelled_db(interferers, 0.5) + np.arange(-0.5, 1.6, 0.5)
        shares = [counted(sinr_db, interferers, ppm) for sinr_db in grid_db]
        cells = (
            f"{np.interp(share, shares, grid_db):5.1f} ({modelled_db(interferers, share):4.1f})"
            for share in SHARES
        )
        print(f"{name:14} {ppm:2} ppm", *cells, flush=True)
    print(f"decoding {BATCH} packets takes {decoding_ms():.0f} ms of CPU")


if __name__ == "__main__":
    main()
