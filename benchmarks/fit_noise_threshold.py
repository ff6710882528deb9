"""Fit the two constants that decide whether a rhythm is present, on simulated noise.

NOISE_EVIDENCE is the evidence that noise exceeds in a quarter of its windows. PRESENCE_THRESHOLD is the cumulative
excess over it that a stated share of the stretches reach. The noise is of the colors and lengths that
benchmarks/noise_refusal.py uses, but of another seed, so that benchmark checks the fit.
"""

import argparse
from itertools import product

import numpy as np

from benchmarks.noise_refusal import noise
from pipeline.options import HEART_BAND_HZ
from pipeline.signals import rhythm
from pipeline.signals.ridge import TOP_HZ, track_ridge
from pipeline.signals.trace import Trace

FALSE_ALARM_RATE = 0.002
_NOISE_PERCENTILE = 75
_RATE_HZ = 30


def fit(trials: int) -> tuple[float, float]:
    """NOISE_EVIDENCE and PRESENCE_THRESHOLD, from `trials` stretches of each color and length."""
    rng = np.random.default_rng(1)
    stretches = []
    for color, seconds, _ in product(("white", "pink", "brown", "pulse band"), (6, 15, 60), range(trials)):
        wave = Trace(0, _RATE_HZ, noise(rng, seconds * _RATE_HZ, _RATE_HZ, color))
        (slope,) = rhythm.weighted_slopes([wave]).values
        stretches.append(track_ridge(slope, band_hz=HEART_BAND_HZ, top_hz=TOP_HZ).evidence)
    level = float(np.percentile(np.concatenate(stretches), _NOISE_PERCENTILE))
    sums = [rhythm.largest_sum(evidence - level) for evidence in stretches]
    return level, float(np.quantile(sums, 1 - FALSE_ALARM_RATE))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=500)
    level, threshold = fit(parser.parse_args().trials)
    print(f"NOISE_EVIDENCE = {level:.2f} (in use: {rhythm.NOISE_EVIDENCE})")
    print(f"PRESENCE_THRESHOLD = {threshold:.1f} (in use: {rhythm.PRESENCE_THRESHOLD})")


if __name__ == "__main__":
    main()
