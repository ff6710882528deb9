"""Cell traces: all that the camera estimator knows of a video. Files, live capture and color tables all give these."""

from dataclasses import dataclass, field

import numpy as np

from camera.coding import Coding
from camera.geometry import Orientation


@dataclass(frozen=True, eq=False)
class RegionTraces:
    """The mean color of each cell of one region, in the frames where the region was seen.

    Attributes
    ----------
    name : str
    frames : ndarray, shape (frames,)
        Indices into `CellTraces.times_s`.
    cells : ndarray, shape (frames, cells, 3)
        RGB from 0 to 255. For `--method motion` the last axis is the x and y displacement in pixels.
    pixel_counts : ndarray, shape (cells,)
    path_px : ndarray, shape (frames,)
        The tracked centre of the region, as x + iy.
    centres_px : ndarray, shape (cells,)
        The centre of each cell relative to that, as x + iy.
    skin_share : float
        The share of the region that has the color of skin.
    repeated_luma_share, repeated_chroma_share : float
        The share of its stored samples that stay exactly the same from one frame to the next.
    """

    name: str
    frames: np.ndarray
    cells: np.ndarray
    pixel_counts: np.ndarray
    path_px: np.ndarray
    centres_px: np.ndarray
    skin_share: float = 1.0
    repeated_luma_share: float = 0.0
    repeated_chroma_share: float = 0.0

    @classmethod
    def untracked(cls, name: str, frames: np.ndarray, cells: np.ndarray, cell_px: int = 1) -> "RegionTraces":
        """Cells of one size that stay in one place."""
        count = cells.shape[1]
        pixel_counts = np.full(count, float(cell_px**2))
        return cls(name, frames, cells, pixel_counts, np.zeros(len(frames), complex), np.zeros(count, complex))


@dataclass(frozen=True, eq=False)
class Background:
    """The mean colors of the parts of the frame that are not measured. They show whether a rhythm is the light's."""

    rgb: np.ndarray  # (frames, parts, 3)
    may_be_skin: bool  # too little of the frame is clearly something else


@dataclass(frozen=True, eq=False)
class CellTraces:
    """The regions of one video, and what they share. A table of colors has only times and regions.

    Attributes
    ----------
    times_s : ndarray, shape (frames,)
        The real time of each frame.
    key_times_s : ndarray
        The times of the key frames, if the codec predicts the other frames from them.
    size_px, orientation
        The width and height of the upright frame, and how it lies on the sensor.
    """

    times_s: np.ndarray
    regions: tuple[RegionTraces, ...]
    coding: Coding | None = None
    key_times_s: np.ndarray = field(default_factory=lambda: np.empty(0))
    background: Background | None = None
    grey: bool = False
    size_px: tuple[int, int] | None = None
    orientation: Orientation = field(default_factory=Orientation)
