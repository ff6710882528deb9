"""Motion magnification: Laplacian levels, each with its own gain, filtered in time and added back.

Every step is linear, so the levels are weighted and summed first, at half size, and filtered once. The sum of
gain_k (G_k - up G_k+1) is that of (gain_k - gain_k-1) G_k, so no Laplacian level is ever formed. Full-size
pixels are touched twice, as 16-bit integers.
"""

import numba
import numpy as np

from evm._intrinsics import add_saturated, prefetch
from evm._jit import kernel
from evm._resample import expand_row, reduce_plane
from evm._row_filter import CHANGE_LIMIT, attenuate_chroma, filter_row
from evm._workers import RowWorkers
from evm.pyramid import level_shapes


def level_gains(count: int, alpha: float, cutoff_px: float) -> np.ndarray:
    """The gain of each of `count` Laplacian levels, limited by (1 + alpha) delta <= lambda / 8.

    delta is the largest movement that the cut-off wavelength allows, and level k peaks at a wavelength of
    4 * 2**k px. As in Wu et al. 2012, the finest level (mostly noise) and the residual get none.
    """
    gains = np.clip((1 + alpha) * 4 * 2.0 ** np.arange(count) / cutoff_px - 1, 0, alpha)
    gains[[0, -1]] = 0
    return gains


@kernel
def _reduce_bytes(start: int, stop: int, scratch: np.ndarray, rows: np.ndarray, half: np.ndarray) -> None:
    last, size = len(rows) - 1, rows.shape[1]
    padded, blurred = scratch[0].view(np.uint16), scratch[1].view(np.uint16)
    inner = padded[6:]
    for y in range(start, stop):
        a, b, c = rows[max(2 * y - 2, 0)], rows[max(2 * y - 1, 0)], rows[2 * y]
        d, e = rows[min(2 * y + 1, last)], rows[min(2 * y + 2, last)]
        for ahead in range(2 * y + 5, min(2 * y + 7, last)):
            for x in range(0, size, 64):
                prefetch(rows[ahead], x)
        for x in range(size):
            inner[x] = a[x] + e[x] + 4 * (b[x] + d[x]) + 6 * c[x]
        for x in range(6):
            padded[x], inner[size + x] = inner[x % 3], inner[size - 3 + x % 3]
        for x in range(size):
            blurred[x] = padded[x] + padded[x + 12] + 4 * (padded[x + 3] + padded[x + 9]) + 6 * padded[x + 6]
        red, green, blue = half[0, y], half[1, y], half[2, y]
        for x in range(len(red)):
            red[x] = np.float32(blurred[6 * x]) * np.float32(1 / 256)
            green[x] = np.float32(blurred[6 * x + 1]) * np.float32(1 / 256)
            blue[x] = np.float32(blurred[6 * x + 2]) * np.float32(1 / 256)


@kernel
def _add_coarser(plane: np.ndarray, weight: np.float32, coarser: np.ndarray, y: int, scratch: np.ndarray) -> None:
    row, doubled = plane[y], scratch[0, : plane.shape[1]]
    expand_row(coarser, y, scratch[1], doubled)
    for x in range(len(row)):
        row[x] = weight * row[x] + doubled[x]


@numba.njit(inline="always")
def _level(store: np.ndarray, layout: np.ndarray, k: int) -> np.ndarray:
    """Coarse level `k` of one color; `layout` gives each level's start, height and width."""
    return store[layout[k, 0] : layout[k, 0] + layout[k, 1] * layout[k, 2]].reshape((layout[k, 1], layout[k, 2]))


@kernel
def _sum_coarse_levels(
    start: int,
    stop: int,
    scratch: np.ndarray,
    half: np.ndarray,
    store: np.ndarray,
    layout: np.ndarray,
    weights: np.ndarray,
) -> None:
    """For each color, leave the weighted sum of the levels below `half` in the first of them."""
    for color in range(start, stop):
        level = half[color]
        for k in range(len(layout)):
            finer, level = level, _level(store[color], layout, k)
            reduce_plane(finer, scratch, level)
        for y in range(level.shape[0]):
            for x in range(level.shape[1]):
                level[y, x] *= weights[-1]
        for k in range(len(layout) - 2, -1, -1):
            coarser, level = level, _level(store[color], layout, k)
            for y in range(len(level)):
                _add_coarser(level, weights[k + 1], coarser, y, scratch)


