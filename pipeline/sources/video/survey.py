"""Keep small copies of the first frames, in which further skin is found and then measured with no second decoding."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace

import cv2
import numpy as np

from camera import Frame
from camera.frame import ReducedFrame
from pipeline.cell_traces import RegionTraces

SURVEY_S = 30.0
# These bound the memory: 90 kB a frame, and 80 MB at 30 fps. A palm is then 20 to 50 samples wide.
_MAX_SAMPLES, MAX_FRAMES = 15_000, 1800
_MAX_CELLS = 2400
_STORED_PER_LEVEL = 256  # 16 bits hold a mean to 1/256 of a grey level
_FEWEST_FRAMES = 20


@dataclass(frozen=True, eq=False)
class SurveyGrid:
    """The whole frame as a grid of square cells, which are not tracked."""

    cells: RegionTraces
    shape: tuple[int, int]  # rows and columns of cells
    cell_px: int
    step_px: int  # the side of a sample of `rgb`
    rgb: np.ndarray  # the first small copy, float32


def reduction_step_px(frame: Frame) -> int:
    """Even, or 1, so that half-resolution color planes are read as they are stored."""
    ratio = np.sqrt(frame.width * frame.height / _MAX_SAMPLES)
    return 1 if ratio <= 1 else 2 * int(np.ceil(ratio / 2))


class Survey:
    """Up to `SURVEY_S` of frames, each averaged down to at most 15,000 samples."""

    def __init__(self) -> None:
        self.times_s: list[float] = []
        self._stored: list[np.ndarray] = []
        self._repeated: list[np.ndarray | None] = []
        self._step_px = 1

    def __copy__(self) -> "Survey":
        """A snapshot that shares the frames, and does not grow with this one."""
        other = Survey()
        vars(other).update({name: copy.copy(value) for name, value in vars(self).items()})
        return other

    @property
    def seconds(self) -> float:
        return self.times_s[-1] - self.times_s[0] if self.times_s else 0.0

    @property
    def is_full(self) -> bool:
        return self.seconds >= SURVEY_S or len(self.times_s) >= MAX_FRAMES

    def add(self, frame: Frame, repeated: np.ndarray | None = None) -> None:
        self._step_px = reduction_step_px(frame)
        rgb = frame.reduced_rgb(self._step_px)
        self._stored.append(cv2.addWeighted(rgb, _STORED_PER_LEVEL, rgb, 0, 0, dtype=cv2.CV_16U))
        self._repeated.append(repeated)
        self.times_s.append(frame.time_s)

    def _rgb(self, index: int) -> np.ndarray:
        return np.multiply(self._stored[index], np.float32(1 / _STORED_PER_LEVEL), dtype=np.float32)

    def replay(self) -> Iterator[tuple[Frame, np.ndarray | None]]:
        """The small frames, each with its map of repeated pixels."""
        for index, time_s in enumerate(self.times_s):
            yield ReducedFrame(self._rgb(index), time_s), self._repeated[index]

    def grid(self, video_times_s: np.ndarray) -> SurveyGrid | None:
        """The cell traces of the whole frame, or None if there are too few frames."""
        if len(self.times_s) < _FEWEST_FRAMES:
            return None
        height, width = self._stored[0].shape[:2]
        side = min(max(int(np.ceil(np.sqrt(height * width / _MAX_CELLS))), 2), height, width)
        rows, columns = height // side, width // side
        cells = np.empty((len(self._stored), rows, columns, 3), np.float32)
        for index, stored in enumerate(self._stored):
            whole_cells = stored[: rows * side, : columns * side]
            cells[index] = cv2.resize(whole_cells, (columns, rows), interpolation=cv2.INTER_AREA)
        cells /= _STORED_PER_LEVEL
        cell_px = side * self._step_px
        frames = np.searchsorted(video_times_s, self.times_s)
        y_px, x_px = (np.indices((rows, columns)) + 0.5) * cell_px
        traces = RegionTraces.untracked("picture", frames, cells.reshape(len(cells), -1, 3), cell_px)
        traces = replace(traces, centres_px=(x_px + 1j * y_px).ravel())
        return SurveyGrid(traces, (rows, columns), cell_px, self._step_px, self._rgb(0))
