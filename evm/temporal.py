"""Temporal band-passes along the first axis: streaming for live frames, zero-phase for files."""

from functools import lru_cache

import numpy as np
from scipy import signal

from evm.errors import EvmError

IIR_FILTERS = ("butterworth", "lowpass-difference")


def check_band(band_hz: tuple[float, float], fps: float) -> None:
    if not 0 < fps < np.inf:
        raise EvmError(f"The frame rate must be a positive number, not {fps:g}.")
    low_hz, high_hz = band_hz
    if not 0 < low_hz < high_hz < fps / 2:
        raise EvmError(
            f"The band {low_hz:g} to {high_hz:g} Hz cannot be used at {fps:.4g} fps. Give LO,HI with LO below HI, "
            f"both above 0 and below {fps / 2:.4g} Hz (half the frame rate, the highest usable frequency)."
        )


def band_centre_hz(band_hz: tuple[float, float], fps: float) -> float:
    """Where a digital band-pass peaks: the geometric mean of its edges after frequency warping."""
    return float(np.arctan(np.sqrt(np.prod(np.tan(np.pi * np.array(band_hz) / fps)))) * fps / np.pi)


def design_bandpass(band_hz: tuple[float, float], fps: float, *, kind: str = "butterworth") -> np.ndarray:
    """One second-order section, shape (1, 6), with gain 1 and no phase shift at the band's centre.

    `butterworth` is 3 dB down at the band's edges. `lowpass-difference` subtracts two first-order low-passes
    with those cut-offs, and is broader. Unlike Wu et al. 2012, we scale it to a peak gain of 1.
    """
    check_band(band_hz, fps)
    if kind == "butterworth":
        return signal.butter(1, band_hz, "bandpass", fs=fps, output="sos")
    if kind != "lowpass-difference":
        raise EvmError(f"Unknown filter {kind!r}. Choose from {', '.join(IIR_FILTERS)}.")
    (slow_b, slow_a), (fast_b, fast_a) = (signal.butter(1, edge_hz, fs=fps) for edge_hz in band_hz)
    section = np.r_[np.convolve(fast_b, slow_a) - np.convolve(slow_b, fast_a), np.convolve(fast_a, slow_a)]
    section[:3] /= abs(signal.freqz(section[:3], section[3:], [band_centre_hz(band_hz, fps)], fs=fps)[1][0])
    return section[None]


class StreamingBandpass:
    """A causal band-pass that takes one sample (an array of any shape) at a time, and starts settled."""

    def __init__(self, fps: float, band_hz: tuple[float, float], *, kind: str = "butterworth") -> None:
        self._sections = design_bandpass(band_hz, fps, kind=kind)
        self._state: np.ndarray | None = None

    def __call__(self, sample: np.ndarray) -> np.ndarray:
        sample = np.asarray(sample, float)
        if self._state is None:
            self._state = np.multiply.outer(signal.sosfilt_zi(self._sections), sample)
        filtered, self._state = signal.sosfilt(self._sections, sample[None], axis=0, zi=self._state)
        return filtered[0]


@lru_cache(maxsize=64)
def _zero_phase_sections(low_hz: float, high_hz: float, fps: float) -> np.ndarray:
    return signal.butter(2, (low_hz, high_hz), "bandpass", fs=fps, output="sos")


def bandpass(samples: np.ndarray, fps: float, *, band_hz: tuple[float, float]) -> np.ndarray:
    """A second-order Butterworth band-pass run forward and back, so that it delays nothing."""
    check_band(band_hz, fps)
    padding = min(len(samples) - 1, round(2 * fps / band_hz[0]))
    sections = _zero_phase_sections(*band_hz, fps)
    return signal.sosfiltfilt(sections, samples, axis=0, padtype="even", padlen=padding)
