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


def test_tracking_follows_shift_turn_and_scale_and_ignores_brightness():
    rng = np.random.default_rng(0)
    texture = 128 + 300 * cv2.GaussianBlur(rng.normal(size=(200, 240)), (0, 0), 4)

    def frame(dx, dy, turn_deg=0, scale=1, gain=1.0):
        move = cv2.getRotationMatrix2D((114.5, 99.5), -turn_deg, scale) + np.array([[0, 0, dx], [0, 0, dy]])
        moved = cv2.warpAffine(texture, move, (240, 200))
        return Frame.from_rgb(np.dstack([np.clip(gain * moved, 0, 255)] * 3).astype(np.uint8), 0)

    tracker = Tracker(frame(0, 0), Rect(60, 50, 110, 100))
    moves = [(0.25, -0.5, 0, 1), (2.75, 1.25, 0, 1), (11.5, -6.0, 0, 1)]
    for dx, dy, turn_deg, scale in moves + [(11.5, -6.0, 2 * step, 1 + step / 50) for step in range(12)]:
        assert tracker.update(frame(dx, dy, turn_deg, scale, gain=1.1))
        assert tracker.pose(115 + 100j) == pytest.approx(complex(115 + dx, 100 + dy), abs=0.1)
        assert tracker.pose.turn == pytest.approx(scale * np.exp(1j * np.radians(turn_deg)), abs=0.01)
    assert not tracker.update(Frame.from_rgb(np.full((200, 240, 3), 30, np.uint8), 0))
