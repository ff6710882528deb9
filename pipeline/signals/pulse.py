"""Find the beats of a pulse wave, from a camera or a sensor."""

from dataclasses import replace

import numpy as np
from scipy import ndimage, signal

from pipeline.signals.beats import Beats, likeness, premature, rolling_median, unbroken
from pipeline.signals.octave import LATEST_DICROTIC_S
from pipeline.signals.pulse_landmarks import later_landmarks_s, pulse_features, pulse_landmarks_s
from pipeline.signals.rhythm import Rhythm
from pipeline.signals.rivals import alternation
from pipeline.signals.sequence import best_sequence
from pipeline.signals.trace import Trace

_DETECTION_TOP_HZ = 8.0
_WEAKEST_RISE = 0.3  # of the usual one; weaker rises count only where the rhythm expects a beat
_PULSE_LOPSIDEDNESS, _CLEAN_LOPSIDEDNESS = 0.6, 0.6
_SURE_PROMINENCE = 40.0
_FAINT_SNR = 10.0
_DISTINCT_LIKENESS, _FEWEST_DISTINCT = 0.9, 8
_COVERED_SHARE, _LOPSIDEDNESS = 0.93, 0.5
_MIN_FAINT_S = 10.0  # real noise comes in bursts that can keep a faint rhythm for a few seconds


def _rises_s(smooth: Trace, rhythm: Rhythm, stiffness: float) -> np.ndarray:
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
        found.append(times_s[best_sequence(times_s, rewards, periods_s, stiffness)])
    return np.concatenate(found)


def lopsidedness(slope: Trace, times_s: np.ndarray, *, window_s: float = 8.0) -> np.ndarray:
    """The skewness of the slope in the seconds around each time: near 0 for noise, about 1 to 2 for a pulse."""
    values, size = np.nan_to_num(slope.values), round(window_s * slope.rate_hz)
    squares = values * values
    second, third = (
        ndimage.uniform_filter1d(power, size)[slope.index_at(times_s)] for power in (squares, squares * values)
    )
    return third / (np.abs(second) ** 1.5 + 1e-300)


def find_pulse_beats(wave: Trace, rhythm: Rhythm) -> Beats:
    """The beats of a cleaned wave whose systole rises, leaving out the stretches that hold no pulse."""
    rate_hz = float(np.median(rhythm.rate_hz))
    slope = wave.filtered(None, _DETECTION_TOP_HZ).slope()
    top_hz = min((rhythm.harmonics + 0.8) * rate_hz, _DETECTION_TOP_HZ)
    stiffness = float(np.interp(np.median(rhythm.snr), [10, 60], [2.0, 0.5]))
    # A weak rhythm may mean noise, which calls for smoothing, or an irregular heart, which calls for none.
    if stiffness > 0.5 and np.median(lopsidedness(slope, rhythm.times_s)) > _CLEAN_LOPSIDEDNESS:
        top_hz, stiffness = max(top_hz, 6.0), 0.25
    smooth = wave.filtered(0.55 * rate_hz, top_hz)
    rises_s = _rises_s(smooth, rhythm, stiffness)
    if (echoes := alternation(wave, rises_s, LATEST_DICROTIC_S).echoes).any():
        rises_s = rises_s[~echoes]
        periods_s = np.interp(rhythm.times_s, rises_s[1:], rolling_median(np.diff(rises_s), 9))
        rhythm, rate_hz = replace(rhythm, rate_hz=1 / periods_s), 1 / float(np.median(periods_s))
    landmarks_s = pulse_landmarks_s(wave, rises_s, rhythm.period_at(rises_s))
    # A beat cut by a gap or an end has no true trough or peak.
    whole = np.isfinite(wave.at(landmarks_s["trough"] - 0.03) + wave.at(landmarks_s["peak"] + 0.03))
    heights = pulse_features(wave, landmarks_s)["height"]
    whole &= heights > 0.08 * rolling_median(heights, 15)  # the high-pass makes a rise out of a long pause
    whole &= np.diff(landmarks_s["slope"], prepend=-np.inf) > 0.05
    rises_s, landmarks_s = rises_s[whole], {name: times[whole] for name, times in landmarks_s.items()}
    if len(rises_s) < 3:
        return Beats.none()
    times_s = landmarks_s["slope"]
    features = pulse_features(wave, landmarks_s)
    heights = features["height"]
    offsets_s = np.linspace(-0.3, 0.55, 40) * min(1 / rate_hz, 1.0)
    alike = likeness(smooth.windows(rises_s, offsets_s))
    # An irregular heart has no rhythm to show, but its beats are alike, and rise faster than they fall.
    distinct = rolling_median(likeness(slope.windows(times_s, offsets_s)), 15) > 0.9
    distinct &= (lopsidedness(slope, times_s) > _PULSE_LOPSIDEDNESS) & (len(times_s) >= 8)
    # A faint rhythm vouches only for the beats that keep to it.
    off_beat = np.abs(np.log(np.gradient(rises_s) / rhythm.period_at(rises_s))) > 0.2
    pulsing = distinct | rhythm.present_at(times_s) & ~((rhythm.snr_at(times_s) < _FAINT_SNR) & off_beat)
    size = heights / rolling_median(np.where(pulsing & (alike > 0.8), heights, np.nan), 31)
    good = pulsing & (alike > 0.7) & (size > 0.3) & (size < 3) & np.isfinite(landmarks_s["foot"])
    follows = unbroken(wave, times_s)
    ectopic = premature(times_s, follows) & (distinct | ~(rhythm.snr_at(times_s) < _FAINT_SNR))
    landmarks_s |= later_landmarks_s(wave, landmarks_s, rhythm.period_at(times_s))
    beats = Beats(times_s, good & ~ectopic, follows, landmarks_s, features, ectopic)
    return beats.only(among_good(good))


def are_distinct(wave: Trace, beats: Beats) -> bool:
    """Whether single beats are so alike that they need no rhythm to vouch for them, even an irregular heart's."""
    if beats.good.sum() < _FEWEST_DISTINCT or beats.follows.sum() < 2:
        return False
    offsets_s = np.linspace(-0.3, 0.55, 40) * min(float(np.nanmedian(beats.periods_s)), 1.0)
    slope = wave.filtered(None, 8.0).slope()
    if np.median(likeness(slope.windows(beats.times_s, offsets_s))) < _DISTINCT_LIKENESS:
        return False
    # The bumps of narrow-band noise are alike too, but they rise no faster than they fall, and leave holes.
    covered = beats.good.sum() * np.nanmedian(beats.periods_s) / (np.isfinite(wave.values).sum() / wave.rate_hz)
    return bool(covered > _COVERED_SHARE or np.median(lopsidedness(slope, beats.times_s)) > _LOPSIDEDNESS)


def has_sharp_upstrokes(wave: Trace, times_s: np.ndarray) -> bool:
    """Whether the wave rises faster than it falls around most of these times, as noise does not."""
    return bool(np.median(lopsidedness(wave.slope(), times_s)) > _LOPSIDEDNESS)


def among_good(good: np.ndarray) -> np.ndarray:
    """Good beats in a stretch of mostly good ones, and the doubtful few that lie between them."""
    core = good & (ndimage.uniform_filter1d(good.astype(float), 9, mode="reflect") > 0.5)
    return ndimage.binary_closing(np.pad(core, 5), np.ones(5, bool))[5:-5]
