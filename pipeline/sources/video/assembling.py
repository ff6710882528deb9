"""What a scanner has seen, as sites and then as a recording."""

from dataclasses import replace

import numpy as np

from camera import Region
from camera.coding import Coding
from evm.temporal import check_band
from pipeline.recording import Recording
from pipeline.settings import Settings
from pipeline.signals.core import too_short
from pipeline.signals.rhythm import MIN_STRETCH_S
from pipeline.sources.video.channels import REASONS, unmeasured
from pipeline.sources.video.extract import Reading
from pipeline.sources.video.footage import Filmed
from pipeline.sources.video.scan import Scanner
from pipeline.sources.video.site import Clip, Site

_SLOWEST_FPS = 4.0
_DARK_LEVEL = 20
_UNEVEN_SHARE = 0.02
_RESTLESS = (
    f"The region never holds still for {MIN_STRETCH_S:g} s: what it shows keeps moving or changing. "
    "Choose a region of bare skin, and keep it still and in view."
)


def clip_of(scanner: Scanner, coding: Coding | None) -> Clip:
    behind = scanner.background
    facts = (behind.may_be_skin, behind.grey) if behind else (False, False)
    key_times_s = scanner.key_times_s if coding and coding.reuses_frames else np.empty(0)
    return Clip(scanner.times_s, coding, key_times_s, scanner.background_rgb, *facts)


def _fps(times_s: np.ndarray) -> float:
    return 1 / float(np.median(np.diff(times_s))) if len(times_s) > 1 else 0.0


def sites_of(scanner: Scanner, clip: Clip) -> list[Site]:
    scans = scanner.results() if _fps(clip.times_s) >= _SLOWEST_FPS else {}
    sites = [Site(name, scan, clip) for name, scan in scans.items() if len(scan.frames) > 8]
    return [site for site in sites if site.longest_stretch_s >= 0.98 * MIN_STRETCH_S]


def filmed_by(scanner: Scanner, clip: Clip, settings: Settings) -> Filmed:
    if settings.band_hz and (fps := _fps(clip.times_s)):
        check_band(settings.band_hz, fps)
    orientation, size_px = scanner.orientation, (scanner.width, scanner.height)
    return Filmed(sites_of(scanner, clip), settings, lambda at: orientation.scan_fraction(at.real, at.imag, *size_px))


def recording_of(scanner: Scanner, filmed: Filmed, reading: Reading | None, regions: list[Region]) -> Recording:
    times_s, names, still = scanner.times_s, [region.name for region in regions], scanner.still
    steps_s, fps = np.diff(times_s), _fps(times_s)
    assert still is not None
    still = replace(still, regions={name: still.regions[name] for name in names if name in still.regions})
    facts = {
        "width_px": scanner.width,
        "height_px": scanner.height,
        "frames": len(times_s),
        "duration_s": round(float(np.ptp(times_s)) + (1 / fps if fps else 0), 3),
        "fps": round(len(steps_s) / float(steps_s.sum()), 3) if fps else None,
        "regions": {name: list(rect) for name, (rect, _) in still.regions.items()},
    } | ({"color_mix_rgb": reading.mix.round(3).tolist()} if reading else {})
    channels = {channel.name: channel for channel in filmed.channels(reading)}
    for region in regions:
        if region.name not in channels:
            channels[region.name] = unmeasured(
                region.name, *_why_unmeasured(region, region.name in still.regions, scanner, fps)
            )
    return Recording([channels[name] for name in names], [facts], _frame_rate_warnings(steps_s), stills=[still])


def _why_unmeasured(region: Region, seen: bool, scanner: Scanner, fps: float) -> tuple[str, str]:
    """The cause in a word, and the reason."""
    length_s = float(np.ptp(scanner.times_s))
    if length_s < MIN_STRETCH_S:
        return "short", too_short(length_s)
    if fps < _SLOWEST_FPS:
        return "slow", f"At {fps:.2g} fps the video is too slow to show a pulse. Record at 15 fps or more; 30 is good."
    if seen:
        return "movement", _RESTLESS
    if region.rect is not None:
        return "dark", REASONS["dark"]
    by_hand = "or set a region of skin by hand with --roi NAME=X,Y,W,H."
    if not region.is_face_part:
        return (
            "noise",
            f"No {region.name} was found by its pulse in the first 30 s. Hold it still and well lit, {by_hand}",
        )
    if scanner.follower.face:
        return "outside", f"The {region.name} lies outside the picture. Move the camera back, {by_hand}"
    if scanner.still is not None and scanner.still.rgb.mean() < _DARK_LEVEL:
        return "dark", f"No face was found, and the picture is very dark. Face the camera in good light, {by_hand}"
    return "noise", (
        "No face was found, and no skin pulses in the first 30 s. Give --capture-fps for slow motion. "
        f"Face the camera in good light, {by_hand}"
    )


def _frame_rate_warnings(steps_s: np.ndarray) -> list[str]:
    if not len(steps_s) or np.mean(np.abs(steps_s / np.median(steps_s) - 1) > 0.3) < _UNEVEN_SHARE:
        return []
    slow_s, fast_s = np.percentile(steps_s, [99, 1])
    return [
        f"The frame rate is uneven, from {1 / slow_s:.3g} to {1 / fast_s:.3g} fps (variable rate or dropped "
        "frames). Each frame's own time was used."
    ]
