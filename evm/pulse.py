"""From a region's cells to its pulse: which colors to mix, and which cells to trust.

Colors come in as log intensity, so a change of the light's strength is the same in all three. The colors
reach different depths and so pulse at slightly different times; every site must use the same mix.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

# How strongly red, green and blue pulse on skin (de Haan and van Leest 2014, Physiol. Meas. 35:1913).
SKIN_SIGNATURE = np.array([0.33, 0.77, 0.53]) / 0.77
_HARMONICS = 5
_FIT_ADVANTAGE = 1.3


def color_mix(axes: Sequence[Sequence[float]], colors: Sequence[np.ndarray]) -> np.ndarray:
    """RGB weights from one axis, or from two that are balanced on all sites' band-passed colors, each (frames, 3).

    Unlike the papers on CHROM and POS we balance over the whole clip and all sites together, since a mix that
    differs between sites would move one against the other. The sign makes systole, when skin darkens, rise.
    """
    # The median ignores the few frames in which someone moved.
    sizes = np.median(np.abs(np.concatenate(colors) @ np.transpose(axes)), axis=0) + 1e-12
    mix = sizes[0] / sizes @ np.array(axes, float)
    return -mix / max(abs(mix @ SKIN_SIGNATURE), 0.1)


def beat_locked(samples: np.ndarray, phase_rad: np.ndarray) -> np.ndarray:
    """The part of `samples` (frames, ...) that repeats with every beat; the phase gains 2 pi a beat."""
    angles = np.outer(phase_rad, np.arange(1, _HARMONICS + 1))
    basis = np.hstack([np.cos(angles), np.sin(angles)])
    flat = samples.reshape(len(samples), -1)
    fit = np.linalg.solve(basis.T @ basis + 1e-3 * np.eye(basis.shape[1]), basis.T @ flat)
    return (basis @ fit).reshape(samples.shape)


def clearest_mix(pulse_covariance: np.ndarray, noise_covariance: np.ndarray, skin_rgb: np.ndarray) -> np.ndarray:
    """The RGB weights with the most pulse for the least noise, scaled to give the pulse in green.

    In steady light this leans on green; under flicker or sway it cancels brightness as POS does.
    """
    floor = 1e-5 * np.trace(noise_covariance + pulse_covariance) + 1e-20
    noise_covariance = noise_covariance + floor * np.eye(3)
    # A fitted mix can also chase a pulse's own beat-to-beat changes, so it must clearly beat the fixed ones.
    mixes = [
        SKIN_SIGNATURE * skin_rgb**2,
        np.array([0.0, 1.0, 0.0]),
        linalg.eigh(pulse_covariance, noise_covariance)[1][:, -1],
    ]
    clarity = np.array([mix @ pulse_covariance @ mix / (mix @ noise_covariance @ mix + 1e-300) for mix in mixes])
    clarity[-1] /= _FIT_ADVANTAGE
    mix = mixes[int(clarity.argmax())]
    green_gain = pulse_covariance[1] @ mix / (pulse_covariance[1, 1] + 1e-30)
    return -mix / green_gain if green_gain else np.array([0.0, -1.0, 0.0])


def cell_weights(cells: np.ndarray, reference: np.ndarray, *, signed: bool = False) -> np.ndarray:
    """Weights for band-passed cells (frames, cells): each one's share of `reference` over its own noise.

    A cell that moves against the reference gets none, unless `signed`: skin moves both ways over an artery.
    """
    gains = reference @ cells / (reference @ reference + 1e-30)
    noise = np.maximum(np.mean(cells**2, axis=0) - gains**2 * np.mean(reference**2), 0)
    live = noise > 0
    if not live.any():
        return np.full(len(gains), 1 / len(gains))
    # The floor stops a cell that a codec has frozen from looking like the cleanest.
    weights = (gains if signed else np.maximum(gains, 0)) / (noise + 0.25 * np.median(noise[live]))
    return weights / (np.abs(weights).sum() + 1e-30)
