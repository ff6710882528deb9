"""Sample the parts of the frame that are not measured, as a reference for changes of the light."""

from collections.abc import Sequence

import cv2
import numpy as np

from camera import Frame, Rect
from camera.skin import DARKEST_LEVEL, SATURATED_LEVEL, is_grey, skin_colored

_SAMPLES = 6000  # a tile's mean then has a tenth of a grey level of noise, and costs little time
_TILES_A_SIDE = 3
_SMALLEST_PART_SHARE = 0.015  # of the frame: about 100 samples
_MARGIN_SHARE = 0.25  # of a region's size; its skin may reach this far beyond it


def _outside(rects: Sequence[Rect], margin_share: float, step_px: int, shape: tuple[int, ...]) -> np.ndarray:
    outside = np.ones(shape, bool)
    for rect in rects:
        near = rect.grown(round(margin_share * min(rect.width, rect.height)) + step_px)
        outside[near.scaled(1 / step_px).clipped(shape[1], shape[0]).slices] = False
    return outside


def _parts(chosen: np.ndarray) -> np.ndarray:
    """For each tile that holds enough of the chosen samples, which they are: shape (parts, samples)."""
    rows, columns = np.indices(chosen.shape)
    tile = rows * _TILES_A_SIDE // chosen.shape[0] * _TILES_A_SIDE + columns * _TILES_A_SIDE // chosen.shape[1]
    parts = np.equal.outer(np.arange(_TILES_A_SIDE**2), tile.ravel()) & chosen.ravel()
    return parts[parts.mean(axis=1) >= _SMALLEST_PART_SHARE]


class BackgroundSampler:
    """Means over a sparse grid of the pixels that were lit, and were not skin, when the regions were first seen."""

    def __init__(self, frame: Frame, rects: Sequence[Rect]) -> None:
        self._step_px = 2 * max(round(np.sqrt(frame.width * frame.height / _SAMPLES) / 2), 1)
        rgb = frame.to_rgb(np.dstack(frame.sparse_planes(self._step_px)))
        self.grey = is_grey(rgb)
        lit = (rgb[..., 1] > DARKEST_LEVEL) & (rgb[..., 1] < SATURATED_LEVEL)
        skin = cv2.dilate(skin_colored(cv2.blur(rgb, (3, 3))).astype(np.uint8), np.ones((3, 3))) > 0
        parts = _parts(lit & ~skin & _outside(rects, 0, self._step_px, lit.shape))
        self.may_be_skin = self.grey or len(parts) < _TILES_A_SIDE
        if self.may_be_skin:
            parts = max(parts, _parts(lit & _outside(rects, _MARGIN_SHARE, self._step_px, lit.shape)), key=len)
        self.parts = len(parts)
        self._weights = (parts / parts.sum(axis=1, keepdims=True)).astype(np.float32)

    def colors(self, frame: Frame) -> np.ndarray:
        """RGB, shape (parts, 3)."""
        samples = np.array(frame.sparse_planes(self._step_px), np.float32).reshape(3, -1)
        return frame.to_rgb(self._weights @ samples.T)
