"""Find a face with the LBP cascade that scikit-image ships."""

from functools import cache
from typing import Any

import cv2
import numpy as np

from camera.geometry import Rect
from camera.pose import Pose, centre_of
from camera.skin import is_grey, skin_colored

# Sides and tilts. A near face is found in the small picture, which is much quicker.
_SEARCHES = ((240, 0), (560, 0), (320, 22), (320, -22), (240, 42), (240, -42))
_WINDOW_PX = 24  # the size at which the cascade was trained
# Design choices, which the "finding" and "decoys" sets of `python -m benchmarks.video` check.
_MIN_EYE_DEPTH = 0.18  # how much darker each eye is than the skin around it
_MIN_SKIN_SHARE = 0.4  # of the box; hair, a beard and the background fill the rest


@cache
def _cascade() -> Any:
    from skimage import data, feature

    return feature.Cascade(data.lbp_frontal_face_cascade_filename())


def find_faces(rgb: np.ndarray, *, pixel_aspect: float = 1.0) -> list[tuple[Rect, complex]]:
    """The faces in a uint8 RGB frame, largest first: each one's box, and its tilt about the box's centre as x + iy."""
    height, width = rgb.shape[:2]
    tried = set()
    for side_px, tilt_deg in _SEARCHES:
        scale = min(side_px / max(width * pixel_aspect, height), 1.0)
        size = round(width * pixel_aspect * scale), round(height * scale)
        if min(size) <= _WINDOW_PX or (size, tilt_deg) in tried:
            continue
        tried.add((size, tilt_deg))
        small, middle = cv2.resize(rgb, size, interpolation=cv2.INTER_AREA), complex(*size) / 2
        upright = cv2.getRotationMatrix2D((middle.real, middle.imag), tilt_deg, 1)
        tilt = complex(np.exp(1j * np.radians(tilt_deg)))
        scales = (size[0] / width, scale) * 2
        faces = []
        for box in _upright_faces(cv2.warpAffine(small, upright, size, borderMode=cv2.BORDER_REPLICATE)):
            tilted = Pose(tilt, middle - tilt * middle).moved(box)
            faces.append((Rect(*(round(value / by) for value, by in zip(tilted, scales, strict=True))), tilt))
        if faces:
            return faces
    return []


def _has_features(rgb: np.ndarray) -> bool:
    """The cascade ignores contrast, so it also fires on bare skin. A face has eyes and a mouth, darker than it."""
    light = cv2.resize(rgb[..., 0].astype(np.float32), (32, 32), interpolation=cv2.INTER_AREA) + 1
    hollows = 1 - light / cv2.morphologyEx(light, cv2.MORPH_CLOSE, np.ones((9, 9)))
    return bool(min(hollows[6:16, 5:15].max(), hollows[6:16, 17:27].max()) > _MIN_EYE_DEPTH)


def _upright_faces(rgb: np.ndarray) -> list[Rect]:
    found = _cascade().detect_multi_scale(
        cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY),
        scale_factor=1.15,
        step_ratio=1,
        min_size=(_WINDOW_PX, _WINDOW_PX),
        max_size=(min(rgb.shape[:2]),) * 2,
        min_neighbor_number=4,
    )
    boxes = [Rect(box["c"], box["r"], box["width"], box["height"]) for box in found]
    boxes = [box for box in boxes if _has_features(rgb[box.slices])]
    if not is_grey(rgb):
        boxes = [box for box in boxes if skin_colored(rgb[box.slices]).mean() > _MIN_SKIN_SHARE]
    faces: list[Rect] = []
    for box in sorted(boxes, key=lambda box: -box.width):
        # The cascade often finds one face at two sizes.
        if all(abs(centre_of(box) - centre_of(face)) > (box.width + face.width) / 2 for face in faces):
            faces.append(box)
    return faces
