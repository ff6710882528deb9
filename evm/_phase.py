"""Phase magnification: the local phase of each Laplacian level of the luma is filtered in time, and shifted further.

After Wadhwa, Rubinstein, Durand and Freeman 2014, "Riesz Pyramids for Fast Phase-Based Video Magnification", with
the phase as a vector, as in their "Quaternionic Representation of the Riesz Pyramid for Video Magnification".
The trigonometry is by polynomials, since calls to the C library do not vectorize.
"""

from typing import NamedTuple

import numpy as np

from evm._intrinsics import add_saturated
from evm._jit import kernel
from evm._levels import layout_of, level, level_gains
from evm._resample import add_doubled, doubled_row, halve_plane, scratch_rows
from evm._row_filter import CHANGE_LIMIT, filter_row
from evm.pyramid import level_shapes

# The paper's three-tap Riesz filter has a gain of sin(frequency), and a binomial level peaks near 1 rad/px.
_RIESZ_TAP = np.float32(0.5 / np.sin(1))
_PI, _ONE, _TINY = np.float32(np.pi), np.float32(1), np.float32(1e-12)
_SMOOTHING_LEVELS = 2  # halving twice and doubling back is a Gaussian blur with a deviation of 3 px


@kernel
def _angle(along: np.float32, across: np.float32) -> np.float32:
    """atan2 for `across` > 0, within 1e-5 (Abramowitz and Stegun 4.4.49)."""
    ratio = min(abs(along), across) / max(abs(along), across)
    square = ratio * ratio
    series = np.float32(0.180141) + square * (np.float32(-0.085133) + square * np.float32(0.0208351))
    angle = ratio * (np.float32(0.999866) + square * (np.float32(-0.3302995) + square * series))
    angle = angle if abs(along) > across else _PI / np.float32(2) - angle
    return angle if along > 0 else _PI - angle


@kernel
def _series(square: np.float32, first: int) -> np.float32:
    """From the square of an angle up to pi: its cosine if `first` is 1, and its sine over itself if that is 2."""
    total = _ONE
    for n in range(first + 10, first - 1, -2):
        total = _ONE - total * square * np.float32(1 / (n * (n + 1)))
    return total


@kernel
def _riesz(plane: np.ndarray, y: int, across: np.ndarray, down: np.ndarray) -> None:
    above, row, below = plane[max(y - 1, 0)], plane[y], plane[min(y + 1, len(plane) - 1)]
    last, right, inner = len(row) - 1, row[2:], across[1:]
    for x in range(last - 1):
        inner[x] = _RIESZ_TAP * (right[x] - row[x])
    across[0], across[last] = _RIESZ_TAP * (row[1] - row[0]), _RIESZ_TAP * (row[last] - row[last - 1])
    for x in range(len(row)):
        down[x] = _RIESZ_TAP * (below[x] - above[x])


@kernel
def _split(rows: np.ndarray, colors: int, layout: np.ndarray, details: np.ndarray, scratch: np.ndarray) -> None:
    """The luma's Laplacian levels, negated; the sign cancels in the phase."""
    plane = level(details, layout, 0)
    for y in range(len(plane)):
        row, luma = rows[y], plane[y]
        if colors == 1:
            for x in range(len(luma)):
                luma[x] = row[x]
        else:
            for x in range(len(luma)):
                red, green, blue = np.float32(row[3 * x]), np.float32(row[3 * x + 1]), np.float32(row[3 * x + 2])
                luma[x] = np.float32(0.299) * red + np.float32(0.587) * green + np.float32(0.114) * blue
    for k in range(1, len(layout)):
        finer, plane = plane, level(details, layout, k)
        halve_plane(finer, 1, scratch, plane)
        add_doubled(finer, -1.0, plane, 1, scratch)


@kernel
def _step_phase(
    now: np.ndarray, before: np.ndarray, riesz: np.ndarray, low_x: np.ndarray, low_y: np.ndarray, amplitude: np.ndarray
) -> None:
    """The phase is the sum of its steps, and would wander off. So each step is taken from the filter's state."""
    now_x, now_y, before_x, before_y = riesz[0], riesz[1], riesz[2], riesz[3]
    step_x, step_y = riesz[4], riesz[5]
    for x in range(len(now)):
        step_x[x], step_y[x] = before[x] * now_x[x] - now[x] * before_x[x], before[x] * now_y[x] - now[x] * before_y[x]
    for x in range(len(now)):
        amplitude[x] = now[x] * before[x] + now_x[x] * before_x[x] + now_y[x] * before_y[x]
    for x in range(len(now)):
        along, across = amplitude[x], np.sqrt(step_x[x] * step_x[x] + step_y[x] * step_y[x]) + _TINY
        scale = _angle(along, across) / across
        low_x[x] -= scale * step_x[x]
        low_y[x] -= scale * step_y[x]
        amplitude[x] = np.sqrt(np.sqrt(along * along + across * across))


