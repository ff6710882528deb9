"""Which skin to measure when no rectangle is given: a hand, a fingertip on the lens, or whatever else pulses."""

from dataclasses import replace

import numpy as np

from camera import Rect, Region
from camera.skin import lit_through
from evm.pulse import color_mix
from pipeline.options import COLOR_METHODS
from pipeline.settings import Settings
from pipeline.sources.video.extract import Band, Reading
from pipeline.sources.video.site import Site
from pipeline.sources.video.survey import Survey

_FILLS_SHARE = 0.75
_SECOND_PATCH_SHARE = 0.4


class Search:
    """Which regions are followed from the first frame, which are looked for by their pulse, and which are shown."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._wanted = settings, settings.regions
        self._sought = [region.name for region in self._wanted if region.rect is None and not region.is_face_part]
        self.needed = bool(self._sought or not settings.roi)
        # A hand is told from the head by where the face is.
        helper = self._sought and not any(region.is_face_part for region in self._wanted)
        self.first_regions = self._wanted + [Region("face")] * bool(helper)

    def found(self, survey: Survey, sites: list[Site], reading: Reading | None, face: Rect | None) -> list[Region]:
        found = found_regions(survey, sites, reading, face, self._settings.band_hz)
        if self._sought:
            return [replace(region, name=name) for region, name in zip(found, self._sought, strict=False)]
        return found

    def shown(self, found: list[Region], face: Rect | None) -> list[Region]:
        return self._wanted if self._settings.roi else [Region("face")] * bool(face or not found) + found


def found_regions(
    survey: Survey, sites: list[Site], reading: Reading | None, face: Rect | None, band_hz: Band
) -> list[Region]:
    """`sites` are those measured already. If they pulse, other skin is looked for at their rhythm."""
    whole, times_s = np.ones(survey.shape, bool), survey.site.clip.times_s
    if face is None and lit_through(survey.rgb).mean() > _FILLS_SHARE / 2:
        return [survey.region("finger", whole)]
    line = None
    if reading and reading.phase and reading.is_pulse:
        phase, mix = reading.phase, reading.mix
        first = reading.pulsing(sites)[0]
        line = complex(first.locked(first.band_passed(reading.wave(first)), phase.at(times_s)).lines[0])
    else:
        pos = color_mix(COLOR_METHODS["pos"], [survey.site.band_passed(survey.site.colors())])
        if (found := survey.own_phase([survey.site.brightness, pos], band_hz)) is None:
            return []
        phase, mix = found
    patches = survey.patches(survey.pooled(survey.locked(mix, phase.at(times_s))), line, face)
    if not patches:
        return []
    if face is None and patches[0].mean() > _FILLS_SHARE:
        return [survey.region("skin", patches[0])]
    if not sites and len(patches) > 1 and patches[1].sum() > _SECOND_PATCH_SHARE * patches[0].sum():
        from_left = sorted(patches[:2], key=lambda patch: np.nonzero(patch)[1].mean())
        return [survey.region(f"skin_{number}", patch) for number, patch in enumerate(from_left, 1)]
    return [survey.region("hand", patches[0])]
