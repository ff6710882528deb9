"""The camera's transit time against that of contact sensors, beat by beat."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pipeline.analysis.stages import Analysis, analyze_recording
from pipeline.errors import InputError
from pipeline.files import plain
from pipeline.recording import PULSE_KINDS, Channel, Recording
from pipeline.settings import Settings
from pipeline.signals.beats import ChannelBeats
from pipeline.signals.pairing import nearest_within, picked
from pipeline.timing.intervals import Interval
from pipeline.timing.rhythm_match import ClockMap, match_rhythms
from pipeline.timing.statistics import agreement, margin_of_mean, robust_sd

_FIELDS = (
    "camera_ms",
    "sensor_ms",
    "bias_ms",
    "bias_ci95_ms",
    "limits_ms",
    "r",
    "offset_s",
    "drift_ppm",
    "drift_margin_ppm",
    "reason",
)


@dataclass(frozen=True, eq=False)
class Compared:
    camera: Analysis
    sensor: Analysis
    agreement: dict[str, Any]
    pairs: pd.DataFrame  # time_s on the video's clock, camera_ptt_ms, sensor_ptt_ms
    clock: ClockMap | None

    def __repr__(self) -> str:
        shown = ("camera_ms", "sensor_ms", "bias_ms", "bias_ci95_ms", "beats", "reason")
        return f"Compared({plain({name: self.agreement[name] for name in shown})})"

    @property
    def sites(self) -> list[tuple[ChannelBeats, ChannelBeats]]:
        """Each region with its sensor."""
        return list(zip(_sites(self.camera), _sites(self.sensor), strict=True))

    def summary(self) -> dict[str, Any]:
        camera, sensor = self.camera.summary(), self.sensor.summary()
        sides = {
            side: {
                "heart_rate_bpm": found["heart_rate_bpm"],
                "wrist_ratios": {n: s["wrist_ratios"] for n, s in found["shape"].items()},
            }
            for side, found in (("camera", camera), ("sensor", sensor))
        }
        warnings = list(dict.fromkeys(camera["warnings"] + sensor["warnings"]))
        return plain(camera | {"agreement": self.agreement | sides, "sensor": sensor, "warnings": warnings})


def _sites(analysis: Analysis) -> list[ChannelBeats]:
    return list(analysis.channels.values())[:2]


def _jitter_s(analysis: Analysis) -> float:
    """The noise of one beat's time, from how the two sites' differ."""
    first, second = (found.beats for found in _sites(analysis))
    partner = nearest_within(first.times_s + (analysis.intervals[0].ms or 0) / 1000, second.times_s, 0.15)
    return float(robust_sd((picked(second.times_s, partner) - first.times_s)[partner >= 0]))


def _pairs(camera: Analysis, sensor: Analysis, clock: ClockMap) -> pd.DataFrame:
    ours_s, theirs_s = (_sites(side)[0].beats.times_s for side in (camera, sensor))
    partner = nearest_within(ours_s, clock.offset_s + clock.scale * theirs_s, 0.35 * float(np.median(np.diff(ours_s))))
    sensor_ms = clock.scale * picked(sensor.intervals[0].per_beat_ms, partner)
    return pd.DataFrame(
        {"time_s": ours_s, "camera_ptt_ms": camera.intervals[0].per_beat_ms, "sensor_ptt_ms": sensor_ms}
    ).dropna()


def _systematic_ms(ptt: Interval) -> float:
    """The part of a PTT's margin that its scatter does not explain."""
    return max(ptt.margin_ms - margin_of_mean(ptt.per_beat_ms[np.isfinite(ptt.per_beat_ms)]), 0)


def compare_analyses(camera: Analysis, sensor: Analysis, *, clock: ClockMap | None = None) -> Compared:
    """Each analysis has its two sites first. With no `clock`, the rhythm finds one."""
    ours, theirs = camera.intervals[0], sensor.intervals[0]
    found: dict[str, Any] = dict.fromkeys(_FIELDS) | {
        "camera_ms": ours.ms,
        "sensor_ms": theirs.ms,
        "beats": 0,
    }
    found["reason"] = next(
        (
            f"The {side} gives no PTT. {ptt.reason}"
            for side, ptt in (("camera", ours), ("sensor", theirs))
            if ptt.reason
        ),
        None,
    )
    pairs = pd.DataFrame(columns=["time_s", "camera_ptt_ms", "sensor_ptt_ms"])
    if found["reason"] is None and clock is None:
        match = match_rhythms(
            _sites(camera)[0].beats,
            _sites(sensor)[0].beats,
            float(np.hypot(_jitter_s(camera), _jitter_s(sensor))),
        )
        clock, found["reason"] = (None, match) if isinstance(match, str) else (match, None)
    if clock and found["reason"] is None:
        pairs = _pairs(camera, sensor, clock)
        camera_ms, sensor_ms = pairs.camera_ptt_ms.to_numpy(), pairs.sensor_ptt_ms.to_numpy()
        if (agreed := agreement(camera_ms, sensor_ms)) is None:
            found["reason"] = (
                "Under three good beats are in both files. Check that they overlap in time, and any --offset."
            )
        else:
            margin_ms = margin_of_mean(camera_ms - sensor_ms) + _systematic_ms(ours)
            start_s = min(channel.times_s[0] for channel in sensor.recording.channels)
            found |= {
                "camera_ms": round(camera_ms.mean(), 2),
                "sensor_ms": round(sensor_ms.mean(), 2),
                "bias_ms": agreed.bias,
                "bias_ci95_ms": (round(agreed.bias - margin_ms, 2), round(agreed.bias + margin_ms, 2)),
                "limits_ms": agreed.limits,
                "r": agreed.r,
                "beats": agreed.count,
                "offset_s": round(clock.offset_s + clock.scale * start_s, 3),
                "drift_ppm": round(1e6 * (clock.scale - 1)),
                "drift_margin_ppm": round(1e6 * clock.scale_margin),
            }
    return Compared(camera, sensor, found, pairs, clock)


def _paired_sites(regions: list[Channel], sensors: list[Channel]) -> list[Channel]:
    """The sensor for each of the two regions: by name, else by order."""
    named = [next((s for s in sensors if region.name.casefold() in s.name.casefold()), None) for region in regions]
    if named[0] is named[1]:
        named = [None, None]
    spare = iter(sensor for sensor in sensors if sensor not in named)
    return [sensor or next(spare) for sensor in named]


def compare_recording(recording: Recording, settings: Settings, *, one_clock: bool) -> Compared:
    """Its first two regions against their sensors. Without `one_clock`, the rhythm pairs their beats."""
    regions = [channel for channel in recording.channels if channel.kind == "video"][:2]
    contacts = [channel for channel in recording.channels if channel.kind in PULSE_KINDS and channel not in regions]
    if len(regions) < 2 or len(contacts) < 2:
        raise InputError(
            f"Two regions and two pulse sensors are needed, and there are {len(regions)} and {len(contacts)}. "
            "Set them with --roi and --channel."
        )
    contacts = _paired_sites(regions, contacts)
    camera, sensor = (analyze_recording(replace(recording, channels=side), settings) for side in (regions, contacts))
    return compare_analyses(camera, sensor, clock=ClockMap(0.0, 1.0) if one_clock else None)
