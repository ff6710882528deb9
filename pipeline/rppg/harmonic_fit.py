"""Fit the first harmonics of a cardiac phase to traces, by lock-in demodulation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.rppg.cardiac_phase import Rhythm, site_wave
from pipeline.rppg.preprocessing import Site, band_pass, log_color, pooled_log_color, remove_key_frame_steps

ORDERS = np.arange(1, 4)  # a camera rarely shows a fourth harmonic above its noise
# Noise is measured at these distances from each harmonic, in multiples of the heart rate. They stay clear of the
# harmonic's own spread, and of the half-way point, where an alternating pulse has power.
_NOISE_OFFSETS = np.r_[-np.linspace(0.42, 0.1, 9), np.linspace(0.1, 0.42, 9)]
# Noise alone gives a `snr` that is gamma distributed with shape 2. It passes this value once in 200 times.
DETECTION_SNR = 7.4
# A key frame's step is part codec error and part pulse that was held back, so removing it is about half wrong. Steps as
# large as the pulse can then turn it by this angle.
KEY_FRAME_ERROR_RAD = 0.5
_BLOCK_FRAMES = 4096


@dataclass(frozen=True, eq=False)
class HarmonicFit:
    """What repeats with the heart, beside the noise around it. It is linear, so `fit @ weights` mixes traces.

    Attributes
    ----------
    harmonics : complex ndarray, shape (3, ...)
        The amplitude of each harmonic, in the unit of the traces.
    noise : complex ndarray, shape (3, 18, ...)
        The same measure beside each harmonic, after the harmonics were subtracted.
    """

    harmonics: np.ndarray
    noise: np.ndarray

    def __matmul__(self, weights: np.ndarray) -> "HarmonicFit":
        return HarmonicFit(self.harmonics @ weights, self.noise @ weights)

    def pooled(self, weights: np.ndarray) -> "HarmonicFit":
        """The weighted sum over the last axis but one, which holds the cells of a fit to (frames, cells, 3)."""
        return HarmonicFit(weights @ self.harmonics, weights @ self.noise)

    @property
    def errors(self) -> np.ndarray:
        """The standard error of each complex amplitude, shape (3, ...)."""
        return np.sqrt(np.mean(np.abs(self.noise) ** 2, axis=1)) + 1e-12

    @property
    def snr(self) -> np.ndarray:
        """The power over its noise, summed over the first two harmonics. Noise alone gives about 2."""
        return np.sum(np.abs(self.harmonics / self.errors)[:2] ** 2, axis=0)

    def share_of(self, whole: "HarmonicFit") -> tuple[np.ndarray, np.ndarray]:
        """The part of the fundamental that is in phase with that of `whole`, as a share of it, and its error."""
        fundamental = whole.harmonics[0] + 1e-30
        return (self.harmonics[0] / fundamental).real, self.errors[0] / abs(fundamental)


@dataclass(frozen=True, eq=False)
class SiteFit:
    """One site against one rhythm. Each fit's last axes are those of its traces."""

    site: Site
    cycles: np.ndarray  # the phase at each frame of the site
    wave: HarmonicFit  # the signal in which the rhythm was found
    cells: HarmonicFit  # log color, (cells, 3)
    key_frame_steps: HarmonicFit  # the log color that was removed at key frames, (3,)
    path_px: HarmonicFit  # the tracked x and y, (2,)
    background: HarmonicFit  # log color, (parts, 3); there may be no parts

    @property
    def colors(self) -> HarmonicFit:
        """The pooled log color, (3,)."""
        return self.cells.pooled(self.site.cell_weights)


