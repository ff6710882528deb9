"""Color magnification: one small Gaussian level is filtered in time and added back.

Several halvings in a row are one wider blur, and it is separable. So rows are blended first, straight from the
interleaved bytes, which vectorizes fully; columns are only touched once the rows are few.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse

from evm._intrinsics import add_saturated, prefetch
from evm._jit import kernel
from evm._row_filter import CHANGE_LIMIT, attenuate_chroma, filter_row
from evm._workers import RowWorkers
from evm.pyramid import level_shapes

_FIRST_LEVELS, _FIRST_TAPS, _FIRST_SCALE = 2, 13, 256  # two halvings in whole numbers just fit 16 bits
_EXPAND_TAPS = 4
Banded = tuple[np.ndarray, np.ndarray]  # each output's first input, and its weights from there on


def _reduction(sizes: list[int]) -> sparse.csr_array:
    """The matrix of halving one axis through `sizes`."""
    matrix = sparse.eye_array(sizes[0], format="csr")
    for fine, coarse in pairwise(sizes):
        rows = np.repeat(np.arange(coarse), 5)
        columns = np.clip(2 * rows + np.tile(np.arange(-2, 3), coarse), 0, fine - 1)
        matrix = sparse.csr_array((np.tile([1, 4, 6, 4, 1], coarse) / 16, (rows, columns)), (coarse, fine)) @ matrix
    return matrix


def _expansion(sizes: list[int]) -> sparse.csr_array:
    """The matrix of doubling one axis back from the last of `sizes` to the first."""
    matrix = sparse.eye_array(sizes[0], format="csr")
    for fine, coarse in pairwise(sizes):
        rows = np.repeat(np.arange(fine), 3)
        columns = np.clip(rows // 2 + np.tile(np.arange(-1, 2), fine), 0, coarse - 1)
        weights = np.resize([1, 6, 1, 0, 4, 4], 3 * fine) / 8
        matrix = matrix @ sparse.csr_array((weights, (rows, columns)), (fine, coarse))
    return matrix


def _banded(matrix: sparse.csr_array, multiple: int) -> Banded:
    """Weights are padded with zeros to a `multiple` of taps, so that loops have no slow remainder."""
    matrix.eliminate_zeros()
    matrix.sort_indices()
    rows, columns = matrix.nonzero()
    firsts = matrix.indices[matrix.indptr[:-1]].astype(np.int64)
    taps = (int((columns - firsts[rows]).max()) // multiple + 1) * multiple
    weights = np.zeros((matrix.shape[0], taps), np.float32)
    weights[rows, columns - firsts[rows]] = matrix.data
    return firsts, weights


@kernel
def _blend_byte_rows(
    start: int,
    stop: int,
    scratch: np.ndarray,
    rows: np.ndarray,
    firsts: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
) -> None:
    last = len(rows) - 1
    for y in range(start, stop):
        i, w, total = firsts[y], weights[y], out[y]
        # The processor cannot foresee thirteen short rows read side by side.
        for ahead in range(i + _FIRST_TAPS + 4, min(i + _FIRST_TAPS + 8, last)):
            for x in range(0, len(total), 64):
                prefetch(rows[ahead], x)
        r0, r1, r2, r3 = rows[i], rows[min(i + 1, last)], rows[min(i + 2, last)], rows[min(i + 3, last)]
        r4, r5, r6 = rows[min(i + 4, last)], rows[min(i + 5, last)], rows[min(i + 6, last)]
        r7, r8, r9 = rows[min(i + 7, last)], rows[min(i + 8, last)], rows[min(i + 9, last)]
        r10, r11, r12 = rows[min(i + 10, last)], rows[min(i + 11, last)], rows[min(i + 12, last)]
        w0, w1, w2, w3, w4, w5, w6 = w[0], w[1], w[2], w[3], w[4], w[5], w[6]
        w7, w8, w9, w10, w11, w12 = w[7], w[8], w[9], w[10], w[11], w[12]
        for x in range(len(total)):
            upper = w0 * r0[x] + w1 * r1[x] + w2 * r2[x] + w3 * r3[x] + w4 * r4[x] + w5 * r5[x] + w6 * r6[x]
            total[x] = upper + w7 * r7[x] + w8 * r8[x] + w9 * r9[x] + w10 * r10[x] + w11 * r11[x] + w12 * r12[x]


@kernel
def _finish_reducing(
    start: int,
    stop: int,
    scratch: np.ndarray,
    rows: np.ndarray,
    down: Banded,
    across: Banded,
    small: np.ndarray,
) -> None:
    width, last = rows.shape[1] // 3, len(rows) - 1
    blend, red, green, blue = scratch[4], scratch[5], scratch[6], scratch[7]
    for y in range(start, stop):
        blend[: 3 * width] = 0
        for tap in range(0, down[1].shape[1], 4):
            i, w = down[0][y] + tap, down[1][y, tap:]
            r0, r1, r2, r3 = (
                rows[min(i, last)],
                rows[min(i + 1, last)],
                rows[min(i + 2, last)],
                rows[min(i + 3, last)],
            )
            w0, w1, w2, w3 = w[0], w[1], w[2], w[3]
            for x in range(3 * width):
                blend[x] += (
                    w0 * np.float32(r0[x]) + w1 * np.float32(r1[x]) + w2 * np.float32(r2[x]) + w3 * np.float32(r3[x])
                )
        for x in range(width):
            red[x], green[x], blue[x] = blend[3 * x], blend[3 * x + 1], blend[3 * x + 2]
        for column in range(small.shape[2]):
            first, weights = across[0][column], across[1][column]
            reds, greens, blues = red[first:], green[first:], blue[first:]
            r = g = b = np.float32(0)
            for tap in range(len(weights)):
                r += weights[tap] * reds[tap]
                g += weights[tap] * greens[tap]
                b += weights[tap] * blues[tap]
            small[0, y, column], small[1, y, column], small[2, y, column] = r, g, b


@kernel
def _widen(change: np.ndarray, y: int, starts: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """One row of the small level at full width, interleaved, in 64ths of a level. Runs share their inputs."""
    last = change.shape[2] - 1
    red, green, blue = change[0, y], change[1, y], change[2, y]
    for i in range(len(starts) - 1):
        j, k, m = min(i + 1, last), min(i + 2, last), min(i + 3, last)
        r0, r1, r2, r3 = red[i], red[j], red[k], red[m]
        g0, g1, g2, g3 = green[i], green[j], green[k], green[m]
        b0, b1, b2, b3 = blue[i], blue[j], blue[k], blue[m]
        for x in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            w0, w1, w2, w3 = weights[0, x], weights[1, x], weights[2, x], weights[3, x]
            at = np.uint64(3) * x
            out[at] = np.int32(w0 * r0 + w1 * r1 + w2 * r2 + w3 * r3)
            out[at + np.uint64(1)] = np.int32(w0 * g0 + w1 * g1 + w2 * g2 + w3 * g3)
            out[at + np.uint64(2)] = np.int32(w0 * b0 + w1 * b1 + w2 * b2 + w3 * b3)


@kernel
def _add_expanded(
    start: int,
    stop: int,
    scratch: np.ndarray,
    rows: np.ndarray,
    change: np.ndarray,
    down: Banded,
    across: Banded,
    out: np.ndarray,
) -> None:
    ring = scratch[:_EXPAND_TAPS].view(np.int16)
    widened = -1
    for y in range(start, stop):
        i = down[0][y]
        for row in range(max(widened + 1, i), i + _EXPAND_TAPS):
            _widen(change, min(row, change.shape[1] - 1), across[0], across[1], ring[row % _EXPAND_TAPS])
            widened = row
        a, b, c, d = ring[i % 4], ring[(i + 1) % 4], ring[(i + 2) % 4], ring[(i + 3) % 4]
        wa, wb, wc, wd = down[1][y, 0], down[1][y, 1], down[1][y, 2], down[1][y, 3]
        source, target = rows[y], out[y]
        for x in range(len(target)):
            blend = wa * a[x] + wb * b[x] + wc * c[x] + wd * d[x]  # 6 + 14 bits of fraction
            target[x] = add_saturated(source[x], (blend >> 16) + 8, 4)


class GaussianLevel:
    """Takes frames of one size down to a Gaussian level, and adds a change of that level back to them."""

    def __init__(self, height: int, width: int, level: int, workers: RowWorkers) -> None:
        self._workers = workers
        heights, widths = (list(sizes) for sizes in zip(*level_shapes(height, width)[: level + 1], strict=True))
        self.shape = 3, heights[-1], widths[-1]
        first = min(_FIRST_LEVELS, len(heights) - 1)
        firsts, weights = _banded(_reduction(heights[: first + 1]), _FIRST_TAPS)
        self._first = firsts, np.rint(weights * _FIRST_SCALE).astype(np.uint16)
        self._blended = np.empty((heights[first], 3 * width), np.uint16)
        self._reduce = _banded(_reduction(heights[first:]) / _FIRST_SCALE, 4), _banded(_reduction(widths), 16)
        firsts, weights = _banded(_expansion(widths), _EXPAND_TAPS)
        across = np.searchsorted(firsts, np.arange(widths[-1] + 1)), np.ascontiguousarray(64 * weights.T)
        firsts, weights = _banded(_expansion(heights), _EXPAND_TAPS)
        self._expand = (firsts, np.rint(weights * 2**14).astype(np.int16)), across

    def reduce(self, rows: np.ndarray) -> np.ndarray:
        """The level as float32 planes, from a frame as rows of interleaved bytes."""
        small = np.empty(self.shape, np.float32)
        self._workers.run(_blend_byte_rows, len(self._blended), rows, *self._first, self._blended)
        self._workers.run(_finish_reducing, self.shape[1], self._blended, *self._reduce, small)
        return small

    def reduce_alone(self, scratch: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """As `reduce`, but wholly on the calling thread."""
        small = np.empty(self.shape, np.float32)
        _blend_byte_rows(0, len(self._blended), scratch, rows, *self._first, self._blended)
        _finish_reducing(0, self.shape[1], scratch, self._blended, *self._reduce, small)
        return small

    def add(self, rows: np.ndarray, change: np.ndarray, out: np.ndarray) -> None:
        self._workers.run(_add_expanded, len(rows), rows, change, *self._expand, out)


class ColorMagnifier:
    def __init__(self, level: GaussianLevel, alpha: float, chroma: float, taps: np.ndarray) -> None:
        self.level, self._alpha, self._chroma, self._taps = level, np.float32(alpha), np.float32(chroma), taps
        self._states = np.empty((2, np.prod(level.shape)), np.float32)
        self._started = False

    def __call__(self, rows: np.ndarray, out: np.ndarray) -> None:
        self.finish(rows, self.level.reduce(rows), out)

    def finish(self, rows: np.ndarray, small: np.ndarray, out: np.ndarray) -> None:
        filter_row(small.reshape(-1), self._states[0], self._states[1], self._taps, not self._started)
        self._started = True
        self.add(rows, small, out)

    def add(self, rows: np.ndarray, passed: np.ndarray, out: np.ndarray) -> None:
        """Add the band-passed level to the frame, magnified."""
        change = passed * self._alpha
        if self._chroma != 1:
            attenuate_chroma(*change.reshape(3, -1), self._chroma)
        self.level.add(rows, change.clip(-CHANGE_LIMIT, CHANGE_LIMIT, out=change), out)
