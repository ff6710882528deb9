"""Rectangles, and how the upright picture lies on the sensor."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Rect(NamedTuple):
    """A rectangle in whole pixels."""

    x: int
    y: int
    width: int
    height: int

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.y, self.y + self.height), slice(self.x, self.x + self.width)

    def moved(self, dx_px: int, dy_px: int) -> "Rect":
        return Rect(self.x + dx_px, self.y + dy_px, self.width, self.height)

    def grown(self, margin_px: int) -> "Rect":
        return Rect(self.x - margin_px, self.y - margin_px, self.width + 2 * margin_px, self.height + 2 * margin_px)

    def scaled(self, factor: float) -> "Rect":
        return Rect(*(round(side * factor) for side in self))

    def clipped(self, width: int, height: int) -> "Rect":
        """The part inside a picture of this size; it may be empty."""
        if 0 <= self.x <= width - self.width and 0 <= self.y <= height - self.height:
            return self
        left, top = min(max(self.x, 0), width), min(max(self.y, 0), height)
        right, bottom = min(self.x + self.width, width), min(self.y + self.height, height)
        return Rect(left, top, max(right - left, 0), max(bottom - top, 0))

    def __str__(self) -> str:
        return ",".join(map(str, self))


@dataclass(frozen=True)
class Orientation:
    """The steps from stored to upright pixels: transpose first, then flip."""

    transpose: bool = False
    flip_x: bool = False
    flip_y: bool = False

    @classmethod
    def from_display_matrix(cls, matrix: np.ndarray) -> "Orientation":
        """From FFmpeg's 3x3 matrix, which shows the stored (p, q) at (a p + c q, b p + d q)."""
        a, b, c, d = (int(matrix[i]) for i in (0, 1, 3, 4))
        if abs(b) > abs(a):
            return cls(True, c < 0, b < 0)
        return cls(False, a < 0, d < 0)

    def upright(self, stored: np.ndarray) -> np.ndarray:
        turned = stored.swapaxes(0, 1) if self.transpose else stored
        return turned[:: -1 if self.flip_y else 1, :: -1 if self.flip_x else 1]

    def stored_rect(self, rect: Rect, width: int, height: int) -> Rect:
        """Where a rectangle of the upright `width` x `height` picture is stored."""
        x = width - rect.x - rect.width if self.flip_x else rect.x
        y = height - rect.y - rect.height if self.flip_y else rect.y
        return Rect(y, x, rect.height, rect.width) if self.transpose else Rect(x, y, rect.width, rect.height)

    def scan_fraction(self, x_px: np.ndarray, y_px: np.ndarray, width: int, height: int) -> np.ndarray:
        """How far through a rolling shutter's readout these upright points are exposed, from 0 to 1."""
        along, flipped = (x_px / width, self.flip_x) if self.transpose else (y_px / height, self.flip_y)
        return 1 - along if flipped else along
