"""A recording to its beats, heart rate and intervals."""

from dataclasses import asdict, dataclass, replace
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from calibration.profile import stamp
from pipeline.cell_traces import CellTraces
from pipeline.files import plain
from pipeline.recording import Channel, PulseMaps, Recording
from pipeline.settings import Settings
from pipeline.signals.beats import ChannelBeats
from pipeline.signals.core import find_beats
from pipeline.signals.phase import CardiacPhase
from pipeline.signals.shape import Shape, average_beat
from pipeline.threads import starting
from pipeline.timing.bcg_validation import compare_bcgs, waves_in_place_percent
from pipeline.timing.beat_table import beat_table
from pipeline.timing.heart_rate import heart_rate_bpm, heart_rate_trend
from pipeline.timing.hrv import interval_agreement, variability
from pipeline.timing.intervals import Interval
from pipeline.timing.network import Timing, best_ecg, time_channels

SUMMARY_FORMAT = 1
_RATES_DIFFER_SHARE = 0.1
_TREND_STEP_S = 2.0
_SLOW_BPM = 45
_LONG_SAMPLES = 1_000_000
_SURE_LOG_ODDS = 1.5  # the artifacts that pass the classifier in benchmarks/video stay under this


@dataclass(frozen=True, eq=False)
class Analysis:
    """Everything measured in a recording. `summary()` is the content of summary.json."""

    recording: Recording
    settings: Settings
    channels: dict[str, ChannelBeats]
    intervals: list[Interval]
    beats: pd.DataFrame
    warnings: list[str]
    shapes: dict[str, Shape]
    comparisons: dict[str, Any]
    maps: PulseMaps | None = None
    pressure: dict[str, Any] | None = None

    @property
    def surest_channel(self) -> ChannelBeats | None:
        """The channel whose heart rate stands for the recording: an ECG, or else the one with most good beats."""
        beating = [found for found in self.channels.values() if found.reason is None]
        return best_ecg(beating) or max(beating, key=_good_seconds, default=None)

    @property
    def heart_rate_bpm(self) -> float | None:
        return _rate_fields(self.surest_channel)["heart_rate_bpm"]

    @property
    def reason(self) -> str | None:
        """Why there is no heart rate."""
        if self.surest_channel is not None:
            return None
        return " ".join(dict.fromkeys(found.reason or "" for found in self.channels.values()))

    def __repr__(self) -> str:
        return f"Analysis(heart_rate_bpm={self.heart_rate_bpm}, channels={list(self.channels)})"

    def summary(self) -> dict[str, Any]:
        surest = self.surest_channel
        summary = {
            "format": SUMMARY_FORMAT,
            **_rate_fields(surest),
            "reason": self.reason,
            "channels": {name: _channel_summary(found) for name, found in self.channels.items()},
            "intervals": [interval.summary() for interval in self.intervals],
            "warnings": self.warnings,
            "notes": self.recording.notes,
            "hrv": {name: variability(found.beats) for name, found in self.channels.items() if not found.reason},
            "shape": {name: shape.measures for name, shape in self.shapes.items()},
            **self.comparisons,
            "heart_rate_over_time": _trend(surest) if surest else None,
            "pressure": self.pressure,
            "start": stamp(start) if (start := self.recording.start) and start.year > 1 else None,
            "version": version("pulselag"),
            "inputs": self.recording.inputs,
            "settings": asdict(self.settings),
        }
        return plain(summary)


def _good_seconds(found: ChannelBeats) -> float:
    worth = {"good": 1.0, "faint": 0.5}
    return sum((stretch.end_s - stretch.start_s) * worth.get(stretch.quality, 0) for stretch in found.stretches)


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
        **found.channel.facts,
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


def _slow_motion_hint(found: list[ChannelBeats]) -> list[str]:
    rates = [rate.value for item in found if item.channel.kind == "video" and (rate := heart_rate_bpm(item.beats))]
    if not rates or max(rates) >= _SLOW_BPM:
        return []
    return [
        f"{max(rates):.0f} bpm is slow. If the clip is in slow motion, give --capture-fps, the rate it was filmed at."
    ]


def _slight_evidence(found: list[ChannelBeats]) -> list[str]:
    facts = [item.channel.facts for item in found if item.reason is None]
    if max((each.get("pulse_log_odds", np.inf) for each in facts), default=np.inf) >= _SURE_LOG_ODDS:
        return []
    slight = "The evidence that this rhythm is a pulse is slight"
    if all(each.get("fingertip") for each in facts):
        return [f"{slight}. Check the rate by hand, or record for 30 s with the finger resting lightly on the lens."]
    return [
        f"{slight}: in compressed video, a flickering lamp can look the same. Check the rate by hand, or film in "
        "daylight with some wall in the frame."
    ]


def analyze_recording(recording: Recording, settings: Settings | None = None) -> Analysis:
    """Find the beats of every channel and time them against one another."""
    settings = settings or Settings()
    return analyze_beats(recording, settings, find_all_beats(recording, settings))


