"""Whether a signal has a heart's rhythm, and its rate over time, from short spectra."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from pipeline.signals.rivals import LATEST_PULSE_ECHO_S
from pipeline.signals.trace import Trace

MIN_STRETCH_S = 5.0
WINDOW_S, _HOP_S = 8.0, 1.0
_RATE_HZ, _FFT_SIZE = 25.0, 1024
_LOW_HZ, _TOP_HZ = 0.45, 8.0
_CANDIDATES = 140
_RATE_CHANGE_COST = 6.0  # per unit of log frequency, against a salience of 1 a window
_LOCAL_PROMINENCE = 2.0
_FAINT_PROMINENCE = 10.0
_SLOWER_MARGIN, _SLOWER_WINDOWS = 0.2, 31


@dataclass(frozen=True, eq=False)
class Rhythm:
    """For each window: its centre, the best rate, and how far that rate's lines stand above the noise."""

    times_s: np.ndarray
    rate_hz: np.ndarray
    prominence: np.ndarray  # mean power of the first harmonics over the noise floor; noise gives about 2
    present: np.ndarray
    harmonics: int  # how many stand clear of the noise

    def period_at(self, times_s: np.ndarray) -> np.ndarray:
        return 1 / np.interp(times_s, self.times_s, self.rate_hz)

    def faint_at(self, times_s: np.ndarray) -> np.ndarray:
        return np.interp(times_s, self.times_s, self.prominence) < _FAINT_PROMINENCE

    def present_at(self, times_s: np.ndarray) -> np.ndarray:
        return np.interp(times_s, self.times_s, self.present) > 0.5


