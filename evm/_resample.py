"""Kernels that halve and double with the binomial kernel 1 4 6 4 1, a row at a time. Edges repeat.

A row holds one color, or three interleaved. Neighbours are then `colors` apart, so every blur is a plain loop that
vectorizes. Where rows come from a ring, row i is at i modulo the ring's length.
"""

import numpy as np

from evm._intrinsics import add_saturated, move_pixel
from evm._jit import kernel

F4, F6 = np.float32(4), np.float32(6)


def scratch_rows(count: int, row_size: int) -> np.ndarray:
    """Float32 rows with room for a row's padding. Kernels also view them as 16-bit numbers."""
    size = (row_size + 47) // 16 * 16
    store = np.zeros(count * size + 16, np.float32)
    start = -store.ctypes.data % 64 // 4  # on a cache line
    return store[start : start + count * size].reshape(count, size)


@kernel
def five_rows(rows: np.ndarray, height: int, y: int) -> tuple[np.ndarray, ...]:
    """Those that make row `y` of the halved picture."""
    last, count = height - 1, len(rows)
    above, below = rows[max(2 * y - 1, 0) % count], rows[min(2 * y + 1, last) % count]
    return rows[max(2 * y - 2, 0) % count], above, rows[2 * y % count], below, rows[min(2 * y + 2, last) % count]


@kernel
def sum_rows(rows: np.ndarray, height: int, y: int, out: np.ndarray) -> None:
    """16 times row `y` of whole numbers, halved in height. Twice over, bytes just fit 16 bits."""
    a, b, c, d, e = five_rows(rows, height, y)
    for x in range(len(out)):
        out[x] = np.int32(a[x] + e[x] + 4 * (b[x] + d[x]) + 6 * c[x])


@kernel
def sum_float_rows(rows: np.ndarray, height: int, y: int, out: np.ndarray) -> None:
    a, b, c, d, e = five_rows(rows, height, y)
    for x in range(len(out)):
        out[x] = a[x] + e[x] + F4 * (b[x] + d[x]) + F6 * c[x]


