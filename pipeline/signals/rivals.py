"""Half and double the rate as rival explanations: every second wave may, or may not, be a beat."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from pipeline.signals.beats import Beats
from pipeline.signals.cleaning import envelope
from pipeline.signals.octave import LATEST_DICROTIC_S
from pipeline.signals.trace import Trace

_WEAKER, _MUCH_WEAKER = 0.94, 0.9
_FEWEST, _SOME_SHARE, _MOST_SHARE = 3, 0.12, 0.4
_SECOND_WAVE = (0.45, 0.65)  # its least prominence in a pulse and in a BCG, as a share of the first
_SOONEST_BEAT_S = 0.28


@dataclass(frozen=True, eq=False)
class Alternation:
    echoes: np.ndarray  # the beats that are no beats
    undecided: bool = False  # weak and strong beats take turns, and both rates explain that


def _spread(values: np.ndarray) -> float:
    return float(np.median(np.abs(values - np.median(values))))


def alternation(wave: Trace, times_s: np.ndarray, latest_echo_s: float) -> Alternation:
    """Judged on all the beats together. An echo keeps its distance from its beat, whatever the heart's period does."""
    rows = np.nan_to_num(wave.windows(times_s, np.linspace(-0.12, 0.12, 25)))
    sizes, weak = np.ptp(rows, axis=1), np.zeros(len(times_s), bool)
    weak[1:-1] = sizes[1:-1] < _WEAKER * np.minimum(sizes[:-2], sizes[2:])
    before_s, after_s = np.diff(times_s, prepend=np.nan), np.diff(times_s, append=np.nan)
    soon = weak & (before_s <= latest_echo_s)
    if soon.sum() >= max(_FEWEST, _SOME_SHARE * len(weak)):
        delays_s, rests_s, plain_s = before_s[soon], after_s[soon], before_s[1:][~weak[1:] & ~weak[:-1]]
        tied = _spread(delays_s) < 0.6 * _spread(rests_s) or np.median(delays_s) < 0.93 * np.median(rests_s)
        # An ectopic beat takes the place of a heartbeat, while an echo takes no time at all.
        takes_time = soon.mean() < _MOST_SHARE and np.median(delays_s + rests_s) > 1.3 * np.median(plain_s)
        if tied and not takes_time:
            near = np.abs(before_s - np.median(delays_s)) < 0.06
            echoes = near & (sizes < np.r_[np.inf, sizes[:-1]] / _WEAKER)
            echoes[0] = echoes[2] and sizes[0] < _WEAKER * sizes[1]  # its beat came before the start
            return Alternation(echoes)
    weak[1:-1] = sizes[1:-1] < _MUCH_WEAKER * np.minimum(sizes[:-2], sizes[2:])
    return Alternation(np.zeros(len(weak), bool), bool(weak.sum() >= 2 * _FEWEST and weak.mean() >= _MOST_SHARE))


def _has_second_wave(wave: Trace, beats: Beats, kind: str) -> bool:
    """Whether the average beat holds another wave or burst that is nearly a beat itself."""
    centres_s, period_s = beats.times_s[beats.good][:400], float(np.nanmedian(beats.periods_s))
    if kind == "bcg":
        wave = envelope(wave.filtered(2.0, None), 0.15)
    mean = np.median(np.nan_to_num(wave.windows(centres_s, np.linspace(-0.2, 0.8, 100) * period_s)), axis=0)
    peaks = signal.find_peaks(mean, prominence=_SECOND_WAVE[kind == "bcg"] * np.ptp(mean))[0]
    tall = mean[peaks] - np.median(mean) > 0.3 * (mean.max() - np.median(mean))
    return bool(tall.sum() > 1 and np.ptp(peaks[tall]) * period_s / 100 > _SOONEST_BEAT_S)


def rival_factor(wave: Trace, beats: Beats, kind: str) -> float | None:
    """0.5 or 2, if that multiple of the rate explains the whole record about as well."""
    if kind == "ecg":  # a tall, sharp T wave passes for an early beat
        early = beats.periods_s[beats.ectopic] if beats.ectopic is not None else np.empty(0)
        return 0.5 if np.sum(early < LATEST_DICROTIC_S) >= _MOST_SHARE * len(beats) else None
    if alternation(wave, beats.times_s, 0).undecided:
        return 0.5
    return 2.0 if kind in ("ppg", "abp", "bcg") and beats.good.any() and _has_second_wave(wave, beats, kind) else None
