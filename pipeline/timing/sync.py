"""Join two clocks by flashes or markers that both saw."""

import re
from pathlib import Path

import numpy as np

from camera import Rect, VideoReader, parse_region
from pipeline.errors import InputError
from pipeline.sensors.file import SensorFile
from pipeline.timing.pairing import nearest_within, picked

_MARKER_NAME = re.compile(r"sync|flash|mark|trig|(?<![a-z])led", re.I)
_REACH_S = 0.06
_MAX_MARKS = 100


def rising_edges_s(times_s: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """When a two-level signal crosses half way up, between samples."""
    levels = np.nan_to_num(levels)
    low, high = np.median(levels), levels.max()
    if high - low <= 8 * np.median(np.abs(levels - low)):
        return np.empty(0)
    half = (low + high) / 2
    before = np.flatnonzero((levels[:-1] < half) & (levels[1:] >= half))
    return times_s[before] + (half - levels[before]) / np.diff(levels)[before] * np.diff(times_s)[before]


def marker_times_s(file: SensorFile) -> np.ndarray:
    marker = next((signal for signal in file.signals if _MARKER_NAME.search(signal.name)), None)
    return np.empty(0) if marker is None or marker.times_s is None else rising_edges_s(marker.times_s, marker.values)


def flash_times_s(path: Path, roi: str | None, *, own_clock: bool = False) -> np.ndarray:
    """From the first frame or, with `own_clock`, by the file's stamps."""
    with VideoReader(path) as video:
        region = parse_region(roi) if roi else None
        if region:
            region.check_inside(video.width, video.height)
        rect = (region and region.rect) or Rect(0, 0, video.width, video.height)
        times_s, levels = np.array([(frame.time_s, frame.plane(0, rect).mean()) for frame in video]).T
    return rising_edges_s(times_s + own_clock * video.start_s, levels)


def marker_offset_s(first_s: np.ndarray, second_s: np.ndarray, *, names: tuple[str, str]) -> tuple[float, int]:
    """What to add to the second clock, and how many marks agree on it."""
    for marks_s, name in zip((first_s, second_s), names, strict=True):
        if not len(marks_s):
            raise InputError(
                f"{name} shows no sync mark. A table needs a column named sync, marker or flash; for a video, "
                "give --sync-roi around the light."
            )
    first_s, second_s = first_s[:_MAX_MARKS], second_s[:_MAX_MARKS]
    offsets_s = np.sort(np.subtract.outer(first_s, second_s).ravel())
    votes = np.searchsorted(offsets_s, offsets_s + _REACH_S) - np.searchsorted(offsets_s, offsets_s - _REACH_S)
    best_s = offsets_s[votes == votes.max()]
    if np.ptp(best_s) > 2 * _REACH_S:
        raise InputError("The sync marks line up in more than one way. Use unevenly spaced flashes, or give --offset.")
    gaps_s = first_s - picked(second_s, nearest_within(first_s - best_s[0], second_s, _REACH_S))
    return float(np.nanmean(gaps_s)), int(np.isfinite(gaps_s).sum())
