"""Beats where the rhythm says that they are, refined by single beats where those can be seen."""

import numpy as np

from pipeline.signals.beats import Beats, rolling_median, unbroken
from pipeline.signals.pairing import nearest_within, picked
from pipeline.signals.pulse_landmarks import pulse_landmarks_s
from pipeline.signals.trace import Trace, runs

_FEWEST_DISTINCT = 8
_REACH_PERIODS = 0.15
_BLOCK_BEATS = 7
_LANDMARKS = ("trough", "foot", "slope", "peak", "notch", "secondary", "primary", "gcf")


def keep_to(cycles: np.ndarray) -> bool:
    """Whether beats that fall at these `cycles` of a phase are that rhythm's, one to a turn."""
    steps = np.diff(cycles)
    steps = steps[np.isfinite(steps)]
    return len(steps) > 0 and bool(abs(np.median(steps) - 1) < 0.05)


def near_the_visible_rate(wave: Trace, cycles: np.ndarray, visible: Beats) -> np.ndarray:
    """The phase, without the stretches that run far faster or slower than the beats that can be seen: artefacts."""
    periods_s = np.where(visible.good, visible.periods_s, np.nan)
    if np.isfinite(periods_s).sum() < _FEWEST_DISTINCT:
        return cycles
    turns = np.gradient(cycles) * wave.rate_hz * np.interp(wave.times_s, visible.times_s, rolling_median(periods_s, 31))
    return np.where((turns > 0.55) & (turns < 1.7), cycles, np.nan)


def _rises_s(wave: Trace, cycles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """When the phase passes this wave's own steepest rise, and the number of each of those beats."""
    slope, orders, grid = wave.slope().values, np.arange(1, 4), np.arange(200) / 200
    if not (known := np.isfinite(slope + cycles)).any():
        return np.empty(0), np.empty(0)
    limit = np.percentile(np.abs(slope[known]), 95)
    lines = [slope[known].clip(-limit, limit) @ np.exp(-2j * np.pi * order * cycles[known]) for order in orders]
    own = cycles - grid[(np.exp(2j * np.pi * np.outer(grid, orders)) @ lines).real.argmax()]
    times_s, numbers = [], []
    for start, stop in runs(known):
        numbers.append(np.arange(np.ceil(own[start] + 0.3), own[stop - 1] - 0.4))  # whole beats only
        times_s.append(wave.time_at(start + np.interp(numbers[-1], own[start:stop], np.arange(stop - start))))
    return np.concatenate(times_s), np.concatenate(numbers)


def _block_landmarks_s(wave: Trace, rises_s: np.ndarray, period_s: float) -> dict[str, np.ndarray]:
    """Landmarks of the mean of a few beats, given to the middle one. No beat is in two, so their scatter is honest."""
    offsets_s = np.arange(-round(period_s * wave.rate_hz), period_s * wave.rate_hz) / wave.rate_hz
    blocks = np.array_split(np.arange(len(rises_s)), max(len(rises_s) // _BLOCK_BEATS, 1))
    means = Trace(
        0, wave.rate_hz, np.ravel([np.nan_to_num(wave.windows(rises_s[b], offsets_s)).mean(0) for b in blocks])
    )
    centres_s = np.arange(len(blocks)) * len(offsets_s) / wave.rate_hz - offsets_s[0]
    found_s, middles = {name: np.full(len(rises_s), np.nan) for name in _LANDMARKS}, [b[len(b) // 2] for b in blocks]
    for name, times_s in pulse_landmarks_s(means, centres_s, np.full(len(blocks), period_s)).items():
        found_s[name][middles] = rises_s[middles] + times_s - centres_s
    return found_s


def paced_beats(wave: Trace, cycles: np.ndarray, visible: Beats) -> Beats:
    """A beat for each turn of the phase, which `cycles` gives for each sample of `wave`."""
    rises_s, numbers = _rises_s(wave, cycles)
    if len(rises_s) < 3:
        return visible
    period_s, good = float(np.median(np.diff(rises_s))), visible.only(visible.good) if len(visible) else visible
    row = nearest_within(rises_s, good.times_s, _REACH_PERIODS * period_s)
    seen, none = row >= 0, np.full(len(good), np.nan)
    times_s = np.where(seen, picked(good.times_s, row), rises_s)
    landmarks_s = {
        name: np.where(seen, picked(good.landmarks_s.get(name, none), row), block_s)
        for name, block_s in _block_landmarks_s(wave, rises_s, period_s).items()
    }
    features = {name: picked(good.features.get(name, none), row) for name in ("height", "crest_ms")}
    follows = unbroken(wave, times_s) & (np.diff(numbers, prepend=np.nan) == 1)
    return Beats(times_s, seen, follows, landmarks_s, features, np.zeros(len(seen), bool), ~seen)
