"""The options of an analysis, checked once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from camera import Region, parse_region
from pipeline.errors import InputError, as_input_error
from pipeline.options import PULSE_METHODS

_MAX_READOUT_MS = 200


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Each field is the command-line option of the same name; docs/commands.md describes them."""

    roi: Sequence[str] = ()
    readout_ms: float | None = None
    method: str = "auto"
    band_hz: tuple[float, float] | None = None
    distance_cm: float | None = None
    maps: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "roi", (self.roi,) if isinstance(self.roi, str) else tuple(self.roi))
        names = [region.name for region in self.regions]
        if repeated := {name for name in names if names.count(name) > 1}:
            raise InputError(
                f"Two regions are named {repeated.pop()!r}. Give each its own name: NAME=X,Y,W,H."
            )
        if self.method not in PULSE_METHODS:
            raise InputError(f"Unknown method {self.method!r}. Choose from {', '.join(PULSE_METHODS)}.")
        if self.readout_ms is not None and not abs(self.readout_ms) <= _MAX_READOUT_MS:
            raise InputError(
                f"--readout-ms {self.readout_ms:g} is no camera's readout time. Most take 5 to 33 ms."
            )
        if self.distance_cm is not None and not 0 < self.distance_cm < math.inf:
            raise InputError(f"--distance-cm must be above 0, not {self.distance_cm:g}.")
        if self.band_hz is not None and not 0 < self.band_hz[0] < self.band_hz[1] < math.inf:
            raise InputError("--band needs LO,HI in Hz with LO above 0 and below HI, such as 0.7,3.")

    @property
    def regions(self) -> list[Region]:
        """The regions to measure in a video: those given, or else the face."""
        with as_input_error():
            return [parse_region(text) for text in self.roi or ("face",)]
