"""Heart rate from beats, overall and over time."""

import numpy as np

from pipeline.signals.beats import Beats
from pipeline.timing.statistics import Estimate, margin_of_mean

_TREND_WINDOW_S = 8.0
_BEATS_PER_SLIP = 25


def heart_rate_bpm(beats: Beats) -> Estimate | None:
    periods_s = beats.counted_periods_s
    periods_s = periods_s[np.isfinite(periods_s)]
    if len(periods_s) < 2:
        return None
    mean_s = float(periods_s.mean())
    # Among beats too faint to see, the count may have slipped by one in every few dozen.
    slips = np.sqrt((beats.usable & ~beats.good).sum() / _BEATS_PER_SLIP)
    return Estimate(
        60 / mean_s, float(np.hypot(60 * margin_of_mean(periods_s) / mean_s**2, 60 * slips / periods_s.sum()))
    )


def heart_rate_trend(beats: Beats) -> tuple[np.ndarray, np.ndarray]:
    """Times of the beats, and the rate in bpm over the seconds around each."""
    periods_s = beats.counted_periods_s
    known = np.isfinite(periods_s)
    times_s, total_s = beats.times_s[known], np.r_[0, np.cumsum(periods_s[known])]
    first, last = (np.searchsorted(times_s, times_s + side * _TREND_WINDOW_S / 2) for side in (-1, 1))
    return times_s, 60 * (last - first) / (total_s[last] - total_s[first])
