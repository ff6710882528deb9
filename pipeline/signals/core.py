"""The one path from a channel of any kind to its beats."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pipeline.options import HEART_BAND_HZ
from pipeline.recording import PULSE_KINDS, Channel
from pipeline.signals import cleaning
from pipeline.signals.beats import Beats, ChannelBeats, Stretch
from pipeline.signals.ecg import find_ecg_beats, is_inverted, qrs_width_ms
from pipeline.signals.mechanical import find_mechanical_beats
from pipeline.signals.pacing import are_distinct, is_overtone, keep_to, paced_beats
from pipeline.signals.phase import HeartPhase, find_phase
from pipeline.signals.pieces import Piece, Stitched, beats_by_piece, pieces
from pipeline.signals.pulse import find_pulse_beats, pulse_is_inverted
from pipeline.signals.pulse_landmarks import with_pressures
from pipeline.signals.quality import label_stretches
from pipeline.signals.rhythm import MIN_STRETCH_S, track_rhythm
from pipeline.signals.trace import Trace

VIDEO_BRIDGE_S = 0.25
_SENSOR_BRIDGE_S = 0.02
_WORKING_RATES_HZ = {"video": 125.0, "ppg": 250.0, "abp": 250.0, "ecg": 500.0, "bcg": 500.0, "scg": 500.0}
_SLOWEST_RATES_HZ = {"video": 4.0, "ppg": 8.0, "abp": 8.0, "ecg": 45.0, "bcg": 25.0, "scg": 80.0}
_MIN_BEATS = 3
_STEPS_SAMPLED = 1_000_000
NO_PULSE_IN_VIDEO = (
    "No pulse stands out from the noise. Film bare, still skin in brighter, steady light, make the region "
    "larger, and compress less."
)
_NO_BEATS = (
    "No heartbeats stand out from the noise. Check the sensor's contact, keep still, and check that the "
    "channel's kind and rate are right (--channel, --rate)."
)
_FLAT = "The signal is flat. Check that the sensor is connected and powered, and that this is the right column."


def too_short(length_s: float) -> str:
    return (
        f"Too short: the longest unbroken stretch is {length_s:.1f} s, and at least {MIN_STRETCH_S:g} s is needed. "
        "Record for longer; 30 s is good."
    )


def raw_trace(channel: Channel, *, min_rate_hz: float = 0) -> Trace:
    bridge_s = VIDEO_BRIDGE_S if channel.kind == "video" else _SENSOR_BRIDGE_S
    return Trace.from_samples(channel.times_s, channel.values, bridge_s=bridge_s, min_rate_hz=min_rate_hz)


def heart_band_hz(given: tuple[float, float] | None, source_rate_hz: float) -> tuple[float, float]:
    return given or (HEART_BAND_HZ[0], max(min(HEART_BAND_HZ[1], 0.45 * source_rate_hz), 1.0))


def _longest_s(trace: Trace) -> float:
    return max((stop - start for start, stop in trace.runs()), default=0) / trace.rate_hz


def _is_last_bit_flicker(channel: Channel, beats: Beats) -> bool:
    """A dead input's rare one-count blips are as alike as R peaks, but come at random."""
    irregular = np.nanstd(np.log(beats.periods_s.clip(min=1e-3))) > 0.2
    return bool(irregular) and len(pd.unique(channel.values)) <= 6


def _extent(channel: Channel) -> tuple[float, float]:
    """The time from the first known sample to the last, and the rate of the slower samples."""
    known = np.isfinite(channel.values)
    known_s = channel.times_s if known.all() else channel.times_s[known]
    if len(known_s) < 2:
        return 0.0, 0.0
    every = len(known_s) // _STEPS_SAMPLED | 1
    steps_s = known_s[1::every] - known_s[:-1:every]
    return float(known_s[-1] - known_s[0]), 1 / float(np.percentile(steps_s, 70))


