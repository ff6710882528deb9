"""What every magnifier does to a row of pixels: the temporal band-pass and chroma attenuation."""

from functools import lru_cache

import numpy as np

from evm._jit import kernel

CHANGE_LIMIT = 511  # grey levels, before enlarging; with 6 bits of fraction it fills 16 bits
SETTLE = np.array([0, 0, 0, 0, 0, 1], np.float32)  # the taps of a first frame, which must not flash


@lru_cache(maxsize=256)
def taps_after(periods: float, centre: float, damping: float) -> np.ndarray:
    """The taps for a frame that comes `periods` usual steps after the last. It stands in for any that are missing.

    A state-variable filter has the response of the usual biquad, but keeps its precision in float32 even for
    a slow band at a high frame rate, and its states keep their meaning when the step changes.
    """
    steps = max(round(periods), 1)
    g = centre * periods / steps
    a1 = 1 / (1 + g * (g + damping))
    step = np.array([[2 * a1 - 1, 2 * g * a1], [-2 * g * a1, 1 - 2 * g * g * a1]])  # on (band, input - low)
    before = np.linalg.matrix_power(step, steps - 1)
    after = step @ before
    return np.r_[damping * a1 * np.array([1, g]) @ before, after[0], [0, 1] - after[1]].astype(np.float32)


@kernel
def filter_row(row: np.ndarray, band: np.ndarray, low: np.ndarray, taps: np.ndarray) -> None:
    """Band-pass `row` in place; `band` and `low` are its two states, which start at zero."""
    out_band, out_rest, band_band, band_rest, low_band, low_rest = taps[0], taps[1], taps[2], taps[3], taps[4], taps[5]
    for x in range(len(row)):
        state, rest = band[x], row[x] - low[x]
        row[x] = out_band * state + out_rest * rest
        # The tiny term keeps a still picture's state from decaying into denormals, which are slow.
        band[x] = band_band * state + band_rest * rest + np.float32(1e-12)
        low[x] += low_band * state + low_rest * rest


@kernel
def attenuate_chroma(row: np.ndarray, chroma: np.float32) -> None:
    """Scale I and Q of YIQ without leaving interleaved RGB: draw each color toward the luma."""
    for x in range(len(row) // 3):
        red, green, blue = row[3 * x], row[3 * x + 1], row[3 * x + 2]
        grey = (np.float32(1) - chroma) * (
            np.float32(0.299) * red + np.float32(0.587) * green + np.float32(0.114) * blue
        )
        row[3 * x], row[3 * x + 1], row[3 * x + 2] = grey + chroma * red, grey + chroma * green, grey + chroma * blue
