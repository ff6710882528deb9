"""Judge how much compression can have moved a delay.

A codec saves bits by repeating blocks, and then updates both regions in the same frames. A sensor's noise
leaves few pixels exactly as they were, so the share that repeat measures the harm for any codec, and still does
after a clip has been saved again losslessly, when its bit rate and quantizer no longer tell. Those two
cover the opposite case, in which movement or a strong pulse keeps coarsely coded pixels changing.
"""

import numpy as np

from camera import Frame, Rect
from camera.coding import Coding

_EVERY_FRAMES = 7  # shares no factor with usual B-frame and key-frame patterns
# Errors seen with x264 on generated clips, for a pulse of _USUAL_PULSE_LEVELS; benchmarks/ptt_accuracy.py checks them.
_BY_FROZEN_SHARE = (0.45, 0.6, 0.8, 0.9, 0.95, 0.975, 1.0), (0, 8, 11, 12, 17, 25, 45)
_BY_QUANTIZER = (18, 22, 25, 30), (1.5, 5, 12, 30)
_BY_BITS_PER_PIXEL = (0.005, 0.015, 0.04, 0.2), (40, 20, 8, 1.5)
_USUAL_PULSE_LEVELS = 0.2  # RMS
_HOPELESS_SHARE = 0.975
_HOPELESS_QUANTIZER = 30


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

    def judge(self, pulse_levels: float, coding: Coding) -> tuple[float, str | None]:
        """A bound on the error of a delay in ms and, if no delay should be given, the reason."""
        weakness = np.clip(np.sqrt(_USUAL_PULSE_LEVELS / max(pulse_levels, 1e-6)), 0.7, 1.3)
        error_ms = float(np.interp(self.frozen_share, *_BY_FROZEN_SHARE) * weakness)
        if coding.lossless:
            return error_ms, None
        if coding.quantizer is None:
            error_ms = max(error_ms, float(np.interp(coding.bits_per_pixel, *_BY_BITS_PER_PIXEL)))
        else:
            error_ms = max(error_ms, float(np.interp(coding.quantizer, *_BY_QUANTIZER)))
        if self.frozen_share > _HOPELESS_SHARE:
            evidence = f"{self.frozen_share:.0%} of the skin's pixels just repeat the frame before"
        elif (coding.quantizer or 0) > _HOPELESS_QUANTIZER:
            evidence = f"its quantizer is {coding.quantizer:.0f}"
        else:
            return error_ms, None
        return error_ms, (
            f"The video is compressed too heavily to time: {evidence}, which pulls any delay toward zero. "
            "Record losslessly, or at CRF 18 or less."
        )