def _cleaned(channel: Channel, source_rate_hz: float) -> tuple[Trace, Trace, list[Stretch], float | None]:
    """The raw and the cleaned trace, the flat stretches, and any mains hum."""
    working_hz, (low_hz, high_hz) = _WORKING_RATES_HZ[channel.kind], cleaning.BANDS_HZ[channel.kind]
    spans = pieces(channel.times_s[0], channel.times_s[-1])
    raw, clean, flat, hum_hz = Stitched(spans), Stitched(spans), list[Stretch](), None
    for piece in spans:
        rows = piece.rows(channel.times_s)
        if np.isfinite(channel.values[rows]).sum() < 2:
            continue
        part = replace(channel, times_s=channel.times_s[rows], values=channel.values[rows])
        samples, dead = cleaning.without_flat(raw_trace(part, min_rate_hz=working_hz))
        line_hz = cleaning.mains_hz(samples) if source_rate_hz > 110 else None
        smooth = cleaning.notched(samples, line_hz).filtered(None, high_hz).resampled(working_hz)
        raw.add(piece, samples)
        clean.add(piece, smooth.filtered(low_hz, None))
        flat, hum_hz = flat + dead, hum_hz or line_hz
    if raw.trace is None or clean.trace is None:
        raw.trace = clean.trace = Trace(spans[0].start_s, working_hz, np.full(1, np.nan))
    return raw.trace, clean.trace, flat, hum_hz


def _beats_and_polarity(
    channel: Channel, raw: Trace, clean: Trace, band_hz: tuple[float, float], source_rate_hz: float, ecg: Beats | None
) -> tuple[Beats, bool]:
    """The beats of the upright wave, and whether `clean` is upside down."""
    kind = channel.kind

    def guide(wave: Trace) -> Beats | None:
        return ecg and ecg.only((ecg.times_s > wave.start_s - 1) & (ecg.times_s < wave.end_s + 1))

    def looks_inverted(wave: Trace) -> bool:
        if kind in ("bcg", "scg"):
            return find_mechanical_beats(wave, kind, guide(wave), band_hz)[1]
        return is_inverted(wave) if kind == "ecg" else kind == "ppg" and pulse_is_inverted(wave)

    def find(piece: Piece, inverted: bool) -> Beats:
        wave = piece.of(clean)
        wave = wave.with_values(-wave.values) if inverted else wave
        if not wave.runs():
            return Beats.none()
        if kind in ("bcg", "scg"):
            return find_mechanical_beats(wave, kind, guide(wave), band_hz, may_turn=False)[0]
        if kind == "ecg":
            return find_ecg_beats(wave)
        rhythm = track_rhythm(piece.of(raw), band_hz=band_hz, source_rate_hz=source_rate_hz)
        visible = find_pulse_beats(wave, rhythm) if rhythm else Beats.none()
        stand_alone = kind == "abp" or are_distinct(wave, visible)
        if channel.cycles is not None:
            if stand_alone and keep_to(np.interp(visible.times_s, channel.times_s, channel.cycles)):
                return visible
            return paced_beats(wave, np.interp(wave.times_s, channel.times_s, channel.cycles), visible)
        if stand_alone:
            return visible
        phase = find_phase([wave], band_hz=band_hz, source_rate_hz=source_rate_hz)
        if phase is None or is_overtone(phase.at(visible.times_s), visible):
            return visible
        return paced_beats(wave, phase.at(wave.times_s), visible)

    spans = pieces(clean.start_s, clean.end_s)
    if len(spans) == 1 and kind in ("bcg", "scg"):
        return find_mechanical_beats(clean, kind, ecg, band_hz)
    if len(spans) == 1:
        inverted = looks_inverted(clean)
    else:  # each excerpt has as much say as it has good beats, so a sensor that came off has none
        votes = [
            (looks_inverted(each.of(clean)), each)
            for span in spans
            for each in span.excerpts()
            if each.of(clean).runs()
        ]
        inverted = sum((1 if down else -1) * int(find(each, down).good.sum()) for down, each in votes) > 0
    return beats_by_piece(clean, lambda piece: find(piece, inverted)), inverted


