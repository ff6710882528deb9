"""A recording to its beats, heart rate and intervals."""

from dataclasses import asdict, dataclass
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from pipeline.recording import PULSE_KINDS, PulseMaps, Recording
from pipeline.settings import Settings
from pipeline.signals.beats import ChannelBeats
from pipeline.signals.core import find_beats
from pipeline.timing.beat_table import beat_table
from pipeline.timing.heart_rate import heart_rate_bpm, heart_rate_trend
from pipeline.timing.intervals import Interval
from pipeline.timing.transit import measure_transit

SUMMARY_FORMAT = 1
_RATES_DIFFER_SHARE = 0.1
_TREND_STEP_S = 2.0


@dataclass(frozen=True, eq=False)
class Analysis:
    """Everything measured in a recording. `summary()` is the content of summary.json."""

    recording: Recording
    settings: Settings
    channels: dict[str, ChannelBeats]
    intervals: list[Interval]
    beats: pd.DataFrame
    warnings: list[str]
    maps: PulseMaps | None = None

    @property
    def surest_channel(self) -> ChannelBeats | None:
        """The channel whose heart rate stands for the recording: an ECG, or else the one with most good beats."""
        beating = [found for found in self.channels.values() if found.reason is None]
        return max(
            beating, key=lambda found: (found.channel.kind == "ecg", _good_seconds(found)), default=None
        )

    @property
    def heart_rate_bpm(self) -> float | None:
        return _rate_fields(self.surest_channel)["heart_rate_bpm"]

    @property
    def reason(self) -> str | None:
        """Why there is no heart rate."""
        if self.surest_channel is not None:
            return None
        return " ".join(dict.fromkeys(found.reason or "" for found in self.channels.values()))

    def summary(self) -> dict[str, Any]:
        surest = self.surest_channel
        return {
            "format": SUMMARY_FORMAT,
            **_rate_fields(surest),
            "reason": self.reason,
            "channels": {name: _channel_summary(found) for name, found in self.channels.items()},
            "intervals": [interval.summary() for interval in self.intervals],
            "warnings": self.warnings,
            "notes": self.recording.notes,
            "heart_rate_over_time": _trend(surest) if surest else None,
            "version": version("pulselag"),
            "inputs": self.recording.inputs,
            "settings": asdict(self.settings),
        }


def _good_seconds(found: ChannelBeats) -> float:
    return sum(stretch.end_s - stretch.start_s for stretch in found.stretches if stretch.quality == "good")


def _rate_fields(found: ChannelBeats | None) -> dict[str, Any]:
    rate = heart_rate_bpm(found.beats) if found else None
    if rate is None:
        return {"heart_rate_bpm": None, "heart_rate_ci95_bpm": None}
    bounds_bpm = [round(rate.value + side * rate.margin, 2) for side in (-1, 1)]
    return {"heart_rate_bpm": round(rate.value, 2), "heart_rate_ci95_bpm": bounds_bpm}


def _channel_summary(found: ChannelBeats) -> dict[str, Any]:
    return {
        "kind": found.channel.kind,
        **_rate_fields(found),
        "beats": len(found.beats),
        "reason": found.reason,
        "good_beats": int(found.beats.good.sum()),
        "stretches": [asdict(stretch) for stretch in found.stretches],
        **found.details,
    }


def _trend(found: ChannelBeats) -> dict[str, list[float]]:
    times_s, rates_bpm = heart_rate_trend(found.beats)
    first = np.unique(times_s // _TREND_STEP_S, return_index=True)[1]
    return {"time_s": times_s[first].round(2).tolist(), "bpm": rates_bpm[first].round(1).tolist()}


def _disagreements(found: list[ChannelBeats]) -> list[str]:
    rates = {item.channel.name: rate.value for item in found if (rate := heart_rate_bpm(item.beats))}
    if not rates or max(rates.values()) < (1 + _RATES_DIFFER_SHARE) * min(rates.values()):
        return []
    listed = ", ".join(f"{name} {rate:.0f}" for name, rate in rates.items())
    return [f"The channels disagree on the heart rate ({listed} bpm). Look at their waveforms in the report."]


def analyze_recording(recording: Recording, settings: Settings | None = None) -> Analysis:
    """Find the beats of every channel and time them against one another."""
    settings = settings or Settings()
    found = [find_beats(channel, band_hz=settings.band_hz) for channel in recording.channels]
    warnings = [*recording.warnings, *(warning for item in found for warning in item.warnings)]
    pulses = [item for item in found if item.channel.kind in PULSE_KINDS]
    lead = next((item for item in pulses if item.reason is None), None)
    lags_s = {lead.channel.name: 0.0} if lead else {}
    intervals: list[Interval] = []
    for later in pulses[1:]:
        transit = measure_transit(pulses[0], later, distance_cm=settings.distance_cm)
        intervals += transit.intervals
        warnings += transit.warnings
        if transit.lag_s is not None:
            lags_s[later.channel.name] = transit.lag_s
    if settings.distance_cm and len(pulses) < 2:
        warnings.append("--distance-cm was not used: pulse wave velocity needs two pulse channels.")
    table = beat_table(found, lead, lags_s, intervals)
    channels = {item.channel.name: item for item in found}
    return Analysis(recording, settings, channels, intervals, table, warnings + _disagreements(found))
