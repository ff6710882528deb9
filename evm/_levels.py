"""A pyramid's levels in one array, so that one kernel can walk them, and the gain of each."""

from collections.abc import Sequence

import numba
import numpy as np


def level_gains(count: int, alpha: float, cutoff_px: float) -> np.ndarray:
    """The gain of each of `count` Laplacian levels, limited by (1 + alpha) delta <= lambda / 8.

    delta is the largest movement that the cut-off wavelength allows, and level k peaks at a wavelength of
    4 * 2**k px. The residual gets none.
    """
    gains = np.clip((1 + alpha) * 4 * 2.0 ** np.arange(count) / cutoff_px - 1, 0, alpha)
    gains[-1] = 0
    return gains


def layout_of(shapes: Sequence[tuple[int, int]], colors: int = 1) -> tuple[np.ndarray, int]:
    """Each level's start, height and row size; and the size of all."""
    sides = np.array(shapes) * [1, colors]
    sizes = sides.prod(axis=1)
    return np.column_stack([np.cumsum(sizes) - sizes, sides]), int(sizes.sum())


@numba.njit(inline="always")
def level(store: np.ndarray, layout: np.ndarray, k: int) -> np.ndarray:
    return store[layout[k, 0] : layout[k, 0] + layout[k, 1] * layout[k, 2]].reshape((layout[k, 1], layout[k, 2]))