def fit_harmonics(traces: Sequence[np.ndarray], cycles: np.ndarray, frame_weights: np.ndarray) -> list[HarmonicFit]:
    """Demodulate traces at the harmonics of a phase, and between them.

    The phase follows the heart, so a wandering rate does not smear the harmonics. This is order tracking (Fyfe and
    Munck 1997, Mech. Syst. Signal Process. 11:187).

    Parameters
    ----------
    traces : sequence of ndarray, each of shape (frames, ...)
        Band-passed.
    cycles : ndarray, shape (frames,)
        The phase, which gains 1 a beat. Frames where it is NaN are left out.
    frame_weights : ndarray, shape (frames,)

    Returns
    -------
    list of HarmonicFit
        One for each of `traces`.
    """
    weights = frame_weights * np.isfinite(cycles)
    weights = (weights / (weights.sum() + 1e-30)).astype(np.float32)
    cycles = np.nan_to_num(cycles)
    multiples = np.r_[ORDERS, np.add.outer(ORDERS, _NOISE_OFFSETS).ravel()]
    columns = [trace.reshape(len(trace), np.prod(trace.shape[1:], dtype=int)) for trace in traces]
    sums = [np.zeros((len(multiples), each.shape[1]), complex) for each in columns]
    leakage = np.zeros((len(multiples), len(ORDERS)), complex)
    for first in range(0, len(cycles), _BLOCK_FRAMES):
        rows = slice(first, first + _BLOCK_FRAMES)
        angles = (2 * np.pi * (np.outer(multiples, cycles[rows]) % 1)).astype(np.float32)
        cosines = np.cos(angles)
        sines = np.sin(angles)
        carriers = cosines[: len(ORDERS)] + 1j * sines[: len(ORDERS)]
        cosines *= weights[rows]
        sines *= weights[rows]
        leakage += (cosines - 1j * sines) @ carriers.T
        for total, each in zip(sums, columns, strict=True):
            total += 2 * (cosines @ each[rows] - 1j * (sines @ each[rows]))
    leakage = leakage[len(ORDERS) :]
    # Subtracting a harmonic also takes the noise that leaks into it, which in a short clip is much of it.
    left_share = np.sqrt(np.maximum(1 - np.abs(leakage).max(axis=1, keepdims=True) ** 2, 0.1))
    fits = []
    for trace, total in zip(traces, sums, strict=True):
        harmonics = total[: len(ORDERS)]
        noise = (total[len(ORDERS) :] - leakage @ harmonics) / left_share
        shape = trace.shape[1:]
        fits.append(
            HarmonicFit(harmonics.reshape(len(ORDERS), *shape), noise.reshape(len(ORDERS), len(_NOISE_OFFSETS), *shape))
        )
    return fits


def fit_site(site: Site, rhythms: Sequence[Rhythm]) -> list[SiteFit]:
    """Fit a site's cells, key-frame steps, movement and background to each of the rhythms."""
    timeline = site.timeline
    colors = pooled_log_color(site, site.cell_weights)
    steps = band_pass(colors - remove_key_frame_steps(colors, timeline), timeline)
    path_px = site.region.path_px[site.rows]
    path_px = band_pass(np.column_stack([path_px.real, path_px.imag]), timeline)
    background = np.empty((len(colors), 0, 3), np.float32)
    if site.video.background and not site.is_fingertip:
        background = band_pass(log_color(site.video.background.rgb[timeline.frames]), timeline)
    fits = []
    for rhythm in rhythms:
        cycles = rhythm.phase.at(timeline.times_s)
        wave = band_pass(site_wave(site, colors, rhythm.projection, rhythm.comb_filtered), timeline)
        traces = wave, site.cells, steps, path_px, background
        fits.append(SiteFit(site, cycles, *fit_harmonics(traces, cycles, site.frame_weights)))
    return fits


def background_share(fit: SiteFit, projection: np.ndarray) -> tuple[float, float] | None:
    """How much of the site's rhythm the background shows too, and the error of that. None with no background.

    A lamp lights every part of the background, so the part that surely shows least speaks for all. The other parts
    may hold skin.
    """
    if not fit.background.harmonics.size:
        return None
    shares, errors = (fit.background @ projection).share_of(fit.colors @ projection)
    part = np.argmin(np.abs(shares) + 2 * errors)
    return float(abs(shares[part])), float(errors[part])


def shared_light(fit: SiteFit, projection: np.ndarray) -> float:
    """The share of the pulse that the background shows too, if that is surely light: not skin, and not noise."""
    background = fit.site.video.background
    share, error = background_share(fit, projection) or (0.0, 0.0)
    return share if background and not background.may_be_skin and share > 3 * error else 0.0


def key_frame_share(fit: SiteFit, projection: np.ndarray) -> float:
    """The amplitude of the key-frame steps at the heart rate, over that of the pulse.

    The steps average out, and this is about 0, unless the heart keeps step with the key frames.
    """
    steps = fit.key_frame_steps @ projection
    amplitude = np.sqrt(max(abs(steps.harmonics[0]) ** 2 - steps.errors[0] ** 2, 0))
    return float(amplitude / (abs((fit.colors @ projection).harmonics[0]) + 1e-30))