def _spectra(trace: Trace) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Window centres, lengths in seconds, and power spectra."""
    slow = trace.filtered(0.3, 10.0).resampled(_RATE_HZ)
    centres, lengths, spectra = [np.empty(0)], [np.empty(0)], [np.empty((0, _FFT_SIZE // 2 + 1))]
    for start, stop in slow.runs():
        if stop - start >= 0.95 * MIN_STRETCH_S * _RATE_HZ:
            size = min(stop - start, round(WINDOW_S * _RATE_HZ))
            spare = stop - start - size
            firsts = start + np.linspace(0, spare, round(spare / _RATE_HZ / _HOP_S) + 1).astype(int)
            windows = slow.values[firsts[:, None] + np.arange(size)] * signal.windows.tukey(size, 0.6)
            spectra.append(np.abs(np.fft.rfft(windows, _FFT_SIZE)) ** 2 + 1e-300)
            centres.append(slow.time_at(firsts + size / 2))
            lengths.append(np.full(len(firsts), size / _RATE_HZ))
    return np.concatenate(centres), np.concatenate(lengths), np.concatenate(spectra)


def _noise_floor(power: np.ndarray, frequencies_hz: np.ndarray, top_hz: float) -> np.ndarray:
    """A smooth floor under each spectrum: a power law, raised wherever the noise bulges above it."""
    bins = np.flatnonzero((frequencies_hz >= _LOW_HZ) & (frequencies_hz <= top_hz))[::3]
    log_f = np.log(frequencies_hz[bins])
    levels = np.log(power[:, bins])
    basis = np.vander(log_f, 2)
    fit = np.linalg.pinv(basis)
    law = levels @ fit.T @ basis.T
    for _ in range(2):  # peaks must not lift the floor that they are judged against
        law = np.minimum(levels, law + 1.5) @ fit.T @ basis.T
    excess = ndimage.uniform_filter1d(levels - law, 9, axis=0, mode="nearest")
    bulge = ndimage.median_filter(excess, size=(1, 25), mode="reflect")
    floor = law + np.maximum(bulge, 0) + np.euler_gamma  # the mean log of chi-squared power lies this low
    return np.exp(np.array([np.interp(frequencies_hz, frequencies_hz[bins], row) for row in floor]))


def _smoothest_path(salience: np.ndarray, candidates_hz: np.ndarray, change_cost: float) -> np.ndarray:
    cost = change_cost * np.abs(np.subtract.outer(np.log(candidates_hz), np.log(candidates_hz)))
    came_from = np.zeros(salience.shape, np.int16)
    score, states = salience[0], np.arange(len(candidates_hz))
    for window in range(1, len(salience)):
        options = score - cost
        came_from[window] = options.argmax(axis=1)
        score = options[states, came_from[window]] + salience[window]
    path = [score.argmax()]
    for step in came_from[:0:-1]:
        path.append(step[path[-1]])
    return candidates_hz[path[::-1]]


def _fundamentals_hz(
    rate_hz: np.ndarray, power: np.ndarray, frequencies_hz: np.ndarray, lowest_hz: float
) -> np.ndarray:
    """A spiky pulse is strongest in a harmonic. But the wave then repeats far better after two or three such turns."""
    if not (fast := rate_hz > 1 / LATEST_PULSE_ECHO_S).any():
        return rate_hz
    repeats = np.fft.irfft(power * frequencies_hz * (frequencies_hz > _LOW_HZ), 4 * _FFT_SIZE)[:, : round(8 * _RATE_HZ)]
    repeats = ndimage.maximum_filter1d(repeats / (repeats[:, :1] + 1e-300), 5, axis=1)
    orders = np.arange(1, 5)
    lags = np.rint(4 * _RATE_HZ * orders / rate_hz[:, None]).astype(int).clip(0, repeats.shape[1] - 1)
    scores = np.take_along_axis(repeats, lags, axis=1) - _SLOWER_MARGIN * (orders > 1) - 0.05 * orders
    scores[fast] = ndimage.median_filter(scores[fast], (_SLOWER_WINDOWS, 1), mode="reflect")
    scores[~fast, 1:] = -np.inf
    return rate_hz / orders[np.where(rate_hz[:, None] / orders >= lowest_hz, scores, -np.inf).argmax(axis=1)]


def needed_prominence(seconds: np.ndarray) -> np.ndarray:
    """What noise of any color stays under, averaged over this long. benchmarks/noise_refusal.py checks it."""
    return 2.6 + 40.0 / seconds


def _present(prominence: np.ndarray, lengths_s: np.ndarray) -> np.ndarray:
    """A strong rhythm proves itself in one window, and a faint one over many."""
    evidence = np.log1p(prominence)
    present = np.zeros(len(prominence), bool)
    for count in {min(count, len(prominence)) for count in (1, 8, 24)}:
        ones = np.ones(count)
        mean = np.expm1(np.convolve(evidence, ones / count, "valid"))
        seconds = np.convolve(lengths_s, ones / count, "valid") + (count - 1) * _HOP_S
        # The longer the recording, the more chances noise has.
        chances = 1 + 0.5 * np.log(len(prominence) / count)
        present |= np.convolve(mean > chances * needed_prominence(seconds), ones) > 0
    return present & (ndimage.median_filter(prominence, 5, mode="nearest") > _LOCAL_PROMINENCE)


def track_rhythm(
    trace: Trace, *, band_hz: tuple[float, float], source_rate_hz: float, change_cost: float = _RATE_CHANGE_COST
) -> Rhythm | None:
    """The rhythm of `trace` within `band_hz`, or None if no stretch is long enough to tell."""
    times_s, lengths_s, power = _spectra(trace)
    if not len(times_s):
        return None
    frequencies_hz = np.fft.rfftfreq(_FFT_SIZE, 1 / _RATE_HZ)
    top_hz = max(min(_TOP_HZ, 0.42 * source_rate_hz), 1.0)
    floor = _noise_floor(power, frequencies_hz, top_hz)
    heard = (frequencies_hz >= _LOW_HZ) & (frequencies_hz <= max(top_hz, band_hz[1]))
    ratio = np.where(heard, power / floor, 1.0)
    amplitude = np.sqrt(np.maximum(power - floor, 0) * frequencies_hz) * heard

    def bins(at_hz: np.ndarray) -> np.ndarray:
        return np.minimum(np.rint(at_hz / frequencies_hz[1]).astype(int), len(frequencies_hz) - 1)

    # Lines between the harmonics count against a rate, which keeps it from doubling.
    candidates_hz = np.geomspace(*band_hz, _CANDIDATES)
    first, second, third, *between = (amplitude[:, bins(k * candidates_hz)] for k in (1, 2, 3, 0.5, 1.5))
    # Harmonics add only as far as the fundamental backs them: a codec's line at 6 Hz is no pulse at 180 bpm.
    salience = first + np.minimum(0.7 * second + 0.35 * third, 1.5 * first) - 0.5 * np.sum(between, axis=0)
    rate_hz = _smoothest_path(
        salience / (np.abs(salience).max(axis=1, keepdims=True) + 1e-300), candidates_hz, change_cost
    )
    rate_hz = _fundamentals_hz(rate_hz, power * heard, frequencies_hz, band_hz[0])
    lines = np.take_along_axis(ratio, bins(np.outer(rate_hz, np.arange(1, 7))), axis=1)
    prominence = np.minimum(lines[:, :3], 4 * lines[:, :1]) @ [0.75, 0.2, 0.05]
    present = _present(prominence, lengths_s)
    clear = np.median(lines[present] if present.any() else lines, axis=0) > 4
    return Rhythm(times_s, rate_hz, prominence, present, int(np.cumprod(np.r_[True, clear[1:]]).sum()))
