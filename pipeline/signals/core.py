"""The one path from a channel to its beats."""

import numpy as np

from pipeline.options import HEART_BAND_HZ
from pipeline.recording import Channel
from pipeline.signals.beats import ChannelBeats
from pipeline.signals.pulse import PULSE_RATE_HZ, find_pulse_beats
from pipeline.signals.quality import label_stretches
from pipeline.signals.rhythm import MIN_STRETCH_S, track_rhythm
from pipeline.signals.trace import Trace

VIDEO_BAND_HZ = (0.5, 6.0)
VIDEO_BRIDGE_S = 0.25
_MIN_BEATS = 3
NO_PULSE_IN_VIDEO = (
    "No pulse stands out from the noise. Film bare, still skin in brighter, steady light, make the region "
    "larger, and compress less."
)


def find_beats(channel: Channel, *, band_hz: tuple[float, float] | None = None) -> ChannelBeats:
    """Clean a channel and find its beats, looking for heart rates in `band_hz`."""
    if channel.problem:
        return ChannelBeats(channel, reason=channel.problem)
    known_s = channel.times_s[np.isfinite(channel.values)]
    length_s = float(np.ptp(known_s)) if len(known_s) else 0.0
    if length_s < MIN_STRETCH_S:
        return ChannelBeats(channel, reason=too_short(length_s))
    source_rate_hz = 1 / float(np.percentile(np.diff(known_s), 70))
    raw = Trace.from_samples(
        channel.times_s, channel.values, bridge_s=VIDEO_BRIDGE_S, min_rate_hz=PULSE_RATE_HZ
    )
    clean = raw.filtered(*VIDEO_BAND_HZ).resampled(PULSE_RATE_HZ)
    band_hz = band_hz or (HEART_BAND_HZ[0], max(min(HEART_BAND_HZ[1], 0.45 * source_rate_hz), 1.0))
    rhythm = track_rhythm(raw, band_hz=band_hz, source_rate_hz=source_rate_hz)
    if rhythm is None:
        longest = max((stop - start for start, stop in raw.runs()), default=0)
        return ChannelBeats(channel, clean, reason=too_short(longest / raw.rate_hz))
    beats = find_pulse_beats(clean, rhythm)
    if beats.good.sum() < _MIN_BEATS or not beats.follows.any():
        return ChannelBeats(channel, clean, reason=NO_PULSE_IN_VIDEO)
    return ChannelBeats(channel, clean, beats, label_stretches(clean, beats, []))


def too_short(length_s: float) -> str:
    return (
        f"Too short: the longest unbroken stretch is {length_s:.1f} s, and at least {MIN_STRETCH_S:g} s is needed. "
        "Record for longer; 30 s is good."
    )
