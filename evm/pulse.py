"""From a region's cells to its pulse: which colors to mix, and which cells to trust.

Colors come in as log intensity, so a change of the light's strength is the same in all three. The colors
reach different depths and so pulse at slightly different times; every site must use the same mix.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

# How strongly red, green and blue pulse on skin (de Haan and van Leest 2014, Physiol. Meas. 35:1913).
SKIN_SIGNATURE = np.array([0.33, 0.77, 0.53]) / 0.77
ORDERS = np.arange(1, 4)
_BETWEEN = np.r_[-np.linspace(0.42, 0.1, 9), np.linspace(0.1, 0.42, 9)]
_BLOCK_FRAMES = 4096
_SHARED_NOISE_WEIGHT = 0.15


def color_mix(axes: Sequence[Sequence[float]], colors: Sequence[np.ndarray]) -> np.ndarray:
    """RGB weights from one axis, or from two that are balanced on all sites' band-passed colors, each (frames, 3).

    Unlike the papers on CHROM and POS we balance over the whole clip and all sites together, since a mix that
    differs between sites would move one against the other. The sign makes systole, when skin darkens, rise.
    """
    # The median ignores the few frames in which someone moved.
    sizes = np.median(np.abs(np.concatenate(colors) @ np.transpose(axes)), axis=0) + 1e-12
    mix = sizes[0] / sizes @ np.array(axes, float)
    return -mix / max(abs(mix @ SKIN_SIGNATURE), 0.1)


@dataclass(frozen=True, eq=False)
class Lock:
    """What repeats with the heart, as complex amplitudes of its first harmonics, beside the noise around each."""

    lines: np.ndarray  # (harmonics, ...)
    noise: np.ndarray  # (harmonics, samples, ...): the same measure between the harmonics

    def __matmul__(self, weights: np.ndarray) -> "Lock":
        return Lock(self.lines @ weights, self.noise @ weights)

    @property
    def errors(self) -> np.ndarray:
        return np.sqrt(np.mean(np.abs(self.noise) ** 2, axis=1)) + 1e-12

    @property
    def significance(self) -> np.ndarray:
        """The power of the first two lines over their noise. Noise alone gives about 2, and rarely 10."""
        return np.sum(np.abs(self.lines / self.errors)[:2] ** 2, axis=0)


def amplitudes(samples: np.ndarray, cycles: np.ndarray, trust: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """The complex amplitude of `samples` (frames, columns) at each multiple of the heart's phase."""
    total = np.zeros((len(orders), samples.shape[1]), complex)
    for start in range(0, len(samples), _BLOCK_FRAMES):
        rows = slice(start, start + _BLOCK_FRAMES)
        angles = (2 * np.pi * (np.outer(orders, cycles[rows]) % 1)).astype(np.float32)
        weighted = samples[rows] * trust[rows, None].astype(np.float32)
        total += np.cos(angles) @ weighted - 1j * (np.sin(angles) @ weighted)
    return 2 * total / (trust.sum() + 1e-30)


def lock(samples: np.ndarray, cycles: np.ndarray, trust: np.ndarray) -> Lock:
    """Lock band-passed `samples` (frames, ...) to a phase that gains 1 a beat, and is NaN where unknown."""
    trust, cycles, flat = trust * np.isfinite(cycles), np.nan_to_num(cycles), samples.reshape(len(samples), -1)
    lines = amplitudes(flat, cycles, trust, ORDERS)
    basis = np.exp(2j * np.pi * np.outer(cycles, ORDERS)).astype(np.complex64)
    rest = flat - basis.real @ lines.real.astype(np.float32) + basis.imag @ lines.imag.astype(np.float32)
    noise = amplitudes(rest, cycles, trust, np.add.outer(ORDERS, _BETWEEN).ravel())
    return Lock(lines.reshape(-1, *samples.shape[1:]), noise.reshape(len(ORDERS), -1, *samples.shape[1:]))


def timing_variance(sites: Sequence[Lock]) -> float:
    """How uncertain the sites' timing against one another is. Noise that they share counts little."""
    errors = [site.noise / (site.lines * ORDERS + 1e-30)[:, None] for site in sites]
    own = sum(np.mean(np.abs(error) ** 2, axis=1) for error in errors)
    apart = sum(np.mean(np.abs(error - errors[0]) ** 2, axis=1) for error in errors[1:])
    return float(1 / np.sum(1 / (apart + _SHARED_NOISE_WEIGHT * own + 1e-30)))


def fitted_mix(sites: Sequence[Lock]) -> np.ndarray:
    """The RGB weights with the most pulse for the least noise, from each site's locked colors."""
    pulse, noise = np.zeros((3, 3)), np.zeros((3, 3))
    for site in sites:  # each counts by its pulse, so the noisiest, which limits the timing, has the most say
        scale, rest = np.sum(np.abs(site.lines) ** 2) + 1e-30, site.noise.reshape(-1, 3)
        pulse += (site.lines.conj().T @ site.lines).real / scale
        noise += (rest.conj().T @ rest).real / scale
    mix = linalg.eigh(pulse, noise + (1e-5 * np.trace(noise + pulse) + 1e-20) * np.eye(3))[1][:, -1]
    strongest = int(np.argmax(np.diag(pulse)))
    return -mix * pulse[strongest, strongest] / (pulse[strongest] @ mix + 1e-30)


def cell_weights(cells: Lock, pooled: Lock, *, signed: bool = False, levels: np.ndarray | None = None) -> np.ndarray:
    """Each cell's share of the pooled pulse over its own noise.

    A cell that moves against the rest gets none, unless `signed`: skin moves both ways over an artery. Given
    the cells' grey `levels`, those whose pulse spans most levels are favoured, since a codec holds them back least.
    """
    pattern = pooled.lines.conj() / pooled.errors**2
    pattern /= (pattern @ pooled.lines).real + 1e-30
    gains, variances = (pattern @ cells.lines).real, np.abs(pattern) ** 2 @ cells.errors**2 / 2
    live = cells.errors[0] > 1e-9
    if not live.any():
        return np.full(len(gains), 1 / len(gains))
    if not signed:  # a gain is believed only as far as it stands out of its noise, or weighting would add noise
        spread = max(np.median((gains - 1)[live] ** 2) * 2.2 - np.median(variances[live]), 0) + 1e-9
        gains = np.maximum(1 + (gains - 1) * spread / (spread + variances), 0)
    # The floor stops a cell that a codec has frozen from looking like the cleanest.
    weights = live * gains / (variances + 0.5 * np.median(variances[live]))
    weights *= 1 if levels is None else (gains * levels) ** 2
    return weights / (np.abs(weights).sum() + 1e-30)
