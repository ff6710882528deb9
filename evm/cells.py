"""Pool a region's pixels into square cells."""

import numpy as np

MAX_CELLS = 64


class CellGrid:
    """Masked means over squares that do not overlap, so that their noise is independent."""

    def __init__(self, mask: np.ndarray, *, max_cells: int = MAX_CELLS) -> None:
        self.cell_px = 2
        while np.prod(-(-np.array(mask.shape) // self.cell_px)) > max_cells:
            self.cell_px += 1
        self._edges = [np.arange(0, side, self.cell_px) for side in mask.shape]
        self._sums = [
            (np.arange(side) // self.cell_px == np.arange(len(edges))[:, None]).astype(np.float32)
            for side, edges in zip(mask.shape, self._edges, strict=True)
        ]
        self._rows, self._columns = np.indices(mask.shape)
        self._cell_of = self._rows // self.cell_px * len(self._edges[1]) + self._columns // self.cell_px
        self._mask = mask.astype(np.float32)
        self.pixel_counts = self._totals(self._mask)
        self._mean_weights = self._per_pixel(self._mask, self.pixel_counts)
        self._color_weights = np.repeat(self._mean_weights[..., None], 3, axis=2)

    def _totals(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._cell_of.ravel(), values.ravel())

    def _per_pixel(self, values: np.ndarray, cell_divisors: np.ndarray) -> np.ndarray:
        return (values / np.maximum(cell_divisors, 1e-6)[self._cell_of]).astype(np.float32)

    @property
    def centres_px(self) -> np.ndarray:
        """The centre of each cell's masked pixels, as x + iy."""
        x, y = (self._totals(self._mean_weights * (axis + 0.5)) for axis in (self._columns, self._rows))
        return x + 1j * y

    def pool(self, picture: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """Each cell's mean, (cells, colors), of a picture of the mask's size; or its sums under other `weights`."""
        weighted = picture * (self._color_weights if weights is None else weights)
        rows = (self._sums[0] @ weighted.reshape(len(weighted), -1)).reshape(-1, *weighted.shape[1:])
        return (self._sums[1] @ rows).reshape(-1, weighted.shape[2])

    def motion_weights(self, plane: np.ndarray) -> np.ndarray:
        """Weights that make `pool` give each cell's x and y displacement from `plane`, in pixels.

        This is the first-order expansion behind Eulerian motion magnification: the change is -slope times
        displacement. The weights are blind to each cell's brightness and contrast.
        """
        picture = plane.astype(np.float64)
        detail = self._mask * (picture - self._totals(picture * self._mean_weights)[self._cell_of])
        slopes = []
        for slope in np.gradient(picture)[::-1]:
            slope = self._mask * (slope - self._totals(slope * self._mean_weights)[self._cell_of])
            slopes.append(
                slope - self._totals(slope * detail)[self._cell_of] * self._per_pixel(detail, self._totals(detail**2))
            )
        energy = self._totals(slopes[0] ** 2 + slopes[1] ** 2) / 2
        return np.dstack([self._per_pixel(-slope, energy + 1) for slope in slopes])
