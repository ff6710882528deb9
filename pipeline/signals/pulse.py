"""Find the beats of a pulse wave, from a camera or a sensor, and place their landmarks between samples."""

from math import log

import numpy as np
from scipy import ndimage, signal

from pipeline.signals.beats import Beats, likeness, rolling_median, unbroken
from pipeline.signals.rhythm import Rhythm
from pipeline.signals.trace import Trace

PULSE_RATE_HZ = 125.0
_DETECTION_TOP_HZ = 8.0
_WEAKEST_RISE = 0.3  # of the usual one; weaker rises count only where the rhythm expects a beat
_SHORTEST_PERIOD_S = 0.24
_MAX_SKIP_COST = 1.5
_PULSE_LOPSIDEDNESS, _LOPSIDED_WINDOW_S = 0.7, 8.0
_SURE_PROMINENCE = 40.0
_MIN_FAINT_S = 10.0  # real noise comes in bursts that can keep a faint rhythm for a few seconds


def _best_sequence(
    times_s: np.ndarray, rewards: np.ndarray, periods_s: np.ndarray, stiffness: float
) -> list[int]:
    """The candidates that best trade strong rises against an even rhythm, by dynamic programming."""
    times, log_periods = times_s.tolist(), np.log(periods_s).tolist()
    scores, came_from, leaders = [0.0] * len(times), [-1] * len(times), [0] * len(times)
    earliest = np.searchsorted(times_s, times_s - 2.6 * periods_s).tolist()
    for i, reward in enumerate(rewards.tolist()):
        if earliest[i]:  # carry on after a pause
            came_from[i] = leaders[earliest[i] - 1]
            best = scores[came_from[i]] - stiffness * _MAX_SKIP_COST
        else:  # be the first beat
            best = -stiffness * max((times[i] - times[0]) / periods_s[i] - 1, 0)
        for j in range(earliest[i], i):
            if (step_s := times[i] - times[j]) >= _SHORTEST_PERIOD_S:
                score = scores[j] - stiffness * (log(step_s) - log_periods[i]) ** 2
                if score > best:
                    best, came_from[i] = score, j
        scores[i] = best + reward
        leaders[i] = i if i == 0 or scores[i] > scores[leaders[i - 1]] else leaders[i - 1]
    chosen = [leaders[-1]]
    while came_from[chosen[-1]] >= 0:
        chosen.append(came_from[chosen[-1]])
    return chosen[::-1]


def _rises_s(smooth: Trace, rhythm: Rhythm) -> np.ndarray:
    slope = smooth.slope()
    found = [np.empty(0)]
    for start, stop in slope.runs():
        run = slope.values[start:stop]
        index, _ = signal.find_peaks(run, height=0, distance=round(0.1 * slope.rate_hz))
        if len(index) < 2:
            continue
        times_s = slope.time_at(start + index)
        periods_s = rhythm.period_at(times_s)
        tallest = ndimage.maximum_filter1d(run, round(1.2 * np.median(periods_s) * slope.rate_hz))
        usual = ndimage.median_filter(tallest[index], 11, mode="reflect")
        rewards = np.minimum(run[index] / usual, 1.1) - _WEAKEST_RISE
        stiffness = float(np.interp(np.median(rhythm.prominence), [10, 60], [2.0, 0.6]))
        found.append(times_s[_best_sequence(times_s, rewards, periods_s, stiffness)])
    return np.concatenate(found)


def _landmarks_s(wave: Trace, rises_s: np.ndarray, periods_s: np.ndarray) -> dict[str, np.ndarray]:
    slope = wave.slope()
    reach_s = np.minimum(0.12 * periods_s, 0.1)
    steepest_s = slope.peak_between(rises_s - reach_s, rises_s + reach_s)
    before_s, after_s = np.diff(steepest_s, prepend=-np.inf), np.diff(steepest_s, append=np.inf)
    trough_s = wave.peak_between(
        steepest_s - np.fmin(0.35 * np.fmin(before_s, periods_s), 0.3), steepest_s, sign=-1
    )
    peak_s = wave.peak_between(steepest_s, steepest_s + np.fmin(0.45 * np.fmin(after_s, periods_s), 0.35))
    with np.errstate(divide="ignore", invalid="ignore"):
        # Intersecting tangents: the steepest rise's, and the level of the trough.
        foot_s = steepest_s - (wave.at(steepest_s) - wave.at(trough_s)) / slope.at(steepest_s)
    foot_s = np.where((foot_s <= steepest_s) & (foot_s > trough_s - 0.05), foot_s, np.nan)
    return {"trough": trough_s, "foot": foot_s, "slope": steepest_s, "peak": peak_s}


