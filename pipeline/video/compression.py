"""Judge from the pixels how much compression can have moved a delay.

A codec saves bits by repeating blocks, and then updates both regions in the same frames. A sensor's noise
leaves few pixels exactly as they were, so the share that repeat measures the harm for any codec, and still does
after a clip has been saved again losslessly, when its bit rate and quantizer no longer tell.
"""

import numpy as np

from camera import Frame, Rect

_EVERY_FRAMES = 7  # shares no factor with usual B-frame and key-frame patterns
# Errors seen with x264 on generated clips, for a pulse of _USUAL_PULSE_LEVELS; benchmarks/ptt_accuracy.py checks them.
_FROZEN_SHARES = (0.45, 0.65, 0.8, 0.9, 0.95, 0.975, 1.0)
_ERRORS_MS = (0.0, 5.0, 7.0, 9.0, 15.0, 25.0, 45.0)
_USUAL_PULSE_LEVELS = 0.2  # RMS
_HOPELESS_SHARE = 0.975
_LEAST_LOSSY_ERROR_MS = 1.5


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
                    self._frozen[index] += np.count_nonzero(same) / max(np.count_nonzero(before_mask), 1)
                self._pairs += 1
        if number % _EVERY_FRAMES == 0:
            self._before = number, rect, mask, [frame.plane(index, rect).copy() for index in (0, 1)]

    @property
    def frozen_share(self) -> float:
        return float(self._frozen[0]) / max(self._pairs, 1)

    @property
    def frozen_color_share(self) -> float:
        return float(self._frozen[1]) / max(self._pairs, 1)

    def judge(self, pulse_levels: float, *, lossless_codec: bool) -> tuple[float, str | None]:
        """A bound on the error of a delay in ms and, if no delay should be given, the reason."""
        weakness = np.clip(np.sqrt(_USUAL_PULSE_LEVELS / max(pulse_levels, 1e-6)), 0.7, 1.3)
        error_ms = float(np.interp(self.frozen_share, _FROZEN_SHARES, _ERRORS_MS) * weakness)
        if not lossless_codec:
            error_ms = max(error_ms, _LEAST_LOSSY_ERROR_MS)
        if lossless_codec or self.frozen_share < _HOPELESS_SHARE:
            return error_ms, None
        return error_ms, (
            f"The video is compressed too heavily to time: {self.frozen_share:.0%} of the skin's pixels just "
            "repeat the frame before, which pulls any delay toward zero. Record losslessly, or at CRF 18 or less."
        )
