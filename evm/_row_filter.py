"""What both magnifiers do to a row of pixels: the temporal band-pass and chroma attenuation."""

import numpy as np

from evm._jit import kernel

CHANGE_LIMIT = 511  # grey levels, before enlarging; with 6 bits of fraction it fills 16 bits


def coefficients(centre: float, damping: float) -> np.ndarray:
    first = 1 / (1 + centre * (centre + damping))
    return np.array([first, centre * first, centre**2 * first, damping], np.float32)


@kernel
def filter_row(row: np.ndarray, band: np.ndarray, low: np.ndarray, taps: np.ndarray, settle: bool) -> None:
    """Band-pass `row` in place; `band` and `low` are its two states.

    A state-variable filter has the response of the usual biquad, but keeps its precision in float32 even for
    a slow band at a high frame rate.
    """
    a1, a2, a3, damping = taps[0], taps[1], taps[2], taps[3]
    if settle:
        for x in range(len(row)):
            low[x], band[x] = row[x], 0
    for x in range(len(row)):
        rest, state = row[x] - low[x], band[x]
        passed = a1 * state + a2 * rest
        low[x] += np.float32(2) * (a2 * state + a3 * rest)
        # The tiny term keeps a still picture's state from decaying into denormals, which are slow.
        band[x] = np.float32(2) * passed - state + np.float32(1e-20)
        row[x] = damping * passed


@kernel
def attenuate_chroma(red: np.ndarray, green: np.ndarray, blue: np.ndarray, chroma: np.float32) -> None:
    """Scale I and Q of YIQ without leaving RGB: draw each color toward the luma."""
    for x in range(len(red)):
        luma = np.float32(0.299) * red[x] + np.float32(0.587) * green[x] + np.float32(0.114) * blue[x]
        red[x] = luma + chroma * (red[x] - luma)
        green[x] = luma + chroma * (green[x] - luma)
        blue[x] = luma + chroma * (blue[x] - luma)
