"""Gaussian and Laplacian pyramids (Burt and Adelson 1983) with the five-tap binomial kernel."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

import cv2
import numpy as np

from evm.errors import EvmError


def level_shapes(height: int, width: int) -> list[tuple[int, int]]:
    """Every level's size, as deep as the picture allows: halving rounds up and stops before a side is under 2."""
    shapes = [(height, width)]
    while min(shapes[-1]) > 2:
        shapes.append(((shapes[-1][0] + 1) // 2, (shapes[-1][1] + 1) // 2))
    return shapes


def _by_colors(resize: Callable[[np.ndarray], np.ndarray], picture: np.ndarray) -> np.ndarray:
    """OpenCV limits the number of colors, and drops the axis of a single one."""
    if picture.ndim == 2:
        return resize(picture)
    parts = [
        np.atleast_3d(resize(np.ascontiguousarray(picture[..., i : i + 4]))) for i in range(0, picture.shape[2], 4)
    ]
    return parts[0] if len(parts) == 1 else np.dstack(parts)


def _reduce(picture: np.ndarray) -> np.ndarray:
    return _by_colors(partial(cv2.pyrDown, borderType=cv2.BORDER_REPLICATE), picture)


def _expand(picture: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if picture.shape[:2] != ((shape[0] + 1) // 2, (shape[1] + 1) // 2):
        raise EvmError(f"A level of shape {picture.shape} is not half of {shape}. Give the finest level first.")

    def doubled(part: np.ndarray) -> np.ndarray:
        return cv2.pyrUp(cv2.copyMakeBorder(part, 1, 1, 1, 1, cv2.BORDER_REPLICATE))  # pyrUp can only mirror

    return _by_colors(doubled, _floats(picture))[2 : 2 + shape[0], 2 : 2 + shape[1]]


def _floats(picture: np.ndarray) -> np.ndarray:
    if picture.ndim not in (2, 3) or picture.size == 0:
        raise EvmError(f"A picture has shape (height, width) or (height, width, colors), not {picture.shape}.")
    return np.array(picture, np.float32, order="C")


def gaussian_pyramid(picture: np.ndarray, *, levels: int | None = None) -> list[np.ndarray]:
    """The picture and up to `levels` ever smaller blurred copies, as float32. Edges repeat."""
    pyramid = [_floats(picture)]
    for _ in level_shapes(*picture.shape[:2])[1:][:levels]:
        pyramid.append(_reduce(pyramid[-1]))
    return pyramid


def laplacian_pyramid(picture: np.ndarray, *, levels: int | None = None) -> list[np.ndarray]:
    """The detail lost at each halving, finest first, then what remains."""
    blurred = gaussian_pyramid(picture, levels=levels)
    details = [fine - _expand(coarse, fine.shape) for fine, coarse in pairwise(blurred)]
    return [*details, blurred[-1]]


def collapse(pyramid: Sequence[np.ndarray]) -> np.ndarray:
    """The picture that a Laplacian pyramid was made from."""
    picture = pyramid[-1]
    for detail in reversed(pyramid[:-1]):
        picture = detail + _expand(picture, detail.shape)
    return picture
