"""Inputs through every stage, with any edits, maps and pressure."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

import calibration
from calibration import CalibrationError, Profile
from pipeline.analysis.edits import Edits, apply_edits
from pipeline.analysis.stages import Analysis, analyze_beats, analyze_recording, find_all_beats
from pipeline.errors import InputError, as_input_error
from pipeline.recording import Progress, PulseMaps
from pipeline.settings import Settings
from pipeline.sources.inputs import is_video, load_recording
from pipeline.sources.memory import Source, path_of
from pipeline.sources.pressure.reading import load_profile
from pipeline.sources.video.maps import pulse_maps
from pipeline.sources.video.source import read_video

_MAP_READOUT_UNKNOWN = (
    "The arrival map is not corrected for a rolling shutter, and may tilt by up to one frame's time across the "
    "picture. Give --readout-ms."
)


def _maps(analysis: Analysis, path: Path, progress: Progress | None) -> tuple[PulseMaps | None, str | None]:
    """Maps against the first region with a pulse or, failing that, all the skin in the picture; and any warning."""
    source, settings = analysis, analysis.settings
    facts = next(facts for facts in analysis.recording.inputs if "regions" in facts)
    if not any(analysis.channels[name].reason is None for name in facts["regions"]):
        whole = replace(settings, roi=[f"picture=0,0,{facts['width_px']},{facts['height_px']}"], method="auto")
        source = analyze_recording(read_video(path, whole, progress), whole)
        facts = source.recording.inputs[0]
    for name, (x_px, _, width_px, _) in facts["regions"].items():
        if source.channels[name].reason is None:
            maps = pulse_maps(
                path,
                source.channels[name],
                mix=np.array(facts.get("color_mix_rgb", (0, -1, 0))),
                slice_x_px=x_px + width_px // 2,
                readout_ms=settings.readout_ms or 0,
                progress=progress,
            )
            return maps, _MAP_READOUT_UNKNOWN if settings.readout_ms is None else None
    return None, "There are no maps, since no pulse was found to map."


def _with_pressure(analysis: Analysis, profile: Profile) -> Analysis:
    """A profile that does not fit the recording costs only the pressure, not the rest of the analysis."""
    start = analysis.recording.start
    try:
        result = calibration.estimate(
            analysis.beats, profile, when=start if start and start.year > 1 else datetime.now()
        )
    except CalibrationError as error:
        return replace(analysis, warnings=[*analysis.warnings, f"No pressure was estimated. {error}"])
    return replace(analysis, beats=result.table, pressure=result.summary, warnings=analysis.warnings + result.warnings)


class Job:
    """Inputs that have been read and their beats found, so that a result after each edit is quick."""

    @as_input_error()
    def __init__(
        self, sources: Sequence[Source], settings: Settings, out: Path | None, progress: Progress | None = None
    ) -> None:
        """`out` is the folder whose edits apply."""
        videos = [path for path in map(path_of, sources) if is_video(path)]
        if settings.maps and len(videos) != 1:
            raise InputError("--maps needs exactly one video among the inputs.")
        self.edits = Edits.load(out, sources) if out else Edits(Path(), [])
        self._profile = load_profile(settings.profile) if settings.profile else None
        self._recording, self._settings = load_recording(sources, settings, progress), settings
        self._recording.warnings += self.edits.warnings
        self._found = find_all_beats(self._recording, settings)
        self._maps = None
        if settings.maps:
            self._maps, warning = _maps(self.result(), videos[0], progress)
            self._recording.warnings += [warning] if warning else []

    def result(self) -> Analysis:
        found = [apply_edits(item, self.edits.edits) for item in self._found]
        analysis = replace(analyze_beats(self._recording, self._settings, found), maps=self._maps)
        return _with_pressure(analysis, self._profile) if self._profile else analysis