@kernel
def _filter_half(
    start: int,
    stop: int,
    scratch: np.ndarray,
    half: np.ndarray,
    store: np.ndarray,
    layout: np.ndarray,
    weight: np.float32,
    states: np.ndarray,
    taps: np.ndarray,
    chroma: np.float32,
    settle: bool,
    change: np.ndarray,
) -> None:
    limit = np.float32(8 * CHANGE_LIMIT)
    for y in range(start, stop):
        for color in range(3):
            _add_coarser(half[color], weight, _level(store[color], layout, 0), y, scratch)
            filter_row(half[color, y], states[y, color, 0], states[y, color, 1], taps, settle)
        if chroma != 1:
            attenuate_chroma(half[0, y], half[1, y], half[2, y], chroma)
        for color in range(3):
            row, eighths = half[color, y], change[y, color, 1:]
            for x in range(len(row)):
                eighths[x] = np.int32(np.rint(min(max(np.float32(8) * row[x], -limit), limit)))
            change[y, color, 0], eighths[len(row)] = eighths[0], eighths[len(row) - 1]


@kernel
def _widen(change: np.ndarray, pairs: np.ndarray, out: np.ndarray) -> None:
    """One row of the change at full width, interleaved, still in eighths of a grey level."""
    width = change.shape[1] - 2
    for color in range(3):
        row, pair = change[color], pairs[color]
        for x in range(width):
            pair[2 * x] = np.int16(row[x] + row[x + 2] + 6 * row[x + 1] + 4) >> 3
            pair[2 * x + 1] = np.int16(row[x + 1] + row[x + 2] + 1) >> 1
    red, green, blue = pairs[0], pairs[1], pairs[2]
    for x in range(2 * width):
        out[3 * x], out[3 * x + 1], out[3 * x + 2] = red[x], green[x], blue[x]


@kernel
def _add_expanded(
    start: int, stop: int, scratch: np.ndarray, rows: np.ndarray, change: np.ndarray, out: np.ndarray
) -> None:
    last = len(change) - 1
    ring, pairs = scratch[:3].view(np.int16), scratch[3:6].view(np.int16)
    for y in range(start - 1, start + 1):
        _widen(change[min(max(y, 0), last)], pairs, ring[(y + 3) % 3])
    for y in range(start, stop):
        above, here, below = ring[(y + 2) % 3], ring[y % 3], ring[(y + 1) % 3]
        _widen(change[min(y + 1, last)], pairs, below)
        source, target = rows[2 * y], out[2 * y]
        for x in range(len(target)):
            target[x] = add_saturated(source[x], above[x] + below[x] + 6 * here[x] + 32, 6)
        if 2 * y + 1 < len(rows):
            source, target = rows[2 * y + 1], out[2 * y + 1]
            for x in range(len(target)):
                target[x] = add_saturated(source[x], here[x] + below[x] + 8, 4)


class MotionMagnifier:
    def __init__(
        self,
        height: int,
        width: int,
        alpha: float,
        cutoff_px: float,
        chroma: float,
        taps: np.ndarray,
        workers: RowWorkers,
    ) -> None:
        self._taps, self._chroma, self._workers, self._started = taps, np.float32(chroma), workers, False
        shapes = level_shapes(height, width)
        self._weights = np.diff(level_gains(len(shapes), alpha, cutoff_px)).astype(np.float32)
        if self._weights.any():
            half_height, half_width = shapes[1]
            self._half = np.empty((3, half_height, half_width), np.float32)
            sizes = np.prod(shapes[2:], axis=1)
            self._layout = np.column_stack([np.cumsum(sizes) - sizes, shapes[2:]])
            self._store = np.empty((3, sizes.sum()), np.float32)
            self._states = np.empty((half_height, 3, 2, half_width), np.float32)
            self._change = np.empty((half_height, 3, half_width + 2), np.int16)

    def __call__(self, rows: np.ndarray, out: np.ndarray) -> None:
        if not self._weights.any():  # too small a picture, or nothing to magnify
            out[:] = rows
            return
        run, half, count = self._workers.run, self._half, len(self._change)
        run(_reduce_bytes, count, rows, half)
        run(_sum_coarse_levels, 3, half, self._store, self._layout, self._weights)
        filtering = self._states, self._taps, self._chroma, not self._started
        run(_filter_half, count, half, self._store, self._layout, self._weights[0], *filtering, self._change)
        run(_add_expanded, count, rows, self._change, out)
        self._started = True
