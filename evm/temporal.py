"""Temporal band-passes along the first axis: streaming for live frames, zero-phase for files."""

from functools import lru_cache

import numpy as np
import scipy  # its parts load on first use, and streaming magnification uses none

from evm.errors import EvmError

DEFAULT_BAND_HZ = (0.7, 2.0)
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
    return np.concatenate(scipy.signal.bilinear([damping * centre, 0], [1, damping * centre, centre**2], fs=0.5))[None]


def _interpolated(samples: np.ndarray, times_s: np.ndarray, at_s: np.ndarray) -> np.ndarray:
    places = np.interp(at_s, times_s, np.arange(len(times_s)))
    before = np.minimum(places.astype(int), len(times_s) - 2)
    shares = (places - before).astype(samples.dtype).reshape(-1, *[1] * (samples.ndim - 1))
    return samples[before] + shares * (samples[before + 1] - samples[before])


def ideal_bandpass(
    samples: np.ndarray, fps: float, *, band_hz: tuple[float, float], times_s: np.ndarray | None = None
) -> np.ndarray:
    """Keep only the frequencies inside the band. The cosine transform does not wrap the end onto the start."""
    check_band(band_hz, fps)
    if times_s is not None and np.abs(np.diff(times_s) * fps - 1).max(initial=0) > 0.01:
        # A long pause holds nothing in the band, so it is cut to one cycle.
        times_s = np.r_[0, np.cumsum(np.minimum(np.diff(times_s), 1 / band_hz[0]))]
        even_s = np.arange(int(times_s[-1] * fps) + 2) / fps
        passed = ideal_bandpass(_interpolated(samples, times_s, even_s), fps, band_hz=band_hz)
        return _interpolated(passed, even_s, times_s)
    spectrum = scipy.fft.dct(samples, axis=0)
    frequencies_hz = np.arange(len(samples)) * fps / (2 * len(samples))
    spectrum[(frequencies_hz < band_hz[0]) | (frequencies_hz > band_hz[1])] = 0
    return scipy.fft.idct(spectrum, axis=0, overwrite_x=True)


class StreamingBandpass:
    """A causal band-pass that takes one sample (an array of any shape) at a time, and starts settled."""

    def __init__(self, fps: float, band_hz: tuple[float, float], *, kind: str = "butterworth") -> None:
        self._sections = design_bandpass(band_hz, fps, kind=kind)
        self._state: np.ndarray | None = None

    def __call__(self, sample: np.ndarray) -> np.ndarray:
        sample = np.asarray(sample, float)
        if self._state is None:
            self._state = np.multiply.outer(scipy.signal.sosfilt_zi(self._sections), sample)
        filtered, self._state = scipy.signal.sosfilt(self._sections, sample[None], axis=0, zi=self._state)
        return filtered[0]


@lru_cache(maxsize=64)
def _zero_phase_sections(low_hz: float, high_hz: float, fps: float) -> np.ndarray:
    return scipy.signal.butter(2, (low_hz, high_hz), "bandpass", fs=fps, output="sos")


def bandpass(samples: np.ndarray, fps: float, *, band_hz: tuple[float, float]) -> np.ndarray:
    """A second-order Butterworth band-pass run forward and back, so that it delays nothing."""
    check_band(band_hz, fps)
    padding = min(len(samples) - 1, round(2 * fps / band_hz[0]))
    sections = _zero_phase_sections(*band_hz, fps)
    return scipy.signal.sosfiltfilt(sections, samples, axis=0, padtype="even", padlen=padding)