def find_all_beats(recording: Recording, settings: Settings) -> list[ChannelBeats]:
    """Each channel's beats. The ECGs go first, since the best of them guides any BCG or SCG on its clock."""

    def guided(channel: Channel) -> ChannelBeats:
        ecg = best_ecg([each.result() for each in ecgs.values()]) if channel.kind in ("bcg", "scg") else None
        guide = ecg.beats if ecg and ecg.channel.clock == channel.clock else None
        return find_beats(channel, band_hz=settings.band_hz, ecg=guide)

    with starting(at_once=any(len(c.values) > _LONG_SAMPLES for c in recording.channels)) as start:
        ecgs = {c.name: start(find_beats, c) for c in recording.channels if c.kind == "ecg"}
        others = sorted((c for c in recording.channels if c.kind != "ecg"), key=lambda c: c.kind in ("bcg", "scg"))
        finding = ecgs | {c.name: start(guided, c) for c in others}
        found = {c.name: finding[c.name].result() for c in recording.channels}
    for traces in dict.fromkeys(channel.cell_traces for channel in recording.channels if channel.cell_traces):
        found |= _with_a_sensors_phase(traces, list(found.values()), settings)
    return [found[channel.name] for channel in recording.channels]


def _with_a_sensors_phase(traces: CellTraces, found: list[ChannelBeats], settings: Settings) -> dict[str, ChannelBeats]:
    """A video's sites, estimated with the cardiac phase of a sensor on their clock, if more of them then pulse."""
    sites = [item for item in found if item.channel.cell_traces is traces]
    first = sites[0].channel
    sensors = [f for f in found if f.channel.kind != "video" and f.channel.clock == first.clock and not f.reason]
    sensor = best_ecg(sensors) or max(sensors, key=_good_seconds, default=None)
    if sensor is None or not any(site.reason for site in sites):
        return {}
    from pipeline.rppg.estimator import estimate_channels  # a recording of sensors alone never needs it

    sensor_phase = CardiacPhase.of_beats(sensor.beats)
    phase = CardiacPhase.sampled(lambda at_s: sensor_phase.at(at_s + first.offset_s), *traces.times_s[[0, -1]])
    if phase is None:
        return {}
    estimated = {channel.region: channel for channel in estimate_channels(traces, settings, phase=phase).channels}
    again = {}
    for old in (site.channel for site in sites):
        channel = replace(estimated[old.region].shifted(old.offset_s), name=old.name, clock=old.clock)
        again[old.name] = find_beats(channel, band_hz=settings.band_hz)
    if sum(not site.reason for site in again.values()) > sum(not site.reason for site in sites):
        return again
    return {}


def analyze_beats(recording: Recording, settings: Settings, found: list[ChannelBeats]) -> Analysis:
    timing = time_channels(found, distance_cm=settings.distance_cm)
    warnings = [
        *recording.warnings,
        *(warning for item in found for warning in item.warnings),
        *timing.warnings,
    ]
    shapes = {item.channel.name: shape for item in found if (shape := average_beat(item))}
    table = beat_table(found, timing.lead, timing.lags_s, timing.intervals)
    for name, shape in shapes.items():
        if shape.gu_over_time and name in timing.lags_s:
            times_s, parameters = shape.gu_over_time
            nearest = np.searchsorted((times_s[1:] + times_s[:-1]) / 2, table.time_s.to_numpy(float))
            table = table.assign(**{f"{name}_{key}": values[nearest] for key, values in parameters.items()})
    if recording.phases:
        starts_s, names = zip(*recording.phases, strict=True)
        table["phase"] = np.array(["", *names])[np.searchsorted(starts_s, table.time_s.to_numpy(float))]
    channels = {item.channel.name: item for item in found}
    warnings += _disagreements(found) + _slow_motion_hint(found) + _slight_evidence(found)
    return Analysis(
        recording, settings, channels, timing.intervals, table, warnings, shapes, _comparisons(found, timing)
    )


def _comparisons(found: list[ChannelBeats], timing: Timing) -> dict[str, Any]:
    """Summary fields that set channels beside one another."""
    lead, lags_s = timing.lead, timing.lags_s
    paired = [item for item in found if item.channel.name in lags_s]
    bcgs = [item for item in paired if item.channel.kind == "bcg"]
    if lead is None:
        return {"hrv_agreement": [], "bcg_comparisons": [], "bcg_waves_in_place_percent": {}}
    return {
        "hrv_agreement": [
            {"from": lead.channel.name, "to": item.channel.name} | match
            for item in paired
            if item is not lead and (match := interval_agreement(lead.beats, item.beats, lags_s[item.channel.name]))
        ],
        "bcg_comparisons": [
            compare_bcgs(bcgs[0], item, lags_s[item.channel.name] - lags_s[bcgs[0].channel.name]) for item in bcgs[1:]
        ],
        "bcg_waves_in_place_percent": {
            item.channel.name: waves_in_place_percent(item, lead, lags_s[item.channel.name])
            for item in bcgs
            if lead.channel.kind == "ecg"
        },
    }
