"""Keep regions on their skin from frame to frame: find, mask, track, and find again when lost."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from camera.face import find_faces
from camera.frame import Frame
from camera.geometry import Rect
from camera.pose import Pose, centre_of, sampling_step_px
from camera.regions import MIN_SIDE_PX, Region
from camera.skin import DARKEST_LEVEL, skin_mask
from camera.tracking import Tracker

_RETRY_S, _SLOWEST_RETRY_S = 0.5, 3.0  # a search for a face costs as much as tracking it for some seconds
_WHOLE_SHARE = 0.9  # a region that fills the picture has nowhere to move
_CONTEXT_SHARE = 0.15  # the tracker sees this much around a rectangle, since bare skin has little texture


@dataclass(frozen=True)
class Placement:
    """Where a region is in one frame. `home` and `mask` are as first seen, so its cells mean the same throughout."""

    home: Rect
    mask: np.ndarray
    pose: Pose

    @cached_property
    def rect(self) -> Rect:
        return self.pose.moved(self.home)


class _Group:
    """Regions that move as one: all parts of the face, or a single rectangle."""

    def __init__(self, regions: list[Region], pixel_aspect: float) -> None:
        self._regions = regions
        self._pixel_aspect = pixel_aspect
        self._tracker: Tracker | None = None
        self._anchored: dict[str, tuple[Rect, np.ndarray]] = {}
        self._seen_s = self._retry_at_s = 0.0
        self._fills_picture = False
        self.box: Rect | None = None  # what is tracked, as first seen
        self.other_faces: list[Rect] = []

    def _anchor(self, frame: Frame) -> None:
        given, pose = self._regions[0].rect, Pose()
        if given is None:
            faces = find_faces(frame.rgb(), pixel_aspect=self._pixel_aspect)
            if not faces:
                return
            if self.box is None:
                self.box = faces[0][0]
                self.other_faces = [box for box, _ in faces[1:]]
            # After a loss, the face nearest to the first one's place is the same person.
            first_centre = centre_of(self.box)
            face, tilt = min(faces, key=lambda each: abs(centre_of(each[0]) - first_centre))
            turn = tilt * face.width / self.box.width
            pose = Pose(turn, centre_of(face) - turn * centre_of(self.box))
        elif frame.patch_rgb(given).mean(axis=(0, 1)).max() < DARKEST_LEVEL:
            return
        else:
            self.box = given.grown(round(_CONTEXT_SHARE * min(given[2:]))).clipped(frame.width, frame.height)
            self._fills_picture = given.width * given.height > _WHOLE_SHARE * frame.width * frame.height
        self._tracker, self._seen_s = Tracker(frame, self.box, pose, sampling_step_px(given or self.box)), frame.time_s
        for region in self._regions:
            rect = given or region.place(self.box).clipped(frame.width, frame.height)
            if region.name not in self._anchored and min(rect[2:]) >= MIN_SIDE_PX:
                mask = region.mask
                if mask is None:
                    mask = skin_mask(frame.to_rgb(pose.sample(frame, rect, 1, (0, 1, 2))).astype(np.float32))
                    mask[:, region.skipped_columns(rect.width)] = False
                self._anchored[region.name] = rect, mask

    def locate(self, frame: Frame) -> dict[str, Placement]:
        retry = frame.time_s >= self._retry_at_s
        if self._tracker is None or not (self._fills_picture or self._tracker.update(frame, search_far=retry)):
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
        placements = {}
        for name, (home, mask) in self._anchored.items():
            place = Placement(home, mask, tracker.pose)
            inside = place.rect.clipped(frame.width, frame.height)
            if 2 * inside.width * inside.height > home.width * home.height:
                placements[name] = place
        return placements


class RegionFollower:
    """Locates each region in each frame of a stream."""

    def __init__(self, regions: Sequence[Region], *, pixel_aspect: float = 1.0) -> None:
        self._pixel_aspect = pixel_aspect
        face_parts = [region for region in regions if region.is_face_part]
        self._face = _Group(face_parts, pixel_aspect) if face_parts else None
        self._groups = [_Group([region], pixel_aspect) for region in regions if region.rect is not None]
        self._groups += [self._face] if self._face else []

    def add(self, region: Region) -> None:
        """Follow a further rectangle from the next frame on."""
        self._groups.append(_Group([region], self._pixel_aspect))

    @property
    def faces(self) -> list[Rect]:
        """Where the followed face was first seen, and then any smaller faces in that frame. Empty if none was."""
        if self._face is None or self._face.box is None:
            return []
        return [self._face.box, *self._face.other_faces]

    def locate(self, frame: Frame) -> dict[str, Placement]:
        """Placements by region name; a region that cannot be seen in this frame is left out."""
        return {name: place for group in self._groups for name, place in group.locate(frame).items()}
