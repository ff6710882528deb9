"""Keep regions on their skin from frame to frame: find, mask, track, and find again when lost."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from camera.face import find_face
from camera.frame import Frame
from camera.geometry import Rect
from camera.regions import MIN_SIDE_PX, Region
from camera.skin import DARKEST_LEVEL, skin_mask
from camera.tracking import Tracker

_RETRY_S = 0.5
_SLOWEST_RETRY_S = 3.0
_CONTEXT_SHARE = 0.15  # the tracker sees this much around a rectangle, since bare skin has little texture


@dataclass(frozen=True)
class Placement:
    """Where a region is in one frame. `mask` stays the same object until the region is found anew."""

    rect: Rect
    subpixel_xy: tuple[float, float]  # further offset, each from 0 to 1
    mask: np.ndarray


class _Group:
    """Regions that move as one: all parts of the face, or a single rectangle."""

    def __init__(self, regions: list[Region], pixel_aspect: float) -> None:
        self._regions = regions
        self._pixel_aspect = pixel_aspect
        self._tracker: Tracker | None = None
        self._anchored: dict[str, tuple[Rect, np.ndarray]] = {}
        self._sizes: dict[str, tuple[int, int]] = {}
        self._seen_s = self._retry_at_s = 0.0
        self.ever_found = False

    def _anchor(self, frame: Frame) -> None:
        given = self._regions[0].rect
        if given is None:
            face = find_face(frame.rgb(), pixel_aspect=self._pixel_aspect)
            if face is None:
                return
            rects, context = [self._same_size(region, face, frame) for region in self._regions], face
        elif frame.patch_rgb(given)[..., 1].mean() < DARKEST_LEVEL:
            return
        else:
            rects, context = [given], given.grown(round(_CONTEXT_SHARE * min(given[2:])))
        self._tracker = Tracker(frame, context.clipped(frame.width, frame.height))
        self._anchored = {}
        for region, rect in zip(self._regions, rects, strict=True):
            if rect is not None:
                mask = skin_mask(frame.patch_rgb(rect))
                mask[:, region.skipped_columns(rect.width)] = False
                self._anchored[region.name] = rect, mask
        self._seen_s, self.ever_found = frame.time_s, True

    def _same_size(self, region: Region, face: Rect, frame: Frame) -> Rect | None:
        """A face part keeps its first size, so that its cells mean the same throughout."""
        rect = region.place(face).clipped(frame.width, frame.height)
        if min(rect[2:]) < MIN_SIDE_PX:
            return None
        width, height = self._sizes.setdefault(region.name, rect[2:])
        return Rect(rect.x + (rect.width - width) // 2, rect.y + (rect.height - height) // 2, width, height)

    def locate(self, frame: Frame) -> dict[str, Placement]:
        retry = frame.time_s >= self._retry_at_s
        if self._tracker is None or not self._tracker.update(frame, search_far=retry):
            if retry:
                lost_s = frame.time_s - self._seen_s
                self._retry_at_s = frame.time_s + float(np.clip(lost_s / 4, _RETRY_S, _SLOWEST_RETRY_S))
                first = self._tracker is None
                self._anchor(frame)
                if first and self._tracker is not None:
                    return self._placements(frame, self._tracker)
            return {}
        self._seen_s, self._retry_at_s = frame.time_s, frame.time_s + _RETRY_S
        return self._placements(frame, self._tracker)

    def _placements(self, frame: Frame, tracker: Tracker) -> dict[str, Placement]:
        (whole_x, part_x), (whole_y, part_y) = (divmod(float(offset), 1) for offset in tracker.offset_px)
        placements = {}
        for name, (first_rect, mask) in self._anchored.items():
            rect = first_rect.moved(int(whole_x), int(whole_y))
            inside = rect.clipped(frame.width, frame.height)
            if 2 * inside.width * inside.height > rect.width * rect.height:
                placements[name] = Placement(rect, (part_x, part_y), mask)
        return placements


class RegionFollower:
    """Locates each region in each frame of a stream."""

    def __init__(self, regions: Sequence[Region], *, pixel_aspect: float = 1.0) -> None:
        face_parts = [region for region in regions if region.rect is None]
        self._face = _Group(face_parts, pixel_aspect) if face_parts else None
        self._groups = [_Group([region], pixel_aspect) for region in regions if region.rect is not None]
        self._groups += [self._face] if self._face else []

    @property
    def face_found(self) -> bool:
        return self._face is not None and self._face.ever_found

    def locate(self, frame: Frame) -> dict[str, Placement]:
        """Placements by region name; a region that cannot be seen in this frame is left out."""
        return {name: place for group in self._groups for name, place in group.locate(frame).items()}
