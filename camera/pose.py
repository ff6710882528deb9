"""Where a patch has moved to, and its pixels as if it had not. Points are complex numbers, x + iy."""

from dataclasses import dataclass

import cv2
import numpy as np

from camera.frame import Frame
from camera.geometry import Rect

_SAMPLES_A_SIDE = 48  # six for each of a region's eight cells a side; more would only cost time


def centre_of(rect: Rect) -> complex:
    return complex(rect.x + rect.width / 2, rect.y + rect.height / 2)


def sampling_step_px(rect: Rect) -> int:
    """The side of the squares over which a region is averaged before it is tracked and sampled.

    It is even, or 1, so that half-resolution color planes are read as they are stored.
    """
    return max(2 * round((rect.width * rect.height) ** 0.5 / _SAMPLES_A_SIDE / 2), 1)


@dataclass(frozen=True)
class Pose:
    """The point z of the first picture now lies at `turn * z + shift`. The size of `turn` is the scale."""

    turn: complex = 1
    shift: complex = 0

    def __call__(self, point: complex) -> complex:
        return self.turn * point + self.shift

    def moved(self, rect: Rect) -> Rect:
        """The rectangle at its new centre, upright and of the same size."""
        step = (self.turn - 1) * centre_of(rect) + self.shift
        return rect.moved(round(step.real), round(step.imag))

    def sample(self, frame: Frame, rect: Rect, step_px: int, planes: tuple[int, ...] = (0,)) -> np.ndarray:
        """Stored planes of what was first in `rect`, as float32 means over squares of `step_px`."""
        centre, size = self(centre_of(rect)), (max(rect.width // step_px, 1), max(rect.height // step_px, 1))
        along, across = abs(self.turn.real), abs(self.turn.imag)
        reach_x, reach_y = (
            (along * rect.width + across * rect.height) / 2,
            (across * rect.width + along * rect.height) / 2,
        )
        # The squares keep to one grid of the picture, or their edges would make every shift a step.
        left, top = int((centre.real - reach_x) // step_px) - 1, int((centre.imag - reach_y) // step_px) - 1
        columns, rows = int(2 * reach_x // step_px) + 4, int(2 * reach_y // step_px) + 4
        squares = Rect(left, top, columns, rows)
        layers = [frame.means(index, squares, step_px) for index in planes]
        stacked = cv2.merge(layers) if len(layers) > 1 else layers[0]
        first = self(complex(rect.x + step_px / 2, rect.y + step_px / 2)) / step_px - complex(left + 0.5, top + 0.5)
        matrix = np.array([[self.turn.real, -self.turn.imag, first.real], [self.turn.imag, self.turn.real, first.imag]])
        return cv2.warpAffine(stacked, matrix, size, flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP)
