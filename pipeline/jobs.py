"""`analyze`: files in, results out."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from pipeline.analysis import Analysis, analyze_beats, analyze_recording, find_all_beats
from pipeline.edits import Edits, apply_edits
from pipeline.errors import InputError, as_input_error
from pipeline.files import AnyPath, make_folder, refuse_overwriting
from pipeline.inputs import is_video, load_recording
from pipeline.outputs import save_analysis
from pipeline.pressure.jobs import with_pressure
from pipeline.pressure.reading import load_profile
from pipeline.recording import PulseMaps
from pipeline.settings import Settings
from pipeline.video.maps import pulse_maps
from pipeline.video.source import Progress, read_video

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


class Job:
    """Inputs that have been read and their beats found, so that a result after each edit is quick."""

    @as_input_error()
    def __init__(
        self, paths: list[Path], settings: Settings, out: Path | None, progress: Progress | None = None
    ) -> None:
        videos = [path for path in paths if is_video(path)]
        if settings.maps and len(videos) != 1:
            raise InputError("--maps needs exactly one video among the inputs.")
        if out is not None and all(path.exists() for path in paths):
            make_folder(out)  # fail before the long part
            for name in ("beats.csv", "waveforms.csv"):
                refuse_overwriting(out / name, paths)
        self.edits = Edits.load(out, paths) if out else Edits(Path(), [])
        self._profile = load_profile(settings.profile) if settings.profile else None
        self._recording, self._settings = load_recording(paths, settings, progress), settings
        self._recording.warnings += self.edits.warnings
        self._found = find_all_beats(self._recording, settings)
        self._maps = None
        if settings.maps:
            self._maps, warning = _maps(self.result(), videos[0], progress)
            self._recording.warnings += [warning] if warning else []

    def result(self) -> Analysis:
        found = [apply_edits(item, self.edits.edits) for item in self._found]
        analysis = replace(analyze_beats(self._recording, self._settings, found), maps=self._maps)
        return with_pressure(analysis, self._profile) if self._profile else analysis


def analyze(
    inputs: AnyPath | Sequence[AnyPath],
    settings: Settings | None = None,
    *,
    out: AnyPath | None = None,
    progress: Progress | None = None,
) -> Analysis:
    """Measure a recording and, given `out`, save the results there, honouring any edits.json.

    Raises `InputError` for input that cannot be read. Input that holds no pulse is no error: the result's
    `reason` says what to change. `progress` is called with the seconds of video done and, if known, in all.
    """
    paths = [Path(inputs)] if isinstance(inputs, str | PathLike) else [Path(path) for path in inputs]
    analysis = Job(paths, settings or Settings(), None if out is None else Path(out), progress).result()
    if out is not None:
        save_analysis(analysis, Path(out))
    return analysis
