"""A video file as a recording: scan its regions, look for further skin, and scan that."""

from dataclasses import asdict, replace
from pathlib import Path

from camera import Region, VideoReader
from evm.temporal import check_band
from pipeline.recording import Progress, Recording
from pipeline.settings import Settings
from pipeline.sources.video.assembling import clip_of, filmed_by, recording_of, sites_of
from pipeline.sources.video.extract import Reading, read_colors
from pipeline.sources.video.finding import Search
from pipeline.sources.video.footage import Filmed
from pipeline.sources.video.maps import pulse_maps
from pipeline.sources.video.scan import Scanner
from pipeline.sources.video.survey import Survey

_MAP_READOUT_UNKNOWN = (
    "The arrival map is not corrected for a rolling shutter, and may tilt by up to one frame's time across the "
    "picture. Give --readout-ms."
)


def _scanned(
    path: Path, regions: list[Region], settings: Settings, progress: Progress | None, *, surveyed: bool = False
) -> tuple[Scanner, Survey, VideoReader]:
    """One pass over the file."""
    with VideoReader(path) as video:
        slowdown, survey = video.slowdown(settings.capture_fps), Survey()
        if settings.band_hz and video.nominal_fps:
            check_band(settings.band_hz, video.nominal_fps * slowdown)
        scanner = Scanner(regions, motion=settings.method == "motion", pixel_aspect=float(video.pixel_aspect))
        for number, frame in enumerate(video):
            if progress:
                progress(frame.time_s, video.duration_s)
            frame.time_s, had_face = frame.time_s / slowdown, scanner.follower.face
            scanner.add(frame)
            if surveyed:
                survey = Survey() if scanner.follower.face and not had_face else survey  # start when the person comes
                survey.add(number, frame)
    return scanner, survey, video


def read_video(
    path: Path, settings: Settings, progress: Progress | None = None, *, latency_ms: float | None = None
) -> Recording:
    """Times count from the first frame or, given a camera's `latency_ms`, are the file's own less that."""
    search = Search(settings)
    scanner, survey, video = _scanned(
        path, search.first_regions, settings, progress, surveyed=search.needed or settings.maps
    )
    clip, face = clip_of(scanner, video.coding()), scanner.follower.face
    filmed = filmed_by(scanner, clip, settings)
    reading, surveyed = filmed.read(), survey.finish(clip)
    found = search.found(survey, filmed.sites, reading, face) if search.needed and surveyed else []
    shown = search.shown(found, face)
    sites = [site for site in filmed.sites if site.name in [region.name for region in shown]]
    if found:
        more = _scanned(path, found, settings, progress)[0]
        scanner.take(more)
        sites += sites_of(more, clip_of(scanner, clip.coding))
    if sites != filmed.sites:
        filmed = replace(filmed, sites=sites)
        reading = filmed.read()
    recording = recording_of(scanner, filmed, reading, shown)
    if not settings.roi and any(channel.problem is None for channel in recording.channels):
        recording.channels = [c for c in recording.channels if c.problem is None or c.name == "face"]
    recording.inputs[0] = {"path": str(path)} | asdict(clip.coding) | recording.inputs[0]  # type: ignore[arg-type]
    recording.warnings[:0] = video.warnings
    if (slowdown := video.slowdown(settings.capture_fps)) != 1:
        recording.notes.append(
            f"{path.name} plays {slowdown:.3g} times slower than it was filmed; times are real ones."
        )
    if settings.maps:
        _add_maps(recording, path, survey if surveyed else None, filmed, reading)
    if latency_ms is not None:
        shift_s = video.start_s - latency_ms / 1000
        recording.channels = [replace(channel, times_s=channel.times_s + shift_s) for channel in recording.channels]
    return recording


def _add_maps(recording: Recording, path: Path, survey: Survey | None, filmed: Filmed, reading: Reading | None) -> None:
    """Against the first site with a pulse or, failing that, the whole picture."""
    sites, settings = filmed.sites, filmed.settings
    if survey and not (reading and reading.is_pulse):
        sites = [survey.site]
        reading = read_colors(sites, "auto", settings.band_hz)
    if not (survey and reading and reading.phase and reading.is_pulse):
        recording.warnings.append("There are no maps, since no pulse was found to map.")
        return
    first = reading.pulsing(sites)[0]
    recording.maps = pulse_maps(path, survey, first, reading.mix, reading.phase, settings.readout_ms or 0)
    recording.warnings += [_MAP_READOUT_UNKNOWN] * (settings.readout_ms is None)
