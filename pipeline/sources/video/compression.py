"""Judge how much compression can have moved a delay, from the clip's own pixels.

A codec saves bits by repeating blocks until they have changed enough, which holds a faint pulse back. A sensor's
noise leaves few pixels exactly as they were, so the share that repeat measures the harm for any codec, and still
does after a clip has been saved again losslessly.
"""

import numpy as np

from camera import Frame, Rect
from camera.coding import Coding
from evm.pulse import Lock

_EVERY_FRAMES = 7  # shares no factor with usual B-frame and key-frame patterns
# A site's error in ms by that share, for a pulse of _USUAL_PULSE_LEVELS. `python -m benchmarks.video` checks it.
_BY_FROZEN_SHARE = (0.42, 0.6, 0.8, 0.9, 0.95, 0.975, 1.0), (0, 8, 10, 13, 20, 32, 80)
# Movement or a strong pulse keeps coarsely coded pixels changing, so any codec that reuses frames has a least error.
_BY_QUANTIZER = (29, 34, 40), (6, 25, 40)
_USUAL_PULSE_LEVELS = 0.15  # amplitude of the fundamental


class CompressionProbe:
    """Counts the pixels of a region that stay exactly the same from one frame to the next."""

    def __init__(self) -> None:
        self._before: tuple[int, Rect, np.ndarray, list[np.ndarray]] | None = None
        self._frozen = np.zeros(2)
        self._pairs = 0

    def add(self, number: int, frame: Frame, rect: Rect, mask: np.ndarray) -> None:
        if self._before is not None:
            before_number, before_rect, before_mask, planes = self._before
            self._before = None
            if number == before_number + 1:
                for index, plane in enumerate(planes):
                    same = (frame.plane(index, before_rect) == plane) & before_mask
                    self._frozen[index] += np.count_nonzero(same) / max(int(before_mask.sum()), 1)
                self._pairs += 1
        if number % _EVERY_FRAMES == 0:
            self._before = number, rect, mask, [frame.plane(index, rect).copy() for index in (0, 1)]

    @property
    def frozen_share(self) -> float:
        return float(self._frozen[0]) / max(self._pairs, 1)

    @property
    def frozen_color_share(self) -> float:
        return float(self._frozen[1]) / max(self._pairs, 1)


def codec_error_ms(probe: CompressionProbe, pulse_levels: float, coding: Coding) -> float:
    least_ms = np.interp(coding.quantizer or 0, *_BY_QUANTIZER) * coding.reuses_frames
    weakness = np.clip(np.sqrt(_USUAL_PULSE_LEVELS / max(pulse_levels, 1e-6)), 0.9, 1.3)
    return float(weakness * max(np.interp(probe.frozen_share, *_BY_FROZEN_SHARE), least_ms))


def key_frame_error_rad(jumps: Lock, wave: Lock) -> float:
    """How far the jumps at key frames may turn a pulse in step with them.

    A jump is part the codec's and part pulse that it held back, so to take it out or leave it is about half wrong.
    """
    size = np.sqrt(max(abs(jumps.lines[0]) ** 2 - jumps.errors[0] ** 2, 0))
    return float(0.5 * size / (abs(wave.lines[0]) + 1e-30))


def codec_advice(coding: Coding) -> str:
    if not coding.reuses_frames:
        return "If it was compressed before it was saved in this form, use the camera's own file. If not, add light."
    return (
        "Choose the camera's highest bit rate or resolution, and H.264 (Most Compatible) over HEVC; use the original "
        "file, not a copy sent by chat. MJPEG or lossless video (pulselag record) removes this error."
    )
