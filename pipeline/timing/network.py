"""Which channels are timed against which, and how their beats line up."""

from dataclasses import dataclass, field

from pipeline.recording import PULSE_KINDS
from pipeline.signals.beats import ChannelBeats
from pipeline.signals.pairing import steady_lag_s
from pipeline.timing.arrival import latency_warning, measure_arrival
from pipeline.timing.intervals import Interval
from pipeline.timing.transit import measure_transit

# Where a channel's main landmark can lie after the R peak. Bedside monitors delay a pulse by up to a second.
_AFTER_R_S = {"ecg": (-0.1, 0.1), "bcg": (0.08, 0.45), "scg": (0.0, 0.2), "pulse": (0.04, 1.5)}


@dataclass
class Timing:
    lead: ChannelBeats | None  # the beat table's rows are its beats
    lags_s: dict[str, float] = field(default_factory=dict)  # how much later each channel shows the lead's beat
    intervals: list[Interval] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def best_ecg(found: list[ChannelBeats]) -> ChannelBeats | None:
    """The first lead, unless another is clearly better or it alone is inverted."""
    leads = [item for item in found if item.channel.kind == "ecg"]
    most = max((item.beats.good.sum() for item in leads), default=0)
    rivals = [item for item in leads if item.beats.good.sum() >= 0.9 * most]
    return min(rivals, key=lambda item: bool(item.details.get("inverted")), default=None)


def _lag_s(first: ChannelBeats, second: ChannelBeats) -> float | None:
    if first is second:
        return 0.0
    if first.channel.clock != second.channel.clock:
        return None
    (first_from_s, first_to_s), (from_s, to_s) = (
        _AFTER_R_S.get(f.channel.kind, _AFTER_R_S["pulse"]) for f in (first, second)
    )
    if first.channel.kind == "bcg" and second.channel.kind in PULSE_KINDS:
        from_s, to_s = -0.16, 0.7
    elif first.channel.kind != "ecg":
        from_s, to_s = max(from_s - first_to_s, -0.35), min(to_s - first_from_s, 0.35)
    first_s, second_s = (found.beats.times_s[found.beats.usable] for found in (first, second))
    return steady_lag_s(first_s, second_s, (from_s, to_s))


def time_channels(found: list[ChannelBeats], *, distance_cm: float | None) -> Timing:
    ecg = best_ecg(found)
    pulses = [item for item in found if item.channel.kind in PULSE_KINDS]
    bcgs, scgs = ([item for item in found if item.channel.kind == kind] for kind in ("bcg", "scg"))
    timing = Timing(next((item for item in (ecg, *pulses, *bcgs, *scgs) if item and item.reason is None), None))
    lags_s = timing.lags_s
    if timing.lead:
        lags_s |= {item.channel.name: lag_s for item in found if (lag_s := _lag_s(timing.lead, item)) is not None}

    def between(first: ChannelBeats, second: ChannelBeats) -> float | None:
        names = first.channel.name, second.channel.name
        return lags_s[names[1]] - lags_s[names[0]] if all(name in lags_s for name in names) else None

    # Each clock has its own first pulse channel, so that a second device's transit time is not lost.
    firsts = {item.channel.clock: item for item in reversed(pulses)}
    for later in pulses[1:]:
        first = pulses[0] if firsts[later.channel.clock] is later else firsts[later.channel.clock]
        by_ecg_s = between(first, later) if timing.lead is ecg else None
        transit = measure_transit(first, later, distance_cm=distance_cm, near_s=by_ecg_s)
        timing.intervals += transit.intervals
        timing.warnings += transit.warnings
        if transit.lag_s is not None and first is timing.lead:
            lags_s[later.channel.name] = transit.lag_s
    pairs = [(ecg, target) for target in pulses + bcgs + scgs] if ecg else []
    for source, target in pairs + [(bcg, target) for bcg in bcgs[:1] for target in pulses]:
        lag_s = between(source, target) if timing.lead is ecg else _lag_s(source, target)
        intervals = measure_arrival(source, target, lag_s)
        timing.intervals += intervals
        if intervals[0].reason is None:
            timing.warnings += latency_warning(source, target)
        elif len(intervals[0].per_beat_ms):
            timing.warnings.append(intervals[0].reason)
    if distance_cm and len(pulses) < 2:
        timing.warnings.append("--distance-cm was not used: pulse wave velocity needs two pulse channels.")
    return timing
