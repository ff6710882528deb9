"""Any mix of input files as one recording, each placed on the first one's clock where that is known."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from camera import CameraError
from camera.container import holds_video
from pipeline.errors import InputError, NoSignal
from pipeline.recording import Progress, Recording
from pipeline.settings import Settings
from pipeline.sources.live.folder import MANIFEST, SavedRecording
from pipeline.sources.memory import Source, path_of
from pipeline.sources.placement import flash_times_s, marker_offset_s, marker_times_s, placement
from pipeline.sources.sensors.choosing import check_named_channels, file_channels, with_polarities
from pipeline.sources.sensors.file import distinct_names
from pipeline.sources.sensors.reading import SENSOR_SUFFIXES, read_sensor_file, wfdb_header
from pipeline.sources.sensors.text import is_binary
from pipeline.sources.video.source import read_video

_RESULT_FILES = (("summary.json", "report.html"), ("results.csv", "index.html"))
VIDEO_SUFFIXES = tuple(".mp4 .m4v .mov .mkv .avi .webm .ogv .mts .m2ts .ts .mpg .wmv .3gp .y4m".split())  # noqa: SIM905


def is_video(path: Path) -> bool:
    suffix = path.suffix.lower()
    if suffix in VIDEO_SUFFIXES or suffix in SENSOR_SUFFIXES or wfdb_header(path) or not path.is_file():
        return suffix in VIDEO_SUFFIXES
    with path.open("rb") as file:
        head = file.read(2000)
    return not head.startswith((b"\xff\xfe", b"\xfe\xff")) and is_binary(head) and holds_video(path)


def _read_sensors(source: Source, settings: Settings) -> tuple[Recording, list[str]]:
    file, path = read_sensor_file(source, settings), path_of(source)
    channels, notes = file_channels(file, path, settings)
    facts = {"path": str(path), "format": file.format, "read_as": "; ".join(file.notes)}
    facts |= {"start": file.start.isoformat()} if file.start else {}
    return Recording(channels, [facts], file.warnings, notes, file.start, marks_s=marker_times_s(file)), [
        signal.name for signal in file.signals
    ]


def _read_folder(path: Path, settings: Settings, progress: Progress | None) -> tuple[Recording, list[str]]:
    """A folder from `record`. What was set while recording holds unless `settings` say otherwise."""
    saved = SavedRecording(path)
    kept: dict[str, Any] = {
        name: getattr(settings, name) or saved.settings.get(name) or () for name in ("roi", "channel")
    }
    readout_ms = saved.settings.get("readout_ms") if settings.readout_ms is None else settings.readout_ms
    settings = replace(settings, readout_ms=readout_ms, **kept)
    whole = Recording([], start=saved.start, warnings=list(saved.warnings), phases=saved.phases, cuffs=saved.cuffs)
    files, latency_ms = saved.sensor_files(), saved.settings.get("latency_ms") or 0
    whole.marks_s = max(map(marker_times_s, files), key=len, default=np.empty(0))
    if saved.video_path and len(whole.marks_s) and (settings.sync or settings.sync_roi):
        flashes_s = flash_times_s(saved.video_path, settings, own_clock=True)
        latency_s, count = marker_offset_s(flashes_s, whole.marks_s, names=("The video", "The sensors"))
        latency_ms = 1000 * latency_s
        whole.notes.append(f"The camera's latency is {latency_ms:.0f} ms by {count} flashes, and was removed.")
    if saved.video_path:
        try:
            video = read_video(saved.video_path, settings, progress, latency_ms=latency_ms)
        except CameraError as error:
            if not saved.streams:
                raise
            whole.warnings.append(str(error))
        else:
            whole.channels, whole.inputs, whole.stills = video.channels, video.inputs, video.stills
            whole.warnings += video.warnings
            whole.notes += video.notes
    offered = []
    for file in files:
        channels, notes = file_channels(file, path, settings)
        whole.channels += channels
        whole.notes += notes
        whole.inputs.append({"path": str(path), "format": file.format, "read_as": "; ".join(file.notes)})
        offered += [signal.name for signal in file.signals]
    if not (whole.channels or (offered and settings.channel_kinds)):  # a wrong --channel gets its own message
        problem = "no channel with a heartbeat. Name one with --channel" if offered else "no samples"
        raise NoSignal(
            f"The recording in {path} holds {problem}." + " It ended before any device delivered." * (not offered)
        )
    return whole, offered


def load_recording(sources: Sequence[Source], settings: Settings, progress: Progress | None = None) -> Recording:
    paths = [path_of(source) for source in sources]
    if not paths:
        raise InputError("Give at least one video, sensor file or recording folder.")
    for name in settings.offsets_s:
        if not any(name == path.name or Path(name).resolve() == path.resolve() for path in paths[1:]):
            raise InputError(f"--offset names {name!r}, which is not one of the inputs after the first.")
    parts, offered = {}, []
    for index in sorted(range(len(paths)), key=lambda i: is_video(paths[i])):  # quick files first, to fail early
        if is_video(paths[index]):
            parts[index] = read_video(paths[index], settings, progress)
        elif paths[index].is_dir():
            parts[index], names = _read_folder(paths[index], settings, progress)
            offered += names
        else:
            parts[index], names = _read_sensors(sources[index], settings)
            offered += names
    whole = Recording([], start=parts[0].start)
    for index, path in enumerate(paths):
        part = parts[index]
        offset_s: float | None = 0.0
        if index:
            offset_s, how, doubtful = placement(part, path, parts[0], paths[0], settings)
            (whole.warnings if doubtful else whole.notes).append(f"{path.name} is {how}.")
        whole.channels += [
            replace(c, clock=str(path))
            if offset_s is None
            else replace(c, times_s=c.times_s + offset_s if offset_s else c.times_s)
            for c in part.channels
        ]
        whole.maps = whole.maps or part.maps
        for name in ("inputs", "warnings", "notes", "stills", "phases", "cuffs"):
            getattr(whole, name).extend(getattr(part, name))
    check_named_channels(whole.channels, settings, offered)
    _order_and_name(whole, list(settings.channel_kinds))
    whole.channels = with_polarities(whole.channels, settings)
    return whole


def _order_and_name(recording: Recording, wanted: list[str]) -> None:
    chosen = [index for index, channel in enumerate(recording.channels) if channel.name in wanted]
    ordered = sorted((recording.channels[index] for index in chosen), key=lambda channel: wanted.index(channel.name))
    for index, channel in zip(chosen, ordered, strict=True):
        recording.channels[index] = channel
    names = distinct_names([channel.name for channel in recording.channels])
    recording.channels = [replace(c, name=name) for c, name in zip(recording.channels, names, strict=True)]


def recordings_in(folder: Path, *, depth: int = 8) -> Iterator[Path]:
    """The videos, sensor files and recording folders under `folder`, but not hidden files or pulselag's results."""
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError:
        return
    for path in paths:
        if not path.is_dir():
            if path.suffix.lower() in VIDEO_SUFFIXES + SENSOR_SUFFIXES and not wfdb_header(path):
                yield path
        elif (path / MANIFEST).is_file():
            yield path
        elif (
            depth
            and not path.is_symlink()
            and not any((path / a).is_file() and (path / b).is_file() for a, b in _RESULT_FILES)
        ):
            yield from recordings_in(path, depth=depth - 1)
