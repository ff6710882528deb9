"""`analyze`: files in, results out."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from pipeline.analysis import Analysis, analyze_recording
from pipeline.errors import InputError, as_input_error
from pipeline.files import AnyPath, make_folder, refuse_overwriting
from pipeline.inputs import is_video, load_recording
from pipeline.outputs import save_analysis
from pipeline.pressure.jobs import with_pressure
from pipeline.pressure.reading import load_profile
from pipeline.settings import Settings
from pipeline.video.maps import pulse_maps
from pipeline.video.source import Progress, read_video

_MAP_READOUT_UNKNOWN = (
    "The arrival map is not corrected for a rolling shutter, and may tilt by up to one frame's time across the "
    "picture. Give --readout-ms."
)


def _with_maps(analysis: Analysis, path: Path, progress: Progress | None) -> Analysis:
    """Maps against the first region with a pulse or, failing that, all the skin in the picture."""
    source, settings = analysis, analysis.settings
    facts = next(facts for facts in analysis.recording.inputs if "regions" in facts)
    if not any(analysis.channels[name].reason is None for name in facts["regions"]):
        whole = replace(
            settings, roi=[f"picture=0,0,{facts['width_px']},{facts['height_px']}"], method="auto"
        )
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
            unknown = [_MAP_READOUT_UNKNOWN] if settings.readout_ms is None else []
            return replace(analysis, maps=maps, warnings=analysis.warnings + unknown)
    return replace(
        analysis, warnings=[*analysis.warnings, "There are no maps, since no pulse was found to map."]
    )


def analyze(
    inputs: AnyPath | Sequence[AnyPath],
    settings: Settings | None = None,
    *,
    out: AnyPath | None = None,
    progress: Progress | None = None,
) -> Analysis:
    """Measure a recording and, given `out`, save the results in that folder.

    Raises `InputError` for input that cannot be read. Input that holds no pulse is no error: the result's
    `reason` says what to change. `progress` is called with the seconds of video done and, if known, in all.
    """
    settings = settings or Settings()
    paths = [Path(inputs)] if isinstance(inputs, str | PathLike) else [Path(path) for path in inputs]
    videos = [path for path in paths if is_video(path)]
    if settings.maps and len(videos) != 1:
        raise InputError("--maps needs exactly one video among the inputs.")
    if out is not None and all(path.exists() for path in paths):
        make_folder(Path(out))  # fail before the long part
        for name in ("beats.csv", "waveforms.csv"):
            refuse_overwriting(Path(out) / name, paths)
    profile = load_profile(settings.profile) if settings.profile else None
    with as_input_error():
        analysis = analyze_recording(load_recording(paths, settings, progress), settings)
        if settings.maps:
            analysis = _with_maps(analysis, videos[0], progress)
    if profile:
        analysis = with_pressure(analysis, profile)
    if out is not None:
        save_analysis(analysis, Path(out))
    return analysis