@kernel
def halve_row(padded: np.ndarray, size: int, colors: int, scale: float, blurred: np.ndarray, out: np.ndarray) -> None:
    """16 `scale` times the halved row. Its `size` numbers start two pixels into `padded`."""
    kind = padded.dtype.type
    for x in range(2 * colors):
        padded[x], padded[2 * colors + size + x] = padded[2 * colors + x % colors], padded[colors + size + x % colors]
    b, c, d, e = padded[colors:], padded[2 * colors :], padded[3 * colors :], padded[4 * colors :]
    outer, inner, middle = kind(scale), kind(4 * scale), kind(6 * scale)
    for x in range(size):  # blurring every pixel and then dropping half vectorizes; strided taps do not
        blurred[x] = outer * (padded[x] + e[x]) + inner * (b[x] + d[x]) + middle * c[x]
    if colors == 1:
        for x in range(len(out)):
            out[x] = blurred[2 * x]
        return
    last = len(out) - 3
    for pixel in range(last // 3):
        move_pixel(out, 3 * pixel, blurred, 6 * pixel)
    for x in range(last, len(out)):
        out[x] = blurred[last + x]


@kernel
def halve_plane(plane: np.ndarray, colors: int, scratch: np.ndarray, out: np.ndarray) -> None:
    size = plane.shape[1]
    for y in range(len(out)):
        sum_float_rows(plane, len(plane), y, scratch[0, 2 * colors : 2 * colors + size])
        halve_row(scratch[0], size, colors, 1 / 256, scratch[1], out[y])


@kernel
def alternate(even: np.ndarray, odd: np.ndarray, colors: int, out: np.ndarray) -> None:
    """A pixel of each in turn."""
    pairs = (len(out) - 1) // (2 * colors)
    if colors == 1:
        for x in range(pairs):
            out[2 * x], out[2 * x + 1] = even[x], odd[x]
    else:
        for pixel in range(pairs):
            move_pixel(out, 6 * pixel, even, 3 * pixel)
            move_pixel(out, 6 * pixel + 3, odd, 3 * pixel)
    for x in range(len(out) - 2 * colors * pairs):
        out[2 * colors * pairs + x] = (even if x < colors else odd)[colors * pairs + x % colors]


@kernel
def pad_row(padded: np.ndarray, size: int, colors: int) -> None:
    """Repeat the end pixels of `size` numbers that start one pixel into `padded`."""
    for x in range(colors):
        padded[x], padded[colors + size + x] = padded[colors + x], padded[size + x]


@kernel
def double_row(padded: np.ndarray, size: int, colors: int, scratch: np.ndarray, out: np.ndarray) -> None:
    """The row starts one pixel into `padded`. `out` may be where it is."""
    pad_row(padded, size, colors)
    here, after, even, odd = padded[colors:], padded[2 * colors :], scratch[0], scratch[1]
    for x in range(size):
        even[x] = (padded[x] + after[x] + F6 * here[x]) * np.float32(1 / 8)
        odd[x] = (here[x] + after[x]) * np.float32(1 / 2)
    alternate(even, odd, colors, out)


@kernel
def doubled_row(plane: np.ndarray, y: int, colors: int, scratch: np.ndarray, out: np.ndarray) -> None:
    """Row `y` of the doubled plane. It uses three rows of `scratch`."""
    height, size = plane.shape
    above, here, below = plane[max(y // 2 - 1, 0)], plane[y // 2], plane[min(y // 2 + 1, height - 1)]
    inner = scratch[2, colors:]
    if y % 2:
        for x in range(size):
            inner[x] = (here[x] + below[x]) * np.float32(1 / 2)
    else:
        for x in range(size):
            inner[x] = (above[x] + below[x] + F6 * here[x]) * np.float32(1 / 8)
    double_row(scratch[2], size, colors, scratch, out)


@kernel
def add_doubled(plane: np.ndarray, weight: float, coarser: np.ndarray, colors: int, scratch: np.ndarray) -> None:
    """`plane` becomes `weight` times itself, plus the doubled `coarser`."""
    doubled, own = scratch[3, : plane.shape[1]], np.float32(weight)
    for y in range(len(plane)):
        doubled_row(coarser, y, colors, scratch, doubled)
        row = plane[y]
        for x in range(len(row)):
            row[x] = own * row[x] + doubled[x]


@kernel
def _double_eighths(padded: np.ndarray, colors: int, scratch: np.ndarray, out: np.ndarray) -> None:
    here, after, even, odd = padded[colors:], padded[2 * colors :], scratch[0], scratch[1]
    for x in range(len(after)):
        even[x] = np.int16(padded[x] + after[x] + 6 * here[x] + 4) >> 3
        odd[x] = np.int16(here[x] + after[x] + 1) >> 1
    alternate(even, odd, colors, out)


@kernel
def add_doubled_eighths(
    rows: np.ndarray, eighths: np.ndarray, colors: int, scratch: np.ndarray, out: np.ndarray
) -> None:
    """A frame plus a half-size change, which is in eighths of a grey level and has a pixel of padding each side."""
    last, size, narrow = len(eighths) - 1, rows.shape[1], scratch.view(np.int16)
    ring = narrow[2:5]
    for y in range(-1, 1):
        _double_eighths(eighths[0], colors, narrow, ring[(y + 3) % 3, :size])
    for y in range(last + 1):
        above, here, below = ring[(y + 2) % 3], ring[y % 3], ring[(y + 1) % 3]
        _double_eighths(eighths[min(y + 1, last)], colors, narrow, below[:size])
        source, target = rows[2 * y], out[2 * y]
        for x in range(size):
            target[x] = add_saturated(source[x], above[x] + below[x] + 6 * here[x] + 32, 6)
        if 2 * y + 1 < len(rows):
            source, target = rows[2 * y + 1], out[2 * y + 1]
            for x in range(size):
                target[x] = add_saturated(source[x], here[x] + below[x] + 8, 4)
