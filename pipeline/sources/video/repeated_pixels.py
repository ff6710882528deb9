"""Map the pixels that repeat exactly from one frame to the next.

A codec saves bits by repeating blocks until they have changed enough, which holds a faint pulse back. A sensor's
noise leaves few pixels exactly as they were, so the share that repeat measures the harm for any codec, and still
does after a clip has been saved again losslessly.
"""

import numpy as np

from camera import Frame

_EVERY_FRAMES = 7  # shares no factor with the usual patterns of B-frames and key frames
_MAP_SIDE = 64


class RepeatedPixels:
    """Compares every seventh frame with the one before it."""

    def __init__(self) -> None:
        self._before: Frame | None = None
        self._count = 0

    def add(self, frame: Frame) -> np.ndarray | None:
        """The repeated share of luma and of chroma over the frame, shape (64, 64, 2), if this frame is compared."""
        shares = None
        if self._before is not None:
            shares = frame.repeated_shares(self._before, (_MAP_SIDE, _MAP_SIDE))
        self._before = frame if self._count % _EVERY_FRAMES == 0 else None
        self._count += 1
        return shares