@kernel
def _filter(
    layout: np.ndarray,
    planes: np.ndarray,
    before: np.ndarray,
    states: np.ndarray,
    taps: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Leave the amplitude in plane 3, and the band-passed phase times it in planes 1 and 2."""
    for k in range(len(layout) - 1):
        now, earlier = level(planes[0], layout, k), level(before, layout, k)
        height, width = now.shape
        for y in range(height):
            _riesz(now, y, scratch[0], scratch[1])
            _riesz(earlier, y, scratch[2], scratch[3])
            start = layout[k, 0] + y * width
            row = slice(start, start + width)
            amplitude = planes[3, row]
            _step_phase(now[y], earlier[y], scratch, states[0, 1, row], states[1, 1, row], amplitude)
            for axis in range(2):
                phase = planes[1 + axis, row]
                phase[:] = 0
                filter_row(phase, states[axis, 0, row], states[axis, 1, row], taps)
                for x in range(width):
                    phase[x] *= amplitude[x]
    for x in range(len(before)):
        before[x] = planes[0, x]


@kernel
def _smooth(
    layout: np.ndarray, k: int, gain: float, planes: np.ndarray, spare: np.ndarray, scratch: np.ndarray
) -> None:
    """Level `k`'s amplitude-weighted phase times `gain`, at half its size, as level k + 1 of `spare`."""
    for index in range(3):
        plane = level(planes[1 + index], layout, k)
        for coarser in range(k + 1, k + 1 + _SMOOTHING_LEVELS):
            halve_plane(plane, 1, scratch, level(spare[index], layout, coarser))
            plane = level(spare[index], layout, coarser)
    weights = level(spare[2], layout, k + _SMOOTHING_LEVELS)
    for axis in range(2):
        small, half = level(spare[axis], layout, k + _SMOOTHING_LEVELS), level(spare[axis], layout, k + 1)
        for y in range(len(small)):
            for x in range(small.shape[1]):
                small[y, x] *= np.float32(gain) / weights[y, x]
        for y in range(len(half)):
            doubled_row(small, y, 1, scratch, half[y])


@kernel
def _shift(detail: np.ndarray, scratch: np.ndarray, change: np.ndarray) -> None:
    """What a row gains when its phase moves on. Past half a wavelength it would come back, so it stops there."""
    phase_x, phase_y, riesz_x, riesz_y = scratch[4], scratch[5], scratch[6], scratch[7]
    for x in range(len(detail)):
        square = phase_x[x] * phase_x[x] + phase_y[x] * phase_y[x]
        cosine, sine = _series(min(square, _PI * _PI), 1), _series(min(square, _PI * _PI), 2)
        quadrature = (riesz_x[x] * phase_x[x] + riesz_y[x] * phase_y[x]) if square < _PI * _PI else np.float32(0)
        change[x] = detail[x] * (_ONE - cosine) + quadrature * sine


@kernel
def _add(
    rows: np.ndarray,
    colors: int,
    layout: np.ndarray,
    gains: np.ndarray,
    planes: np.ndarray,
    spare: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """Only the change is collapsed, so whatever does not move keeps its very bytes."""
    for k in range(len(gains) - 2, -1, -1):
        _smooth(layout, k, gains[k], planes, spare, scratch)
        detail, change = level(planes[0], layout, k), level(planes[1], layout, k)
        for y in range(len(detail)):
            for axis in range(2):
                doubled_row(level(spare[axis], layout, k + 1), y, 1, scratch, scratch[4 + axis, : detail.shape[1]])
            _riesz(detail, y, scratch[6], scratch[7])
            _shift(detail[y], scratch, change[y])
        if k < len(gains) - 2:
            add_doubled(change, 1.0, level(planes[1], layout, k + 1), 1, scratch)
    limit, whole = np.float32(CHANGE_LIMIT), scratch[0].view(np.int16)
    for y in range(len(rows)):
        row, source, target = level(planes[1], layout, 0)[y], rows[y], out[y]
        for x in range(len(row)):
            whole[x] = np.int32(np.rint(min(max(row[x], -limit), limit)))
        if colors == 1:
            for x in range(len(row)):
                target[x] = add_saturated(source[x], whole[x], 0)
        else:
            for x in range(len(row)):
                for color in range(3):
                    target[3 * x + color] = add_saturated(source[3 * x + color], whole[x], 0)


class _Room(NamedTuple):
    planes: np.ndarray  # the pyramid; the phase along x and y; the amplitude
    spare: np.ndarray
    scratch: np.ndarray


class PhaseMagnifier:
    def __init__(self, shape: tuple[int, int, int], alpha: float, cutoff_px: float) -> None:
        shapes, self._colors, self._width = level_shapes(*shape[:2]), shape[2], shape[1]
        self._gains = level_gains(len(shapes), alpha, cutoff_px)
        below = (shapes[-1][0] + 1) // 2, (shapes[-1][1] + 1) // 2  # where the coarsest phase is smoothed
        self._layout, self._size = layout_of([*shapes, below])
        self._before, self._states = np.zeros(self._size, np.float32), np.zeros((2, 2, self._size), np.float32)

    def room(self) -> _Room:
        planes, spare = (np.zeros((count, self._size), np.float32) for count in (4, 3))
        return _Room(planes, spare, scratch_rows(8, self._width))

    def split(self, rows: np.ndarray, room: _Room) -> None:
        _split(rows, self._colors, self._layout[:-1], room.planes[0], room.scratch)

    def filter(self, room: _Room, taps: np.ndarray) -> None:
        _filter(self._layout[:-1], room.planes, self._before, self._states, taps, room.scratch)

    def add(self, rows: np.ndarray, room: _Room, out: np.ndarray) -> None:
        _add(rows, self._colors, self._layout, self._gains, *room, out)
