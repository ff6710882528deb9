"""Temporal band-passes along the first axis: streaming for live frames, zero-phase for files."""

from functools import lru_cache

import numpy as np
from scipy import fft, signal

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


def fitted_band(band_hz: tuple[float, float], fps: float) -> tuple[float, float]:
    """A default band, lowered if the frame rate is too slow for it."""
    high_hz = min(band_hz[1], 0.45 * fps)
    return min(band_hz[0], high_hz / 2), high_hz


def band_around(centre_hz: float, fps: float) -> tuple[float, float]:
    """A band wide enough for a heart rate to wander in."""
    return round(centre_hz / 1.3, 3), round(min(centre_hz * 1.3, 0.49 * fps), 3)


def resonance(band_hz: tuple[float, float], fps: float, kind: str) -> tuple[float, float]:
    """The warped centre frequency g and the damping k of the band-pass k g s / (s^2 + k g s + g^2).

    Both kinds have this form, with gain 1 and no phase shift at the centre. `butterworth` is 3 dB down at the
    band's edges. `lowpass-difference` subtracts two first-order low-passes with those cut-offs, and is
    broader; unlike Wu et al. 2012, we scale it to a peak gain of 1.
    """
    check_band(band_hz, fps)
    if kind not in IIR_FILTERS:
        raise EvmError(f"Unknown filter {kind!r}. Choose from {', '.join(IIR_FILTERS)}.")
    low, high = np.tan(np.pi * np.array(band_hz) / fps)
    centre = float(np.sqrt(low * high))
    return centre, float(high - low if kind == "butterworth" else high + low) / centre


def design_bandpass(band_hz: tuple[float, float], fps: float, *, kind: str = "butterworth") -> np.ndarray:
    """The filter of `resonance` as one second-order section, shape (1, 6)."""
    centre, damping = resonance(band_hz, fps, kind)
    return np.concatenate(signal.bilinear([damping * centre, 0], [1, damping * centre, centre**2], fs=0.5))[None]


def ideal_bandpass(samples: np.ndarray, fps: float, *, band_hz: tuple[float, float]) -> np.ndarray:
    """Keep only the frequencies inside the band. The cosine transform does not wrap the end onto the start."""
    check_band(band_hz, fps)
    spectrum = fft.dct(samples, axis=0)
    frequencies_hz = np.arange(len(samples)) * fps / (2 * len(samples))
    spectrum[(frequencies_hz < band_hz[0]) | (frequencies_hz > band_hz[1])] = 0
    return fft.idct(spectrum, axis=0, overwrite_x=True)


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
