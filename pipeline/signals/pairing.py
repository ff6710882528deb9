"""Match the beats of two channels, one to one."""

import numpy as np
import scipy  # its parts load on first use, and `batch` lists its inputs through here

_FURTHEST_S = 120.0
_SAME_BEATS_S = 0.005


def nearest_within(targets_s: np.ndarray, times_s: np.ndarray, reach_s: np.ndarray | float) -> np.ndarray:
    """For each target, the index of the nearest of the sorted `times_s` in reach, or -1. None is used twice."""
    if not len(times_s) or not len(targets_s):
        return np.full(len(targets_s), -1)
    index = np.searchsorted((times_s[1:] + times_s[:-1]) / 2, np.nan_to_num(targets_s))
    distance_s = np.nan_to_num(np.abs(times_s[index] - targets_s), nan=np.inf)
    closest_s = np.full(len(times_s), np.inf)
    np.minimum.at(closest_s, index, distance_s)
    return np.where((distance_s <= reach_s) & (distance_s == closest_s[index]), index, -1)


def picked(values: np.ndarray, index: np.ndarray, missing: float | bool = np.nan) -> np.ndarray:
    """`values[index]`, with `missing` where the index is -1."""
    return np.append(values, missing)[index]


def steady_lag_s(first_s: np.ndarray, second_s: np.ndarray, span_s: tuple[float, float]) -> float | None:
    """The lag within `span_s` at which the second beats follow the first most steadily, or None if none does.

    At a fast rate, the next beat's pulse also follows steadily. But only the right one is free of the heart's
    own variation, so the earliest lag wins unless a later one is clearly steadier.
    """
    if min(len(first_s), len(second_s)) < 3:
        return None
    period_s = float(np.median(np.diff(first_s)))
    following = np.searchsorted(second_s, first_s + span_s[0])[:, None] + np.arange(6)
    lags_s = np.append(second_s, [np.inf] * 6)[following] - first_s[:, None]
    counts, edges = np.histogram(lags_s[np.isfinite(lags_s)], np.arange(span_s[0], span_s[1], 0.005))
    density = scipy.ndimage.gaussian_filter1d(counts.astype(float), 0.04 * period_s / 0.005, mode="constant")
    options = []
    for peak in scipy.signal.find_peaks(np.pad(density, 1), height=0.4 * density.max(), distance=round(120 * period_s))[
        0
    ]:
        partner = nearest_within(first_s + edges[peak - 1], second_s, 0.5 * period_s)
        paired_s = (picked(second_s, partner) - first_s)[partner >= 0]
        if np.sum(np.abs(paired_s - edges[peak - 1]) < 0.15 * period_s) >= max(3, 0.65 * len(paired_s)):
            options.append((float(np.median(paired_s)), float(np.percentile(np.abs(np.diff(paired_s)), 70)) + 0.002))
    steadiest = min((unrest for _, unrest in options), default=0.0)
    return next((lag_s for lag_s, unrest in options if unrest < 1.6 * steadiest), None)


def _unrest_s(first_s: np.ndarray, second_s: np.ndarray, lag_s: float, period_s: float) -> float:
    """How much the lag changes from beat to beat, if most beats pair at it."""
    lags_s = picked(second_s, nearest_within(first_s + lag_s, second_s, 0.5 * period_s)) - first_s
    steps_s = np.abs(np.diff(lags_s))
    steps_s = steps_s[np.isfinite(steps_s)]
    return float(np.percentile(steps_s, 70)) + 0.001 if len(steps_s) >= max(20, 0.4 * len(first_s)) else np.inf


def distant_lag_s(first_s: np.ndarray, second_s: np.ndarray, lag_s: float | None) -> float | None:
    """A lag, many beats from `lag_s`, at which the heart's unevenness matches far better: the clocks then differ."""
    first_s = first_s[max(len(first_s) // 2 - 100, 0) :][:200]
    if min(len(first_s), len(second_s)) < 20:
        return None
    period_s, middle_s = float(np.median(np.diff(first_s))), first_s[len(first_s) // 2]
    second_s = second_s[(second_s > first_s[0] - _FURTHEST_S) & (second_s < first_s[-1] + _FURTHEST_S)]
    own_s = np.inf if lag_s is None else _unrest_s(first_s, second_s, lag_s, period_s)
    lags_s = second_s[np.abs(second_s - middle_s) < _FURTHEST_S] - middle_s
    if own_s < _SAME_BEATS_S or len(lags_s) < 10:
        return None
    unrests_s = np.array([_unrest_s(first_s, second_s, each_s, period_s) for each_s in lags_s])
    if not np.isfinite(unrests_s).any():
        return None
    best_s = float(lags_s[unrests_s.argmin()])
    clear = unrests_s.min() < 0.4 * min(own_s, np.median(unrests_s[np.isfinite(unrests_s)]))
    return best_s if clear and abs(best_s - (lag_s or 0)) > 0.5 * period_s else None
