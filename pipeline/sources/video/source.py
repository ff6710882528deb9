"""A video file as a recording: one channel for each region."""

from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from camera import Region, VideoReader
from camera.coding import Coding
from evm.temporal import check_band
from pipeline.recording import CameraEvidence, Channel, Progress, Recording
from pipeline.settings import Settings
from pipeline.signals.core import too_short
from pipeline.signals.rhythm import MIN_STRETCH_S
from pipeline.sources.video.extract import SitePulse, color_pulses, motion_pulse
from pipeline.sources.video.scan import Scanner
from pipeline.sources.video.site import Site

_SLOWEST_FPS = 4.0
_DARK_LEVEL = 20
_UNEVEN_SHARE = 0.02
_TOO_DARK = "The region is too dark to show a pulse. Add steady light on the skin."

_RESTLESS = (
    f"The region never holds still for {MIN_STRETCH_S:g} s: what it shows keeps moving or changing. "
    "Choose a region of bare skin, and keep it still and in view."
)


def read_video(
    path: Path, settings: Settings, progress: Progress | None = None, *, latency_ms: float | None = None
) -> Recording:
    """Times count from the first frame or, given a camera's `latency_ms`, are the file's own less that."""
    with VideoReader(path) as video:
        if settings.band_hz and video.nominal_fps:
            check_band(settings.band_hz, video.nominal_fps)
        motion = settings.method == "motion"
        scanner = Scanner(settings.regions, motion=motion, pixel_aspect=float(video.pixel_aspect))
        for frame in video:
            scanner.add(frame)
            if progress:
                progress(frame.time_s, video.duration_s)
    recording = scanned_recording(scanner, settings, coding := video.coding())
    recording.inputs[0] = {"path": str(path)} | asdict(coding) | recording.inputs[0]
    recording.warnings[:0] = video.warnings
    if latency_ms is not None:
        shift_s = video.start_s - latency_ms / 1000
        recording.channels = [replace(channel, times_s=channel.times_s + shift_s) for channel in recording.channels]
    return recording


def scanned_recording(scanner: Scanner, settings: Settings, coding: Coding) -> Recording:
    """The channels of everything that `scanner` has seen."""
    times_s = scanner.times_s
    steps_s = np.diff(times_s)
    fps = 1 / float(np.median(steps_s)) if len(steps_s) else 0.0
    if settings.band_hz and fps:
        check_band(settings.band_hz, fps)
    scans = scanner.results()
    sites = [
        Site(name, scan, times_s, motion=scanner.motion)
        for name, scan in scans.items()
        if fps >= _SLOWEST_FPS and len(scan.frames) > 8 and np.ptp(times_s[scan.frames]) >= MIN_STRETCH_S
    ]
    facts = {
        "width_px": scanner.width,
        "height_px": scanner.height,
        "frames": len(times_s),
        "duration_s": round(float(np.ptp(times_s)) + (1 / fps if fps else 0), 3),
        "fps": round(len(steps_s) / float(steps_s.sum()), 3) if fps else None,
        "regions": {name: list(rect) for name, (rect, _) in scanner.still.regions.items()} if scanner.still else {},
    }
    if scanner.motion or not sites:
        pulses = [motion_pulse(site, scanner, settings.band_hz) for site in sites]
    else:
        pulses, mix = color_pulses(sites, settings.method, scanner, settings.band_hz)
        facts["color_mix_rgb"] = mix.round(3).tolist()
    channels = {
        site.name: _timed(site, pulse, scanner, settings, coding) for site, pulse in zip(sites, pulses, strict=True)
    }
    for region in scanner.regions:
        if region.name not in channels:
            reason = _why_unmeasured(region, region.name in scans, scanner, fps)
            channels[region.name] = Channel(region.name, "video", np.empty(0), np.empty(0), problem=reason)
    ordered = [channels[region.name] for region in scanner.regions]
    return Recording(ordered, [facts], _frame_rate_warnings(steps_s), stills=[scanner.still] if scanner.still else [])


def _timed(site: Site, pulse: SitePulse, scanner: Scanner, settings: Settings, coding: Coding) -> Channel:
    """The site's channel with each sample at the moment that its rows were exposed."""
    if pulse.beats is None:
        dark = not scanner.motion and site.mean_rgb()[1] < _DARK_LEVEL
        if dark:
            return replace(pulse.channel, problem=_TOO_DARK)
        return pulse.channel if site.longest_stretch_s >= MIN_STRETCH_S else replace(pulse.channel, problem=_RESTLESS)
    x_px, y_px = site.positions_px().T
    scanned = scanner.orientation.scan_fraction(x_px, y_px, scanner.width, scanner.height)
    times_s = pulse.channel.times_s + scanned * (settings.readout_ms or 0) / 1000
    pulse_levels = 0.0 if scanner.motion else site.band_passed(site.colors()[:, 1]).std() * site.mean_rgb()[1]
    evidence = CameraEvidence(
        float(scanned.mean()),
        1 / site.fps if settings.readout_ms is None else 0.0,
        *site.scan.probe.judge(pulse_levels, coding),
        pulse.shared_light,
    )
    rising = times_s > np.maximum.accumulate(np.r_[-np.inf, times_s[:-1]])
    return replace(pulse.channel, times_s=times_s[rising], values=pulse.channel.values[rising], camera=evidence)


def _why_unmeasured(region: Region, seen: bool, scanner: Scanner, fps: float) -> str:
    length_s = float(np.ptp(scanner.times_s))
    if length_s < MIN_STRETCH_S:
        return too_short(length_s)
    if fps < _SLOWEST_FPS:
        return f"At {fps:.2g} fps the video is too slow to show a pulse. Record at 15 fps or more; 30 is good."
    if seen:
        return _RESTLESS
    if region.rect is not None:
        return _TOO_DARK
    if scanner.follower.face_found:
        return f"The {region.name} lies outside the picture. Move the camera back, or use --roi NAME=X,Y,W,H."
    dark = scanner.still is not None and scanner.still.rgb.mean() < _DARK_LEVEL
    return (
        f"No face was found{', and the picture is very dark' if dark else ''}. Face the camera in good light, "
        "or set a region of skin by hand with --roi NAME=X,Y,W,H."
    )


def _frame_rate_warnings(steps_s: np.ndarray) -> list[str]:
    if not len(steps_s) or np.mean(np.abs(steps_s / np.median(steps_s) - 1) > 0.3) < _UNEVEN_SHARE:
        return []
    slow_s, fast_s = np.percentile(steps_s, [99, 1])
    return [
        f"The frame rate is uneven, from {1 / slow_s:.3g} to {1 / fast_s:.3g} fps (variable rate or dropped "
        "frames). Each frame's own time was used."
    ]
