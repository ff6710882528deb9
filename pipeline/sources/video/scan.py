"""One pass over the frames, keeping a few numbers for each region and no pixels."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from camera import Frame, Rect, Region
from camera.follower import Placement, RegionFollower
from camera.skin import DARKEST_LEVEL, is_grey, skin_colored
from evm.cells import CellGrid
from pipeline.recording import Still
from pipeline.sources.video.compression import CompressionProbe

_STILL_SIDE_PX = 720
_BACKGROUND_SAMPLES = 6000
_MIN_BACKGROUND_SHARE = 0.04


@dataclass(frozen=True, eq=False)
class RegionScan:
    """A region in the frames where it was seen."""

    frames: np.ndarray  # their numbers
    cells: np.ndarray  # (frames, cells, 3) RGB, or (frames, cells, 2) displacement
    corners_px: np.ndarray  # (frames, 2)
    centres_px: np.ndarray  # (cells, 2), from the corner
    pixel_counts: np.ndarray
    skin_share: float
    probe: CompressionProbe


class _RegionScanner:
    def __init__(self, motion: bool) -> None:
        self._motion = motion
        self._frames, self._cells, self._corners = array("q"), array("f"), array("f")
        self._mask: np.ndarray | None = None
        self._probe = CompressionProbe()

    def add(self, number: int, frame: Frame, place: Placement) -> None:
        rect = Rect(place.rect.x, place.rect.y, place.rect.width + 1, place.rect.height + 1)
        brightness = frame.plane(0, rect)
        if place.mask is not self._mask:
            self._mask, self._grid = place.mask, CellGrid(place.mask)
            self._skin_share = float(skin_colored(frame.patch_rgb(place.rect))[place.mask].mean())
            if self._motion:
                self._slopes = self._grid.motion_weights(_blurred(brightness))
        if self._motion:
            smooth = _blurred(brightness)
            cells = np.column_stack([self._grid.pool(smooth, place.subpixel_xy, axis) for axis in self._slopes])
        else:
            planes = brightness, frame.plane(1, rect), frame.plane(2, rect)
            cells = frame.to_rgb(np.column_stack([self._grid.pool(plane, place.subpixel_xy) for plane in planes]))
        self._probe.add(number, frame, place.rect, place.mask)
        self._frames.append(number)
        self._cells.frombytes(cells.astype(np.float32).tobytes())
        self._corners.extend((rect.x + place.subpixel_xy[0], rect.y + place.subpixel_xy[1]))

    def result(self) -> RegionScan:
        count, counts = len(self._frames), self._grid.pixel_counts
        cells = np.array(self._cells, np.float32).reshape(count, len(counts), -1)
        corners_px = np.array(self._corners).reshape(count, 2)
        return RegionScan(
            np.array(self._frames),
            cells,
            corners_px,
            self._grid.centres_px,
            counts,
            self._skin_share,
            self._probe,
        )


def _blurred(plane: np.ndarray) -> np.ndarray:
    return cv2.GaussianBlur(plane.astype(np.float32), (0, 0), 1.5)


class _Background:
    """The mean color of what is not being measured, from a sparse grid of pixels."""

    def __init__(self, frame: Frame, places: Sequence[Placement]) -> None:
        self._step_px = 2 * max(round(np.sqrt(frame.width * frame.height / _BACKGROUND_SAMPLES) / 2), 1)
        rgb = frame.to_rgb(np.dstack(frame.sparse_planes(self._step_px)))
        self.grey = is_grey(rgb)
        lit = (rgb[..., 1] > DARKEST_LEVEL) & (rgb[..., 1] < 250)
        skin = cv2.dilate(skin_colored(cv2.blur(rgb, (3, 3))).astype(np.uint8), np.ones((3, 3))) > 0

        def away(margin_share: float) -> np.ndarray:
            outside = lit.copy()
            for place in places:
                near = place.rect.grown(round(margin_share * min(place.rect[2:])) + self._step_px)
                outside[Rect(*(v // self._step_px for v in near)).clipped(*lit.shape[::-1]).slices] = False
            return outside

        not_skin = away(0) & ~skin
        self.may_be_skin = self.grey or not_skin.mean() < _MIN_BACKGROUND_SHARE
        chosen = away(0.25) if self.may_be_skin else not_skin
        self.exists = chosen.mean() >= _MIN_BACKGROUND_SHARE
        self._chosen = chosen.astype(np.uint8)

    def color(self, frame: Frame) -> np.ndarray:
        planes = frame.sparse_planes(self._step_px)
        return frame.to_rgb(np.array([cv2.mean(np.ascontiguousarray(p), self._chosen)[0] for p in planes]))


class Scanner:
    """Takes frames one at a time, from a file or a webcam alike."""

    def __init__(self, regions: Sequence[Region], *, motion: bool = False, pixel_aspect: float = 1.0) -> None:
        self.regions, self.motion = list(regions), motion
        self.follower = RegionFollower(regions, pixel_aspect=pixel_aspect)
        self._scanners: dict[str, _RegionScanner] = {}
        self._times, self._background_colors, self._key_times = array("d"), array("f"), array("d")
        self.background: _Background | None = None
        self.still: Still | None = None

    def add(self, frame: Frame) -> dict[str, Placement]:
        if not self._times:
            self.width, self.height, self.orientation = frame.width, frame.height, frame.orientation
            for region in self.regions:
                region.check_inside(frame.width, frame.height)
        places = self.follower.locate(frame)
        if self.still is None or len(places) > len(self.still.regions):
            self.still = _still(frame, places)
        if self.background is None and places:
            self.background = _Background(frame, list(places.values()))
        for name, place in places.items():
            if name not in self._scanners:
                self._scanners[name] = _RegionScanner(self.motion)
            self._scanners[name].add(len(self._times), frame, place)
        self._background_colors.extend(self.background.color(frame) if self.background else (np.nan,) * 3)
        if frame.is_key:
            self._key_times.append(frame.time_s)
        self._times.append(frame.time_s)
        return places

    @property
    def times_s(self) -> np.ndarray:
        return np.array(self._times)

    @property
    def key_times_s(self) -> np.ndarray:
        return np.array(self._key_times)

    @property
    def background_rgb(self) -> np.ndarray | None:
        if self.background is None or not self.background.exists:
            return None
        return np.array(self._background_colors).reshape(-1, 3)

    def results(self) -> dict[str, RegionScan]:
        """The regions that were seen at all."""
        return {name: scanner.result() for name, scanner in self._scanners.items()}


def _still(frame: Frame, places: dict[str, Placement]) -> Still:
    scale = min(_STILL_SIDE_PX / max(frame.width, frame.height), 1)
    size = max(round(frame.width * scale), 1), max(round(frame.height * scale), 1)
    small = cv2.resize(frame.rgb(), size, interpolation=cv2.INTER_AREA)
    return Still(small, (frame.width, frame.height), {name: (p.rect, p.mask) for name, p in places.items()})
