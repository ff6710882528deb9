"""Named places to measure: a rectangle, or a part of the face."""

from dataclasses import dataclass, field

import numpy as np

from camera.errors import CameraError
from camera.geometry import Rect

MIN_SIDE_PX = 4
# Left, top, right and bottom, in units of the face finder's box. That box reaches from the middle of the forehead to
# the chin, and the skin mask removes any hair above the hairline.
FACE_PARTS = {
    "face": (0.15, -0.15, 0.85, 0.9),
    "forehead": (0.25, -0.15, 0.75, 0.2),
    "cheeks": (0.15, 0.48, 0.85, 0.72),
    "neck": (0.28, 1.1, 0.72, 1.35),
}
FOUND_BY_PULSE = ("hand", "finger")
_NOSE_SPAN = (0.36, 0.64)  # of the cheeks' width


@dataclass(frozen=True)
class Region:
    """A rectangle of the upright picture or, with no `rect`, the part of the body that `name` names."""

    name: str
    rect: Rect | None = None
    mask: np.ndarray | None = field(default=None, compare=False, repr=False)  # its skin, if that is known

    def __post_init__(self) -> None:
        if self.rect is None and self.name not in (*FACE_PARTS, *FOUND_BY_PULSE):
            raise CameraError(
                f"Region {self.name!r} is not understood. Write NAME=X,Y,W,H in whole pixels, such as "
                f"wrist=40,60,100,70, or one of {', '.join([*FACE_PARTS, *FOUND_BY_PULSE])}."
            )
        if self.rect is not None and min(self.rect[2:]) < MIN_SIDE_PX:
            raise CameraError(f"Region {self} is too small. Make each side at least {MIN_SIDE_PX} px.")

    def __str__(self) -> str:
        return self.name if self.rect is None else f"{self.name}={self.rect}"

    @property
    def is_face_part(self) -> bool:
        return self.rect is None and self.name in FACE_PARTS

    def check_inside(self, width: int, height: int) -> None:
        if self.rect is not None and self.rect.clipped(width, height) != self.rect:
            raise CameraError(
                f"Region {self} reaches outside the {width}x{height} picture. Give X,Y,W,H in pixels of the "
                "upright picture, from its top left corner."
            )

    def place(self, face: Rect) -> Rect:
        """This face part's rectangle, given the face finder's box."""
        left, top, right, bottom = FACE_PARTS[self.name]
        return Rect(
            round(face.x + left * face.width),
            round(face.y + top * face.height),
            round((right - left) * face.width),
            round((bottom - top) * face.height),
        )

    def skipped_columns(self, width: int) -> slice:
        """Columns of the rectangle that are not this region: the nose between the cheeks."""
        if self.rect is None and self.name == "cheeks":
            return slice(round(_NOSE_SPAN[0] * width), round(_NOSE_SPAN[1] * width))
        return slice(0, 0)


def parse_region(text: str) -> Region:
    """Read `NAME=X,Y,W,H`, a bare `X,Y,W,H`, or the name of a face part."""
    name, _, numbers = text.rpartition("=")
    try:
        x, y, width, height = (int(number) for number in numbers.split(","))
    except ValueError:
        return Region(text.strip())
    return Region(name.strip() or "region", Rect(x, y, width, height))
