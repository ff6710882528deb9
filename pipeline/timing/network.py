"""Which channels are timed against which, and how their beats line up."""

from dataclasses import dataclass, field

from pipeline.recording import PULSE_KINDS
from pipeline.signals.beats import ChannelBeats
from pipeline.signals.pairing import distant_lag_s, steady_lag_s
from pipeline.timing.arrival import latency_warning, measure_arrival
from pipeline.timing.intervals import Interval
from pipeline.timing.transit import measure_transit

# Where a channel's main landmark can lie after the R peak. Bedside monitors delay a pulse by up to a second.
_AFTER_R_S = {"ecg": (-0.1, 0.1), "bcg": (0.08, 0.45), "scg": (0.0, 0.2), "pulse": (0.04, 1.5)}
_USUAL_AFTER_R_S = {"ecg": 0.0, "bcg": 0.22, "scg": 0.1, "pulse": 0.26}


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


def _misplaced_s(lead: ChannelBeats, item: ChannelBeats, lag_s: float | None) -> float:
    """About how much too late `item` lies on the lead's clock, by their beats; 0 if nothing shows that it does."""
    if item is lead or item.reason or item.channel.clock != lead.channel.clock:
        return 0.0
    found_s = distant_lag_s(lead.beats.times_s[lead.beats.good], item.beats.times_s[item.beats.good], lag_s)
    usual_s = [_USUAL_AFTER_R_S.get(each.channel.kind, _USUAL_AFTER_R_S["pulse"]) for each in (lead, item)]
    return 0.0 if found_s is None else found_s - usual_s[1] + usual_s[0]


def _checked(intervals: list[Interval], misplaced_s: dict[str, float]) -> list[Interval]:
    source, target = intervals[0].source, intervals[0].target
    if abs(late_s := misplaced_s.get(target, 0) - misplaced_s.get(source, 0)) < 0.3:
        return intervals
    reason = (
        f"{source} and {target} show the same heartbeats about {abs(late_s):.1f} s apart, so they did not start "
        f"together. Give the true start of {target}'s file with --offset FILE=SECONDS, which is near {-late_s:.1f}; "
        "the beats cannot give it to the millisecond."
    )
    return [interval.refused(reason) for interval in intervals]


def _pulse_pairs(pulses: list[ChannelBeats]) -> list[tuple[ChannelBeats, ChannelBeats]]:
    """Each pulse after the first on its clock and, so that no device's own PTT is lost, the first of its kind."""
    pairs = []
    for index, later in enumerate(pulses[1:], 1):
        on_clock = [each for each in pulses[:index] if each.channel.clock == later.channel.clock]
        alike = [each for each in on_clock if (each.channel.kind == "video") == (later.channel.kind == "video")]
        pairs += [(first, later) for first in dict.fromkeys([(on_clock or pulses)[0], *alike[:1]])]
    return pairs


def time_channels(found: list[ChannelBeats], *, distance_cm: float | None) -> Timing:
    ecg = best_ecg(found)
    pulses = [item for item in found if item.channel.kind in PULSE_KINDS]
    bcgs, scgs = ([item for item in found if item.channel.kind == kind] for kind in ("bcg", "scg"))
    timing = Timing(next((item for item in (ecg, *pulses, *bcgs, *scgs) if item and item.reason is None), None))
    lags_s, misplaced_s = timing.lags_s, dict[str, float]()
    if timing.lead:
        lags_s |= {item.channel.name: lag_s for item in found if (lag_s := _lag_s(timing.lead, item)) is not None}
        misplaced_s = {f.channel.name: _misplaced_s(timing.lead, f, lags_s.get(f.channel.name)) for f in found}
        for name in [name for name in lags_s if misplaced_s[name]]:
            del lags_s[name]

    def between(first: ChannelBeats, second: ChannelBeats) -> float | None:
        names = first.channel.name, second.channel.name
        return lags_s[names[1]] - lags_s[names[0]] if all(name in lags_s for name in names) else None

    for first, later in _pulse_pairs(pulses):
        by_ecg_s = between(first, later) if timing.lead is ecg else None
        transit = measure_transit(first, later, distance_cm=distance_cm, near_s=by_ecg_s)
        timing.intervals += (intervals := _checked(transit.intervals, misplaced_s))
        timing.warnings += transit.warnings if intervals is transit.intervals else []
        if transit.lag_s is not None and first is timing.lead and intervals is transit.intervals:
            lags_s[later.channel.name] = transit.lag_s
    pairs = [(ecg, target) for target in pulses + bcgs + scgs] if ecg else []
    for source, target in pairs + [(bcg, target) for bcg in bcgs[:1] for target in pulses]:
        lag_s = between(source, target) if timing.lead is ecg else _lag_s(source, target)
        intervals = _checked(measure_arrival(source, target, lag_s), misplaced_s)
        timing.intervals += intervals
        if intervals[0].reason is None:
            timing.warnings += latency_warning(source, target)
            timing.warnings += [
                flag for flag in [intervals[0].details.get("flag")] if flag and flag not in timing.warnings
            ]
    if distance_cm and len(pulses) < 2:
        timing.warnings.append("--distance-cm was not used: pulse wave velocity needs two pulse channels.")
    return timing
