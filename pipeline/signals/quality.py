"""Label a channel's stretches, from its gaps and its beats."""

import numpy as np

from pipeline.signals.beats import Beats, Stretch, usual_periods_s
from pipeline.signals.trace import Trace, runs

_STEP_S = 0.05
_SHORTEST_S = 0.3
_PAUSE_RATIO = 1.5


def label_stretches(trace: Trace, beats: Beats, flagged: list[Stretch]) -> list[Stretch]:
    """Cover the trace with stretches. Those in `flagged` outrank what the beats say, later ones first."""
    grid = Trace(trace.start_s, 1 / _STEP_S, np.zeros(int((trace.end_s - trace.start_s) / _STEP_S) + 1))
    times_s = grid.times_s
    labels = np.full(len(times_s), "noisy", "U16")
    if np.isfinite(beats.periods_s).any():
        nearest = np.searchsorted((beats.times_s[1:] + beats.times_s[:-1]) / 2, times_s)
        near = np.abs(times_s - beats.times_s[nearest]) < 1.5 * np.nanmedian(beats.periods_s)
        labels[near & beats.usable[nearest]] = "faint"
        labels[near & beats.good[nearest]] = "good"
        if beats.ectopic is not None:
            labels[near & beats.ectopic[nearest]] = "ectopic"
        after = np.searchsorted(beats.times_s, times_s)
        paused = ~(beats.periods_s < _PAUSE_RATIO * usual_periods_s(beats.periods_s))  # a beat may have left no trace
        labels[np.r_[False, paused[1:], False][after] & (labels != "ectopic")] = "noisy"
    labels[np.isnan(trace.values[trace.index_at(times_s)])] = "gap"
    for stretch in flagged:
        first, last = grid.index_at(np.array([stretch.start_s, stretch.end_s]))
        labels[first : last + 1] = stretch.quality
    stretches = [
        Stretch(round(times_s[start], 2), round(min(times_s[stop - 1] + _STEP_S, trace.end_s), 2), quality)
        for quality in set(labels[np.r_[True, labels[1:] != labels[:-1]]].tolist())
        for start, stop in runs(labels == quality)
        if (stop - start) * _STEP_S >= _SHORTEST_S or quality != "noisy"
    ]
    return sorted(stretches, key=lambda stretch: stretch.start_s)
