"""One pass over the frames, keeping a few numbers for each region and no pixels."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field

import cv2
import numpy as np

from camera import Frame, Rect, Region
from camera.follower import Placement, RegionFollower
from camera.pose import centre_of
from camera.skin import DARKEST_LEVEL, is_grey, skin_colored
from evm.cells import CellGrid
from pipeline.recording import Still
from pipeline.sources.video.compression import CompressionProbe

_STILL_SIDE_PX = 720
_SAMPLES_A_SIDE = 48  # at least; larger regions are averaged down before they are followed
_BACKGROUND_SAMPLES = 6000
_MIN_BACKGROUND_SHARE, _MIN_PART_SHARE = 0.04, 0.015
_BACKGROUND_TILES = 3  # a side


@dataclass(frozen=True, eq=False)
class RegionScan:
    """A region in the frames where it was seen. Points are x + iy."""

    frames: np.ndarray  # their numbers
    cells: np.ndarray  # (frames, cells, 3) RGB, or (frames, cells, 2) displacement
    pixel_counts: np.ndarray
    path_px: np.ndarray  # of its centre
    centres_px: np.ndarray  # of the cells, from there
    skin_share: float = 1.0
    probe: CompressionProbe = field(default_factory=CompressionProbe)


class _RegionScanner:
    def __init__(self, frame: Frame, place: Placement, motion: bool) -> None:
        self._frames, self._cells, self._path = array("q"), array("f"), array("d")
        self._probe, home = CompressionProbe(), place.home
        self._step_px = step = 1 if motion else max(2 * int(np.sqrt(home.width * home.height) / _SAMPLES_A_SIDE / 2), 1)
        size = max(home.width // step, 1), max(home.height // step, 1)
        mask = cv2.resize(place.mask.astype(np.float32), size, interpolation=cv2.INTER_AREA)
        self._grid = CellGrid(mask)
        self._centres_px = step * self._grid.centres_px - complex(home.width, home.height) / 2
        self._skin_share = float(skin_colored(frame.patch_rgb(place.rect))[place.mask].mean())
        self._slopes = self._grid.motion_weights(_blurred(place.pose.sample(frame, home, 1))) if motion else None

    def add(self, number: int, frame: Frame, place: Placement) -> None:
        if self._slopes is not None:
            cells = self._grid.pool(_blurred(place.pose.sample(frame, place.home, 1))[..., None], self._slopes)
        else:
            cells = frame.to_rgb(self._grid.pool(place.pose.sample(frame, place.home, self._step_px, (0, 1, 2))))
        self._probe.add(number, frame, place.rect, place.mask)
        self._frames.append(number)
        self._cells.frombytes(cells.astype(np.float32).tobytes())
        centre = place.pose(centre_of(place.home))
        self._path.extend((centre.real, centre.imag))

    def forget(self, count: int) -> None:
        frames = np.array(self._frames)
        if gone := int(np.searchsorted(frames, count)):
            del self._cells[: gone * len(self._cells) // len(frames)], self._path[: 2 * gone]
        self._frames = array("q", (frames[gone:] - count).tobytes())

    def __len__(self) -> int:
        return len(self._frames)

    def result(self) -> RegionScan:
        counts = self._grid.pixel_counts * self._step_px**2
        cells = np.array(self._cells, np.float32).reshape(len(self._frames), len(counts), -1)
        path_px, live = np.array(self._path).view(complex), counts > 0.1 * counts.max()
        return RegionScan(
            np.array(self._frames),
            cells[:, live],
            counts[live],
            path_px,
            self._centres_px[live],
            self._skin_share,
            self._probe,
        )


def _blurred(plane: np.ndarray) -> np.ndarray:
    return cv2.GaussianBlur(plane.astype(np.float32), (0, 0), 1.5)


class _Background:
    """The mean colors of the parts of what is not being measured, from a sparse grid of pixels."""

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
        rows, columns = np.indices(chosen.shape)
        tile = (
            rows * _BACKGROUND_TILES // len(chosen) * _BACKGROUND_TILES + columns * _BACKGROUND_TILES // chosen.shape[1]
        )[chosen]
        parts = np.equal.outer(np.flatnonzero(np.bincount(tile) >= _MIN_PART_SHARE * chosen.size), tile)
        self.parts = len(parts)
        self.may_be_skin |= self.parts < _BACKGROUND_TILES
        self._chosen, self._means = np.nonzero(chosen), (parts / parts.sum(axis=1, keepdims=True)).astype(np.float32)

    def colors(self, frame: Frame) -> np.ndarray:
        """Shape (parts, 3)."""
        samples = np.array([plane[self._chosen] for plane in frame.sparse_planes(self._step_px)], np.float32)
        return frame.to_rgb(self._means @ samples.T).astype(np.float32)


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
                self._scanners[name] = _RegionScanner(frame, place, self.motion)
            self._scanners[name].add(len(self._times), frame, place)
        if self.background:
            self._background_colors.frombytes(self.background.colors(frame).tobytes())
        if frame.is_key:
            self._key_times.append(frame.time_s)
        self._times.append(frame.time_s)
        return places

    def forget(self, count: int) -> None:
        """Drop the first `count` frames, so that a live recording of any length takes the same memory."""
        for scanner in self._scanners.values():
            scanner.forget(count)
        del self._times[:count], self._key_times[: np.searchsorted(self._key_times, self._times[0])]
        per_frame = 3 * self.background.parts if self.background else 0
        del self._background_colors[: max(len(self._background_colors) - per_frame * len(self._times), 0)]

    def take(self, other: "Scanner") -> None:
        """Show the regions of another pass over the same frames too, and use its background if there is none."""
        assert self.still is not None and other.still is not None
        self.still.regions.update(other.still.regions)
        if self.background is None:
            self.background, self._background_colors = other.background, other._background_colors

    @property
    def times_s(self) -> np.ndarray:
        return np.array(self._times)

    @property
    def key_times_s(self) -> np.ndarray:
        return np.array(self._key_times)

    @property
    def background_rgb(self) -> np.ndarray | None:
        if self.background is None or not self.background.parts:
            return None
        colors = np.array(self._background_colors).reshape(-1, self.background.parts, 3)
        return np.pad(colors, ((len(self._times) - len(colors), 0), (0, 0), (0, 0)), "edge")

    def results(self) -> dict[str, RegionScan]:
        """The regions that were seen at all."""
        return {name: scanner.result() for name, scanner in self._scanners.items() if len(scanner)}


def _still(frame: Frame, places: dict[str, Placement]) -> Still:
    scale = min(_STILL_SIDE_PX / max(frame.width, frame.height), 1)
    size = max(round(frame.width * scale), 1), max(round(frame.height * scale), 1)
    small = cv2.resize(frame.rgb(), size, interpolation=cv2.INTER_AREA)
    return Still(small, (frame.width, frame.height), {name: (p.rect, p.mask) for name, p in places.items()})
