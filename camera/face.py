"""Find a face with the LBP cascade that scikit-image ships."""

from functools import cache
from typing import Any

import cv2
import numpy as np

from camera.geometry import Rect
from camera.skin import is_grey, skin_colored

_SEARCH_SIDES_PX = (240, 560)  # a near face is found in the small picture, which is much quicker
_WINDOW_PX = 24
_MIN_SKIN_SHARE = 0.4


@cache
def _cascade() -> Any:
    from skimage import data, feature

    return feature.Cascade(data.lbp_frontal_face_cascade_filename())


def find_face(rgb: np.ndarray, *, pixel_aspect: float = 1.0) -> Rect | None:
    """The box of the largest upright, frontal face in a uint8 RGB picture."""
    height, width = rgb.shape[:2]
    for side_px in _SEARCH_SIDES_PX:
        scale = min(side_px / max(width * pixel_aspect, height), 1.0)
        size = round(width * pixel_aspect * scale), round(height * scale)
        if min(size) <= _WINDOW_PX:
            continue
        small = cv2.resize(rgb, size, interpolation=cv2.INTER_AREA)
        if box := _largest_face(small):
            scale_x = size[0] / width
            return Rect(*(round(value / by) for value, by in zip(box, (scale_x, scale) * 2, strict=True)))
        if scale == 1.0:
            break
    return None


def _largest_face(rgb: np.ndarray) -> Rect | None:
    found = _cascade().detect_multi_scale(
        cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY),
        scale_factor=1.15,
        step_ratio=1,
        min_size=(_WINDOW_PX, _WINDOW_PX),
        max_size=(min(rgb.shape[:2]),) * 2,
        min_neighbor_number=4,
    )
    boxes = [Rect(box["c"], box["r"], box["width"], box["height"]) for box in found]
    if not is_grey(rgb):
        boxes = [box for box in boxes if skin_colored(rgb[box.slices]).mean() > _MIN_SKIN_SHARE]
    return max(boxes, key=lambda box: box.width, default=None)
