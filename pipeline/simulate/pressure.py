"""A generated person whose pressure rises and falls, and whose arrival time follows it."""

import numpy as np

from pipeline.simulate.heart import Heart
from pipeline.simulate.sensors import Body

SECONDS = 300.0
PHASES = ((0.0, "rest"), (80.0, "cold"), (190.0, "recovery"))


def true_sbp_mmhg(times_s: np.ndarray) -> np.ndarray:
    return np.interp(times_s, [0, 80, 150, 190, 270], [116, 118, 150, 150, 120]) + 2 * np.sin(0.6 * times_s)


def true_dbp_mmhg(times_s: np.ndarray) -> np.ndarray:
    return 76 + 0.5 * (true_sbp_mmhg(times_s) - 116)


def pressured_body(seed: int) -> Body:
    heart = Heart.beating(SECONDS, seed=seed)
    jitter_ms = np.random.default_rng(seed).normal(0, 2, len(heart.beats_s))
    return Body(heart, 240 * np.exp(-(true_sbp_mmhg(heart.beats_s) - 116) / 170) + jitter_ms)


def cuff_readings() -> list[tuple[float, int, int]]:
    """Time, systolic and diastolic: one reading in each phase."""
    times_s = np.array([40.0, 170.0, 285.0])
    return [
        (t, round(s), round(d)) for t, s, d in zip(times_s, true_sbp_mmhg(times_s), true_dbp_mmhg(times_s), strict=True)
    ]
