"""How closely surveys and profiles find what the simulator and the emulated Plutos hide.

    python benchmarks/calibration_accuracy.py

Exits 1 if a target is missed.
"""

import sys

import numpy as np

from sdrmaxlsp.jobs.calibrate.profile import Recipe, calibrate
from sdrmaxlsp.jobs.survey.meter import Access, open_meter
from sdrmaxlsp.jobs.survey.pairs import take_survey
from sdrmaxlsp.testbed.file import load_testbed
from sim_backend.channel import build_channel
from sim_backend.iq.impairments import Impairments

TARGET_DB = 0.5
NOISE_DBM = -100.0
SIMULATED_ROOMS = 100
EMULATED_ROOMS = 10
STEP_ERRORS = {"tx_slope_error": 0.03, "tx_ripple_db": 0.3}


def shadowed_room(seed, side_m, options):
    """One node for each of ``options``, at random in a square, with 6 dB of shadowing."""
    spots_m = np.random.default_rng(seed).uniform(0, side_m, (len(options), 2)).tolist()
    nodes = [
        {"node": f"n{k}", "x_m": x_m, "y_m": y_m, "options": options[k]}
        for k, (x_m, y_m) in enumerate(spots_m)
    ]
    channel = {"noise_dbm": NOISE_DBM, "beta_db": 6, "alpha": 3, "rss_1m_dbm": -55}
    return load_testbed({"nodes": nodes, "channel": channel, "sim": {"shadowing_db": 6}})


def survey_errors_db(seed):
    testbed, nodes = shadowed_room(seed, 20, [{}] * 16), np.arange(16)
    with open_meter(testbed, Access(seed=seed)) as meter:
        found_dbm = take_survey(testbed, meter).rss_dbm
    true_mw = build_channel(testbed, seed).received_mw(nodes, nodes)
    clear = true_mw >= 10 ** (NOISE_DBM / 10 + 1)
    return found_dbm[clear] - 10 * np.log10(true_mw[clear])


def profile_errors_db(seed):
    """Of the TX offsets, the RX offsets and the gain steps."""
    hidden_db = np.random.default_rng([seed, 1]).uniform(-3, 3, (6, 2))
    steps = {f"sim_{key}": value for key, value in STEP_ERRORS.items()}
    options = [{"sim_tx_error_db": t, "sim_rx_error_db": r} | steps for t, r in hidden_db.tolist()]
    access = Access(emulate="pluto", transport="local", seed=seed)
    nodes = calibrate(shadowed_room(seed, 8, options), access, Recipe()).profile.nodes
    errors_db = np.array([(node.tx_offset_db, node.rx_offset_db) for node in nodes]) - hidden_db
    really_db = Impairments(**STEP_ERRORS).tx_offset_db
    steps_db = [
        level_db - node.tx_offset_db - really_db(gain_db - node.tx_gain_db)
        for node in nodes
        for gain_db, level_db in zip(node.gains_db, node.levels_db, strict=True)
    ]
    return *(errors_db - errors_db.mean(axis=0)).T, steps_db


def report(name, parts):
    errors_db = np.abs(np.concatenate(parts))
    rms_db = np.sqrt(np.mean(errors_db**2))
    print(f"{name:28} {errors_db.size:7} {rms_db:7.2f} {errors_db.max():9.2f}", flush=True)
    return errors_db.max() <= TARGET_DB


if __name__ == "__main__":
    print(f"{'':28} {'count':>7} {'rms dB':>7} {'worst dB':>9}")
    met = report("simulated pairs", [survey_errors_db(seed) for seed in range(SIMULATED_ROOMS)])
    found = zip(*map(profile_errors_db, range(EMULATED_ROOMS)), strict=True)
    for what, parts in zip(("TX offsets", "RX offsets", "gain steps"), found, strict=True):
        met &= report(f"emulated Plutos: {what}", parts)
    print("\ntargets", "met" if met else "MISSED")
    sys.exit(not met)
