"""Follow a patch of the picture as it moves, to a fraction of a pixel."""

import cv2
import numpy as np

from camera.frame import Frame
from camera.geometry import Rect

_TEMPLATE_SIDE = 56  # the patch is shrunk to about this many samples
_NEAR_SAMPLES, _FAR_SAMPLES = 6, 40
_MIN_MATCH = 0.6
_SURE_MATCH = 0.9
_MIN_TEXTURE = 1.5  # times what noise alone would leave
_SETTLED_SAMPLES = 0.02
_UNCHANGED_SHARE = 0.025


class Tracker:
    """Tracks translation against the patch as first seen, so that errors do not add up.

    Lucas-Kanade steps do the usual work, and a correlation search catches jumps. Both ignore brightness and
    contrast, or the pulse itself would read as movement. A patch with no texture is held still.
    """

    def __init__(self, frame: Frame, rect: Rect) -> None:
        self._rect = rect
        self._step_px = max(round(np.sqrt(rect.width * rect.height) / _TEMPLATE_SIDE), 1)
        self._size = max(rect.width // self._step_px, 1), max(rect.height // self._step_px, 1)
        self.offset_px = np.zeros(2)
        window = self._window(frame, 0, 0, 3)
        self._template = np.ascontiguousarray(window[3:-3, 3:-3])
        contrast = float(self._template.std())
        raw = frame.plane(0, rect).astype(np.float32)
        noise = 1.5 * float(np.median(np.abs(raw - cv2.blur(raw, (3, 3))))) * 0.3 / self._step_px
        self._textured = contrast > _MIN_TEXTURE * noise + 0.3
        if self._textured:
            self._unit = ((self._template - self._template.mean()) / contrast).ravel()
            slopes = np.stack([slope[3:-3, 3:-3].ravel() for slope in np.gradient(window)[::-1]]) / contrast
            slopes -= slopes.mean(axis=1, keepdims=True)
            slopes -= np.outer(slopes @ self._unit / self._unit.size, self._unit)
            # Along a plain edge only noise has a slope; damping keeps the patch from sliding that way.
            damping = self._unit.size * (0.5 * noise / contrast) ** 2 + 1e-3 * np.sum(slopes**2) + 1e-9
            self._solver = np.linalg.solve(slopes @ slopes.T + damping * np.eye(2), slopes).astype(np.float32)

    def _window(self, frame: Frame, dx_px: int, dy_px: int, margin: int) -> np.ndarray:
        step = self._step_px
        area = Rect(self._rect.x + dx_px, self._rect.y + dy_px, self._size[0] * step, self._size[1] * step)
        pixels: np.ndarray = frame.plane(0, area.grown(margin * step)).astype(np.float32)
        if step > 1:
            pixels = cv2.resize(pixels, None, fx=1 / step, fy=1 / step, interpolation=cv2.INTER_AREA)
        return cv2.GaussianBlur(pixels, (5, 5), 1.0)

    def _refine(self, frame: Frame, offset_px: np.ndarray) -> tuple[np.ndarray, float]:
        whole_px = np.rint(offset_px)
        window = self._window(frame, int(whole_px[0]), int(whole_px[1]), 4)
        shift = (offset_px - whole_px) / self._step_px
        match = 0.0
        for _ in range(4):
            centre = (window.shape[1] - 1) / 2 + shift[0], (window.shape[0] - 1) / 2 + shift[1]
            patch = cv2.getRectSubPix(window, self._size, centre)
            mean, spread = cv2.meanStdDev(patch)
            unit = (patch.ravel() - mean.item()) / (spread.item() + 1e-6)
            match = float(unit @ self._unit) / unit.size
            step = self._solver @ unit
            shift = shift - step
            if max(abs(shift[0]), abs(shift[1])) > 3:
                return offset_px, 0.0
            if max(abs(step[0]), abs(step[1])) < _SETTLED_SAMPLES:
                break
        return whole_px + shift * self._step_px, match

    def _search(self, frame: Frame, margin: int) -> np.ndarray:
        whole_px = np.rint(self.offset_px)
        window = self._window(frame, int(whole_px[0]), int(whole_px[1]), margin)
        scores = cv2.matchTemplate(window, self._template, cv2.TM_CCOEFF_NORMED)
        return whole_px + (np.array(cv2.minMaxLoc(scores)[3]) - margin) * self._step_px

    def _in_picture(self, frame: Frame, offset_px: np.ndarray) -> bool:
        inside = self._rect.moved(round(offset_px[0]), round(offset_px[1])).clipped(frame.width, frame.height)
        return 2 * inside.width * inside.height > self._rect.width * self._rect.height

    def update(self, frame: Frame, *, search_far: bool = False) -> bool:
        """Move `offset_px` (x, y) to where the patch now is. False if it is not to be seen."""
        if not self._textured:
            return True
        offset_px, match = self._refine(frame, self.offset_px)
        if match < _SURE_MATCH:
            jump_px = self._search(frame, _FAR_SAMPLES if search_far else _NEAR_SAMPLES)
            if self._in_picture(frame, jump_px):
                jump_px, jump_match = self._refine(frame, jump_px)
                if jump_match > max(match + 0.05, _SURE_MATCH if search_far else 0):
                    offset_px, match = jump_px, jump_match
        if match < _MIN_MATCH:  # faint texture may be no more than a codec's doing, and come and go
            here = self._window(frame, round(self.offset_px[0]), round(self.offset_px[1]), 3)[3:-3, 3:-3]
            return bool(np.abs(here - self._template).mean() < _UNCHANGED_SHARE * self._template.mean())
        if not self._in_picture(frame, offset_px):
            return False
        self.offset_px = offset_px
        return True
