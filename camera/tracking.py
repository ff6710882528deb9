"""Follow a patch of the picture as it shifts, turns and changes size, to a fraction of a pixel."""

from dataclasses import replace

import cv2
import numpy as np

from camera.frame import Frame
from camera.geometry import Rect
from camera.pose import Pose, centre_of, sampling_step_px

# Design choices, which the moving scenes of `python -m benchmarks.video` and tests/camera/test_regions.py check.
_NEAR_SAMPLES, _FAR_SAMPLES = 6, 40  # how far a jump is searched: an eighth of the patch, and most of it
_MIN_MATCH = 0.6  # the correlation under which the patch is taken to be gone
_SURE_MATCH = 0.9  # and that above which no jump is searched
_MIN_TEXTURE = 1.5  # times what noise alone would leave
_SETTLED_SAMPLES = 0.05  # the next step would be its square
_UNCHANGED_SHARE = 0.025  # of the brightness: more than a pulse changes it
_SCALES = (0.4, 2.5)  # beyond these, the template is too coarse or too fine


class Tracker:
    """Tracks against the patch as first seen, so that errors do not add up.

    Lucas-Kanade steps do the usual work, and a correlation search catches jumps. Both ignore brightness and
    contrast, or the pulse itself would read as movement. A patch with no texture is held still.
    """

    def __init__(self, frame: Frame, rect: Rect, pose: Pose | None = None, step_px: int | None = None) -> None:
        self._step_px = step = step_px or sampling_step_px(rect)
        self._rect = rect._replace(width=max(rect.width // step, 2) * step, height=max(rect.height // step, 2) * step)
        self.pose = pose or Pose()
        self._template = self._window(frame, self.pose)
        contrast = float(self._template.std())
        raw = self.pose.sample(frame, rect, 1)
        noise = 1.5 * float(np.median(np.abs(raw - cv2.blur(raw, (3, 3))))) * 0.3 / step
        self._textured = contrast > _MIN_TEXTURE * noise + 0.3
        if self._textured:
            self._unit = ((self._template - self._template.mean()) / contrast).ravel()
            down, right = np.gradient(self._template / contrast)
            self._radius = np.hypot(*down.shape) / 2
            y, x = ((axis - axis.mean()) / self._radius for axis in np.indices(down.shape))
            slopes = np.reshape([right, down, right * x + down * y, down * x - right * y], (4, -1))
            slopes -= slopes.mean(axis=1, keepdims=True)
            slopes -= np.outer(slopes @ self._unit / self._unit.size, self._unit)
            # Along a plain edge only noise has a slope; damping keeps the patch from sliding or spinning that way.
            damping = self._unit.size * (0.5 * noise / contrast) ** 2 + 1e-3 * np.sum(slopes**2) + 1e-9
            normal = slopes @ slopes.T + damping * np.diag([1, 1, 10, 10])
            self._solver = np.linalg.solve(normal, slopes).astype(np.float32)

    def _window(self, frame: Frame, pose: Pose, margin: int = 0) -> np.ndarray:
        pixels = pose.sample(frame, self._rect.grown((margin + 2) * self._step_px), self._step_px)
        return cv2.GaussianBlur(pixels, (5, 5), 1.0)[2:-2, 2:-2]

    def _refine(self, frame: Frame, start: Pose) -> tuple[Pose, float]:
        pose, centre, match = start, centre_of(self._rect), 0.0
        for _ in range(4):
            patch = self._window(frame, pose).ravel()
            mean, spread = cv2.meanStdDev(patch)
            unit = (patch - mean.item()) / (spread.item() + 1e-6)
            match, steps = float(unit @ self._unit) / unit.size, (self._solver @ unit).tolist()
            turn = pose.turn * (1 - complex(*steps[2:]) / self._radius)
            pose = Pose(turn, pose(centre - complex(*steps[:2]) * self._step_px) - turn * centre)
            if abs(pose(centre) - start(centre)) > 4 * self._step_px or not _SCALES[0] < abs(turn) < _SCALES[1]:
                return start, 0.0
            if max(map(abs, steps)) < _SETTLED_SAMPLES:
                break
        return pose, match

    def _search(self, frame: Frame, margin: int) -> Pose:
        scores = cv2.matchTemplate(self._window(frame, self.pose, margin), self._template, cv2.TM_CCOEFF_NORMED)
        jump = complex(*(np.array(cv2.minMaxLoc(scores)[3]) - margin)) * self._step_px
        return replace(self.pose, shift=self.pose(jump))

    def _in_picture(self, frame: Frame, pose: Pose) -> bool:
        inside = pose.moved(self._rect).clipped(frame.width, frame.height)
        return 2 * inside.width * inside.height > self._rect.width * self._rect.height

    def update(self, frame: Frame, *, search_far: bool = False) -> bool:
        """Move `pose` to where the patch now is. False if it is not to be seen."""
        if not self._textured:
            return True
        pose, match = self._refine(frame, self.pose)
        if match < _SURE_MATCH:
            jumped = self._search(frame, _FAR_SAMPLES if search_far else _NEAR_SAMPLES)
            if self._in_picture(frame, jumped):
                jumped, jump_match = self._refine(frame, jumped)
                if jump_match > max(match + 0.05, _SURE_MATCH if search_far else 0):
                    pose, match = jumped, jump_match
        if match < _MIN_MATCH:  # faint texture may be no more than a codec's doing, and come and go
            change = np.abs(self._window(frame, self.pose) - self._template).mean()
            return bool(change < _UNCHANGED_SHARE * self._template.mean())
        if not self._in_picture(frame, pose):
            return False
        self.pose = pose
        return True