def lopsidedness(slope: Trace, times_s: np.ndarray) -> np.ndarray:
    """The skewness of the slope in the seconds around each time: near 0 for noise, about 1 to 2 for a pulse."""
    values, size = np.nan_to_num(slope.values), round(_LOPSIDED_WINDOW_S * slope.rate_hz)
    squares = values * values
    second, third = (
        ndimage.uniform_filter1d(power, size)[slope.index_at(times_s)]
        for power in (squares, squares * values)
    )
    return third / (np.abs(second) ** 1.5 + 1e-300)


def find_pulse_beats(wave: Trace, rhythm: Rhythm) -> Beats:
    """The beats of a cleaned wave whose systole rises, leaving out the stretches that hold no pulse."""
    rate_hz = float(np.median(rhythm.rate_hz))
    smooth = wave.filtered(0.5, min((rhythm.harmonics + 0.8) * rate_hz, _DETECTION_TOP_HZ))
    rises_s = _rises_s(smooth, rhythm)
    landmarks_s = _landmarks_s(wave, rises_s, rhythm.period_at(rises_s))
    # A beat cut by a gap or an end has no true trough or peak.
    whole = np.isfinite(wave.at(landmarks_s["trough"] - 0.03) + wave.at(landmarks_s["peak"] + 0.03))
    whole &= np.diff(landmarks_s["slope"], prepend=-np.inf) > 0.05
    rises_s, landmarks_s = rises_s[whole], {name: times[whole] for name, times in landmarks_s.items()}
    if len(rises_s) < 3:
        return Beats.none()
    times_s = landmarks_s["slope"]
    heights = wave.at(landmarks_s["peak"]) - wave.at(landmarks_s.pop("trough"))
    offsets_s = np.linspace(-0.3, 0.55, 40) * min(1 / rate_hz, 1.0)
    alike = likeness(smooth.windows(rises_s, offsets_s))
    # An irregular heart has no rhythm to show, but its beats are alike, and rise faster than they fall.
    slope = wave.filtered(None, _DETECTION_TOP_HZ).slope()
    distinct = rolling_median(likeness(slope.windows(times_s, offsets_s)), 15) > 0.9
    distinct &= (lopsidedness(slope, times_s) > _PULSE_LOPSIDEDNESS) & (len(times_s) >= 8)
    # A faint rhythm vouches only for the beats that keep to it.
    off_beat = np.abs(np.log(np.gradient(rises_s) / rhythm.period_at(rises_s))) > 0.2
    pulsing = distinct | rhythm.present_at(times_s) & ~(rhythm.faint_at(times_s) & off_beat)
    size = heights / rolling_median(np.where(pulsing & (alike > 0.8), heights, np.nan), 31)
    good = pulsing & (alike > 0.7) & (size > 0.3) & (size < 3) & np.isfinite(landmarks_s["foot"])
    needed_s = min(_MIN_FAINT_S, 0.5 * np.isfinite(wave.values).sum() / wave.rate_hz)
    beyond_doubt = distinct.any() or rhythm.prominence.max() > _SURE_PROMINENCE
    if not beyond_doubt and rhythm.period_at(times_s[good]).sum() < needed_s:
        return Beats.none()
    features = {"height": heights, "crest_ms": 1000 * (landmarks_s["peak"] - landmarks_s["foot"])}
    beats = Beats(times_s, good, unbroken(wave, times_s), landmarks_s, features)
    return beats.only(among_good(good))


def among_good(good: np.ndarray) -> np.ndarray:
    """Good beats in a stretch of mostly good ones, and the doubtful few that lie between them."""
    core = good & (ndimage.uniform_filter1d(good.astype(float), 9, mode="reflect") > 0.5)
    return ndimage.binary_closing(np.pad(core, 5), np.ones(5, bool))[5:-5]
