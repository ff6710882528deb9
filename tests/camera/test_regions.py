import cv2
import numpy as np
import pytest

from camera import CameraError, Frame, Rect, parse_region
from camera.skin import skin_mask
from camera.tracking import Tracker


@pytest.mark.parametrize("text", ["a=1,2,3", "a=1,2,3.5,4", "elbow", "a=0,0,0,50", ""])
def test_bad_regions_are_explained(text):
    with pytest.raises(CameraError, match=r"NAME=X,Y,W,H|at least"):
        parse_region(text)


@pytest.mark.parametrize("tone", [(240, 212, 205), (196, 144, 120), (120, 80, 58), (58, 38, 30)])
def test_the_mask_keeps_skin_of_any_tone_and_drops_a_sleeve(tone):
    patch = np.empty((60, 100, 3), np.float32)
    patch[:, :40], patch[:, 40:] = tone, (60, 90, 150)
    mask = skin_mask(patch)
    assert mask[:, :34].all() and not mask[:, 42:].any()


def test_tracking_is_subpixel_and_ignores_brightness():
    rng = np.random.default_rng(0)
    texture = 128 + 300 * cv2.GaussianBlur(rng.normal(size=(200, 240)), (0, 0), 4)

    def frame(dx, dy, gain=1.0):
        moved = cv2.warpAffine(texture, np.array([[1, 0, dx], [0, 1, dy]], float), (240, 200))
        return Frame.from_rgb(np.dstack([np.clip(gain * moved, 0, 255)] * 3).astype(np.uint8), 0)

    tracker = Tracker(frame(0, 0), Rect(60, 50, 110, 100))
    for offset in [(0.25, -0.5), (2.75, 1.25), (11.5, -6.0)]:
        assert tracker.update(frame(*offset, gain=1.1))
        assert tracker.offset_px == pytest.approx(offset, abs=0.1)
    assert not tracker.update(Frame.from_rgb(np.full((200, 240, 3), 30, np.uint8), 0))
