"""Kernels that halve and double float32 planes with the binomial kernel 1 4 6 4 1. Edges repeat."""

import numpy as np

from evm._jit import kernel

F4, F6 = np.float32(4), np.float32(6)


@kernel
def reduce_plane(plane: np.ndarray, scratch: np.ndarray, out: np.ndarray) -> None:
    """`scratch` has two rows, five longer than the plane is wide."""
    height, width = plane.shape
    padded = scratch[0]
    inner = padded[2:]
    for y in range(out.shape[0]):
        a, b, c = plane[max(2 * y - 2, 0)], plane[max(2 * y - 1, 0)], plane[2 * y]
        d, e = plane[min(2 * y + 1, height - 1)], plane[min(2 * y + 2, height - 1)]
        for x in range(width):
            inner[x] = a[x] + e[x] + F4 * (b[x] + d[x]) + F6 * c[x]
        padded[0] = padded[1] = padded[2]
        padded[width + 2] = padded[width + 3] = padded[width + 1]
        row, blurred = out[y], scratch[1]
        # Blurring every pixel and then dropping half vectorizes; strided taps do not.
        for x in range(width):
            blurred[x] = padded[x] + padded[x + 4] + F4 * (padded[x + 1] + padded[x + 3]) + F6 * padded[x + 2]
        for x in range(len(row)):
            row[x] = blurred[2 * x] * np.float32(1 / 256)


@kernel
def expand_row(plane: np.ndarray, y: int, padded: np.ndarray, out: np.ndarray) -> None:
    """Row `y` of the doubled plane. `padded` is scratch, two longer than the plane is wide."""
    height, width = plane.shape
    above, here, below = plane[max(y // 2 - 1, 0)], plane[y // 2], plane[min(y // 2 + 1, height - 1)]
    inner = padded[1:]
    if y % 2:
        for x in range(width):
            inner[x] = (here[x] + below[x]) * np.float32(4 / 64)
    else:
        for x in range(width):
            inner[x] = (above[x] + below[x] + F6 * here[x]) * np.float32(1 / 64)
    padded[0], padded[width + 1] = padded[1], padded[width]
    for x in range(len(out) // 2):
        out[2 * x] = padded[x] + padded[x + 2] + F6 * padded[x + 1]
        out[2 * x + 1] = F4 * (padded[x + 1] + padded[x + 2])
    if len(out) % 2:
        out[len(out) - 1] = padded[width - 1] + padded[width + 1] + F6 * padded[width]


@kernel
def expand_plane(plane: np.ndarray, padded: np.ndarray, out: np.ndarray) -> None:
    for y in range(out.shape[0]):
        expand_row(plane, y, padded, out[y])
