"""Gaussian and Laplacian pyramids (Burt and Adelson 1983) with the five-tap binomial kernel."""

from collections.abc import Sequence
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


def _reduce(picture: np.ndarray) -> np.ndarray:
    halved = cv2.pyrDown(picture, borderType=cv2.BORDER_REPLICATE)
    return halved.reshape(halved.shape[:2] + picture.shape[2:])


def _expand(picture: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if picture.shape[:2] != ((shape[0] + 1) // 2, (shape[1] + 1) // 2):
        raise EvmError(f"A level of shape {picture.shape} is not half of {shape}. Give the finest level first.")
    padded = cv2.copyMakeBorder(_floats(picture), 1, 1, 1, 1, cv2.BORDER_REPLICATE)  # pyrUp can only mirror
    return cv2.pyrUp(padded)[2 : 2 + shape[0], 2 : 2 + shape[1]].reshape(*shape[:2], *picture.shape[2:])


def _floats(picture: np.ndarray) -> np.ndarray:
    if picture.ndim not in (2, 3) or picture.size == 0:
        raise EvmError(f"A picture has shape (height, width) or (height, width, colors), not {picture.shape}.")
    return np.ascontiguousarray(picture, np.float32)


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
