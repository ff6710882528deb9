"""Pair the beats of two devices on different clocks by the heart's own unevenness.

This finds which beat is which. It cannot time one device against the other, since lining the pulses up removes
the delay between them.
"""

from dataclasses import dataclass

import numpy as np

from pipeline.signals.beats import Beats, rolling_median

_MIN_BEATS = 10
_MAX_DRIFT = 0.06  # stock sketches print a few percent slower than their nominal rate
_PHYSIOLOGY_S = 0.005  # how much two nearby sites differ from beat to beat


@dataclass(frozen=True)
class ClockMap:
    """first = offset_s + scale * second."""

    offset_s: float
    scale: float
    scale_margin: float = 0.0


def _by_number(beats: Beats) -> np.ndarray:
    """Good beats' times at their place in the count of heartbeats. The others may be artefacts, and do not count."""
    known_s, usual_s = beats.times_s[beats.usable], rolling_median(beats.periods_s, 15)[beats.usable]
    steps = np.rint(np.diff(known_s) / usual_s[1:]).clip(1)
    times_s = np.full(int(steps.sum()) + 1, np.nan)
    times_s[np.r_[0, np.cumsum(steps)].astype(int)] = known_s
    return times_s


def match_rhythms(first: Beats, second: Beats, jitter_s: float) -> ClockMap | str:
    """The map between the clocks, or why there is none. `jitter_s` is the noise of a beat's time in both together."""
    ours, theirs = _by_number(first), _by_number(second)
    needed = max(_MIN_BEATS, 0.4 * min(first.usable.sum(), second.usable.sum()))
    fits = []
    for shift in range(1 - len(theirs), len(ours)):
        y, x = ours[max(shift, 0) :], theirs[max(-shift, 0) :]
        y, x = y[: len(x)], x[: len(y)]
        both = np.isfinite(x + y)
        if both.sum() >= needed:
            x, y = x[both], y[both]
            centred = x - x.mean()
            scale = float(centred @ y / (centred @ centred))
            misses_s = np.abs(y - y.mean() - scale * centred)
            miss_s = float(np.sqrt(np.mean(np.minimum(misses_s, 4 * np.median(misses_s)) ** 2)))
            if abs(scale - 1) < _MAX_DRIFT:
                margin = 2 * miss_s / float(np.sqrt(centred @ centred))
                fits.append((miss_s, len(x), ClockMap(float(y.mean() - scale * x.mean()), scale, margin)))
    fits.sort(key=lambda fit: fit[0])
    if not fits or fits[0][0] > 1.6 * np.hypot(jitter_s, _PHYSIOLOGY_S):
        return (
            "The files are not of the same heartbeats: their rhythms match nowhere. Check that they are of one person, "
            "overlap by 15 s or more, and that --rate is right."
        )
    if len(fits) > 1 and fits[1][0] < (1 + 2.5 / np.sqrt(fits[0][1])) * fits[0][0] + 0.001:
        return (
            "The rhythm is too regular to tell which beat is which. Give --offset or --sync, or take a few deep "
            "breaths while recording."
        )
    return fits[0][2]
