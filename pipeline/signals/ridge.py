"""Viterbi ridge tracking: the heart rate over time in a spectrogram, and the evidence for it."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, signal

RATE_HZ = 25.0  # of the waves that are tracked: over twice their top of 8 Hz
HOP_S = 1.0
TOP_HZ = 8.0  # holds the second harmonic of the fastest heart

# Selected by `python -m benchmarks.rate_tracking --ablate`.
WINDOW_S = 10.0
_HARMONIC_WEIGHTS = (0.55, 0.35, 0.1)
_HARMONIC_CAP = 4.0  # times the fundamental's SNR, so that a codec's line at 6 Hz is no pulse at 180 bpm
_RATE_CHANGE_COST = 150.0  # times the squared change of log rate in one hop: an SD of 6% a second
_FLOOR_WINDOWS = 21
_MEDIAN_WIDTH_HZ = 2.0
_GUARD_HZ = 0.15  # around each harmonic: the Hann window is 15 dB down there
_FLOOR_SD_HZ = 0.5

# Numerical resolution. Finer values cost time and change no result.
_FFT_SIZE = 512
_RATE_STEP = 0.015  # in log rate
_MEDIAN_STRIDE = 5
_COUNTED_HARMONICS = 6
_TINY = 1e-30
_FREQUENCIES_HZ = np.arange(0, TOP_HZ, RATE_HZ / _FFT_SIZE)


@dataclass(frozen=True, eq=False)
class Ridge:
    """One row for each window. Window `i` is centred `(i + 0.5) * HOP_S` after the first sample."""

    rate_hz: np.ndarray
    snr: np.ndarray  # shape (windows, harmonics): power over the noise floor, about 1 where there is no line

    @property
    def evidence(self) -> np.ndarray:
        return _harmonic_sum(self.snr)


def track_ridge(wave: np.ndarray, *, band_hz: tuple[float, float], top_hz: float) -> Ridge:
    """Follow the strongest harmonic series through a wave.

    Each candidate rate is scored by a weighted sum over its harmonics (Hermes 1988, "Measurement of pitch by
    subharmonic summation"), here of log SNR. The path that best trades this score against changes of rate is found
    by dynamic programming (Viterbi 1967, "Error bounds for convolutional codes and an asymptotically optimum
    decoding algorithm").

    Parameters
    ----------
    wave : ndarray, shape (samples,)
        At `RATE_HZ`, with zeros in its gaps.
    band_hz : tuple of float
        The lowest and highest rate.
    top_hz : float
        The highest frequency that the source could record.

    Returns
    -------
    Ridge
        A path is returned for noise too. Its SNR tells the two apart.
    """
    power = _spectrogram(wave)
    candidates_hz = band_hz[0] * np.exp(np.arange(0, np.log(band_hz[1] / band_hz[0]), _RATE_STEP))
    lines_hz = np.outer(candidates_hz, np.arange(1, len(_HARMONIC_WEIGHTS) + 1))
    snr = (power / _median_floor(power))[:, _bins(lines_hz)]
    scores = _harmonic_sum(np.where(lines_hz <= top_hz, snr, 1))
    rate_hz = candidates_hz[_viterbi(scores)]
    lines_hz = np.outer(rate_hz, np.arange(1, _COUNTED_HARMONICS + 1))
    snr = np.take_along_axis(power / _guarded_floor(power, rate_hz), _bins(lines_hz), axis=1)
    return Ridge(rate_hz, np.where(lines_hz <= top_hz, snr, 1))


def _bins(frequencies_hz: np.ndarray) -> np.ndarray:
    return np.rint(frequencies_hz / _FREQUENCIES_HZ[1]).astype(int).clip(max=len(_FREQUENCIES_HZ) - 1)


def _spectrogram(wave: np.ndarray) -> np.ndarray:
    """Power, shape (windows, frequencies). Each window has unit energy, so that none outweighs the others."""
    size = round(WINDOW_S * RATE_HZ)
    hop = round(HOP_S * RATE_HZ)
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(wave, size // 2), size)[hop // 2 :: hop]
    frames = frames * signal.windows.hann(size)
    power = np.abs(fft.rfft(frames, _FFT_SIZE)[:, : len(_FREQUENCIES_HZ)]) ** 2
    return power / (np.sum(frames**2, axis=1, keepdims=True) + _TINY)


def _over_time(values: np.ndarray) -> np.ndarray:
    return ndimage.uniform_filter1d(values, _FLOOR_WINDOWS, axis=0).clip(min=0)


def _median_floor(power: np.ndarray) -> np.ndarray:
    """The noise floor while the rate is unknown: a running median over frequency of the local mean spectrum."""
    width = round(_MEDIAN_WIDTH_HZ / _FREQUENCIES_HZ[1]) | 1
    means = np.pad(_over_time(power)[::_MEDIAN_STRIDE], ((0, 0), (width // 2, width // 2)), mode="edge")
    floor = np.median(np.lib.stride_tricks.sliding_window_view(means, width, axis=1), axis=2)
    return floor.repeat(_MEDIAN_STRIDE, axis=0)[: len(power)] + _TINY


def _guarded_floor(power: np.ndarray, rate_hz: np.ndarray) -> np.ndarray:
    """The local mean power between the harmonics, as in a cell-averaging CFAR detector with guard cells.

    The harmonics of a slow heart lie so close together that they would otherwise be their own noise floor.
    """
    nearest_hz = np.rint(_FREQUENCIES_HZ / rate_hz[:, None]).clip(min=1) * rate_hz[:, None]
    between = (np.abs(_FREQUENCIES_HZ - nearest_hz) > _GUARD_HZ).astype(float)
    sd_bins = _FLOOR_SD_HZ / _FREQUENCIES_HZ[1]
    total = ndimage.gaussian_filter1d(_over_time(power * between), sd_bins, axis=1)
    count = ndimage.gaussian_filter1d(_over_time(between), sd_bins, axis=1)
    return (total + _TINY) / (count + _TINY)


def _harmonic_sum(snr: np.ndarray) -> np.ndarray:
    """The weighted sum of log(1 + SNR) over the last axis, which holds the harmonics."""
    capped = np.minimum(snr[..., : len(_HARMONIC_WEIGHTS)], _HARMONIC_CAP * snr[..., :1])
    return np.log1p(capped) @ _HARMONIC_WEIGHTS


def _viterbi(scores: np.ndarray) -> np.ndarray:
    """The best candidate in each window, from scores of shape (windows, candidates)."""
    states = np.arange(scores.shape[1])
    costs = _RATE_CHANGE_COST * (_RATE_STEP * np.subtract.outer(states, states)) ** 2
    came_from = np.zeros(scores.shape, np.int16)
    totals = scores[0]
    for window in range(1, len(scores)):
        options = totals - costs
        came_from[window] = options.argmax(axis=1)
        totals = options[states, came_from[window]] + scores[window]
    path = [totals.argmax()]
    for step in came_from[:0:-1]:
        path.append(step[path[-1]])
    return np.array(path[::-1])