def find_beats(
    channel: Channel, *, band_hz: tuple[float, float] | None = None, ecg: Beats | None = None
) -> ChannelBeats:
    """Clean a channel and find its beats, at heart rates in `band_hz`. An `ecg` guides a BCG or SCG."""
    if channel.problem:
        return ChannelBeats(channel, reason=channel.problem)
    kind, (length_s, source_rate_hz) = channel.kind, _extent(channel)
    if length_s < 0.98 * MIN_STRETCH_S:
        return ChannelBeats(channel, reason=too_short(length_s))
    if source_rate_hz < _SLOWEST_RATES_HZ[kind]:
        slow = f"{source_rate_hz:.3g} Hz is too slow for {kind}; it needs {_SLOWEST_RATES_HZ[kind]:g} Hz. "
        return ChannelBeats(channel, reason=slow + "Sample faster, or check --rate and --time-unit.")
    raw, clean, flat, line_hz = _cleaned(channel, source_rate_hz)
    if (longest_s := _longest_s(raw)) < 0.98 * MIN_STRETCH_S:
        dead = NO_PULSE_IN_VIDEO if kind == "video" else _FLAT
        return ChannelBeats(channel, reason=dead if flat else too_short(longest_s))
    band_hz = heart_band_hz(band_hz, source_rate_hz)
    beats, inverted = _beats_and_polarity(channel, raw, clean, band_hz, source_rate_hz, ecg)
    if inverted:
        np.negative(clean.values, out=clean.values)
    found = ChannelBeats(channel, clean, raw=raw)
    if beats.usable.sum() < _MIN_BEATS or beats.follows.sum() < 2:
        return replace(found, reason=NO_PULSE_IN_VIDEO if kind == "video" else _NO_BEATS)
    if _is_last_bit_flicker(channel, beats):
        return replace(found, reason=_FLAT)
    details = {"rate_hz": round(source_rate_hz, 3), "inverted": bool(inverted), "mains_hz": line_hz}
    if kind == "ecg":
        details["qrs_width_ms"] = qrs_width_ms(clean, beats)
    return _with_faults(
        replace(found, beats=with_pressures(beats, clean) if kind == "abp" else beats, details=details), flat
    )


def _with_faults(found: ChannelBeats, flat: list[Stretch]) -> ChannelBeats:
    """Label the stretches, and warn of whatever the user should know about."""
    assert found.raw is not None and found.clean is not None
    name, beats, inverted = found.channel.name, found.beats, found.details["inverted"]
    tops, bottoms = cleaning.clipped_stretches(found.raw) if found.channel.kind in ("ppg", "abp", "bcg") else ([], [])
    if inverted:
        tops, bottoms = bottoms, tops
    if found.channel.kind in PULSE_KINDS:
        beats = beats.without(("peak", "notch", "secondary", "primary", "height", "crest_ms", "sbp_mmhg"), "peak", tops)
        beats = beats.without(("foot", "height", "crest_ms", "dbp_mmhg"), "trough", bottoms)
    stretches = label_stretches(found.clean, beats, tops + bottoms + flat)
    warnings = [f"{name} is inverted, and was turned upright."] if inverted else []
    for quality, words in (("gap", "has gaps"), ("flat", "is flat"), ("clipped", "is clipped")):
        if spans := [stretch for stretch in stretches if stretch.quality == quality]:
            total_s = sum(span.end_s - span.start_s for span in spans)
            advice = " Lower its gain; clipped peaks and feet are left out." if quality == "clipped" else ""
            if total_s > 0.1:
                warnings.append(
                    f"{name} {words} for {total_s:.1f} s in all, first at {spans[0].start_s:.1f} s.{advice}"
                )
    return replace(found, beats=beats, stretches=stretches, warnings=warnings, clipped=(tops, bottoms))


def distinct_phase(channel: Channel, band_hz: tuple[float, float] | None) -> HeartPhase | None:
    """The phase of a channel's single beats, if they stand by themselves. An irregular heart shows no other."""
    found = find_beats(channel, band_hz=band_hz)
    if found.reason or found.clean is None or not are_distinct(found.clean, found.beats):
        return None
    phase = HeartPhase.of_beats(found.beats)
    return phase if phase.seconds >= MIN_STRETCH_S else None
