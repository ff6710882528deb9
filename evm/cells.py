"""Pool a region's pixels into the cells of a coarse pyramid level."""

import numpy as np

from evm._jit import kernel
from evm.errors import EvmError

MAX_CELLS = 48


@kernel
def _weighted_sums(
    plane: np.ndarray,
    weights: np.ndarray,
    dx: float,
    dy: float,
    cell_px: int,
    columns: np.ndarray,
    sums: np.ndarray,
) -> None:
    height, width = weights.shape
    right, down, one = np.float32(dx), np.float32(dy), np.float32(1)
    for cell_row in range(sums.shape[0]):
        columns[:] = 0
        for y in range(cell_row * cell_px, min((cell_row + 1) * cell_px, height)):
            upper, lower, row_weights = plane[y], plane[y + 1], weights[y]
            for x in range(width):
                top = (one - right) * np.float32(upper[x]) + right * np.float32(upper[x + 1])
                bottom = (one - right) * np.float32(lower[x]) + right * np.float32(lower[x + 1])
                columns[x] += row_weights[x] * ((one - down) * top + down * bottom)
        for cell_column in range(sums.shape[1]):
            total = 0.0
            for x in range(cell_column * cell_px, min((cell_column + 1) * cell_px, width)):
                total += columns[x]
            sums[cell_row, cell_column] = total


class CellGrid:
    """Masked means over squares of 2**level pixels, which is that level of a box pyramid.

    Boxes do not overlap as a Gaussian pyramid's cells do, so their noise is independent and each can be
    weighted on its own.
    """

    def __init__(self, mask: np.ndarray, *, max_cells: int = MAX_CELLS) -> None:
        self._height, self._width = mask.shape
        self.cell_px = 2
        while -(-self._height // self.cell_px) * -(-self._width // self.cell_px) > max_cells:
            self.cell_px *= 2
        self._rows, self._columns = np.indices(mask.shape)
        self.shape = -(-self._height // self.cell_px), -(-self._width // self.cell_px)
        self._cell_of = self._rows // self.cell_px * self.shape[1] + self._columns // self.cell_px
        self._mask = mask.astype(np.float32)
        self.pixel_counts = self._totals(self._mask)
        self._mean_weights = self._per_pixel(self._mask, self.pixel_counts)

    def _totals(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._cell_of.ravel(), values.ravel())

    def _per_pixel(self, values: np.ndarray, cell_divisors: np.ndarray) -> np.ndarray:
        return (values / np.maximum(cell_divisors, 1e-6)[self._cell_of]).astype(np.float32)

    @property
    def centres_px(self) -> np.ndarray:
        """The centre (x, y) of each cell's masked pixels, shape (cells, 2)."""
        return np.column_stack([self._totals(self._mean_weights * (a + 0.5)) for a in (self._columns, self._rows)])

    def pool(
        self, plane: np.ndarray, subpixel_xy: tuple[float, float] = (0, 0), weights: np.ndarray | None = None
    ) -> np.ndarray:
        """Cell means of `plane`, which is one pixel wider and taller than the mask to allow the shift."""
        if plane.shape != (self._height + 1, self._width + 1):
            raise EvmError(f"The plane is {plane.shape}; it must be {(self._height + 1, self._width + 1)}.")
        sums, columns = np.empty(self.shape), np.empty(self._width, np.float32)
        weights = self._mean_weights if weights is None else weights
        _weighted_sums(plane, weights, float(subpixel_xy[0]), float(subpixel_xy[1]), self.cell_px, columns, sums)
        return sums.ravel()

    def motion_weights(self, plane: np.ndarray) -> list[np.ndarray]:
        """Weights that make `pool` give each cell's x and y displacement from `plane`, in pixels.

        This is the first-order expansion behind Eulerian motion magnification: the change is -slope times
        displacement. The weights are blind to each cell's brightness and contrast.
        """
        picture = plane[:-1, :-1].astype(np.float64)
        detail = self._mask * (picture - self._totals(picture * self._mean_weights)[self._cell_of])
        slopes = []
        for slope in np.gradient(picture)[::-1]:
            slope = self._mask * (slope - self._totals(slope * self._mean_weights)[self._cell_of])
            slopes.append(
                slope - self._totals(slope * detail)[self._cell_of] * self._per_pixel(detail, self._totals(detail**2))
            )
        energy = self._totals(slopes[0] ** 2 + slopes[1] ** 2) / 2
        return [self._per_pixel(-slope, energy + 1) for slope in slopes]
