"""The body's recoil (BCG) and the chest's vibration (SCG): named on the average beat, then followed in each."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from pipeline.signals.beats import Beats, among_good, likeness, rolling_median, unbroken
from pipeline.signals.trace import Trace

# The main wave is J, or the aortic opening. After the R peak, it and the trough before it have a mean and an SD.
_MAIN_S = {"bcg": (0.23, 0.09), "scg": (0.098, 0.03)}
_TROUGH_S = {"bcg": (0.15, 0.09), "scg": (0.062, 0.025)}
_IN_BURST_S = (0.0, 0.2)  # with no ECG, from the burst's loudest part
_BURST_S = {"bcg": 0.16, "scg": 0.07}  # half the length of the complex
_STEP_S = 0.002
_OFFSETS_S = np.arange(-0.3, 0.6, _STEP_S)
_RIVAL_SHARE = 0.8
# An SCG turned over looks much like itself, a wave later, so it takes more to overrule the sensor.
_TURNING_GAIN = {"bcg": 1.15, "scg": 1.5}


@dataclass(frozen=True)
class _Candidate:
    score: float
    main_s: float
    rise_s: float  # since the trough before


def _candidates(average: np.ndarray, kind: str, after_r: bool) -> list[_Candidate]:
    """Each peak of the average beat as the main wave, the likeliest first. I comes before J and K after it; the
    aortic opening is the rise out of the deep trough of isovolumic contraction."""
    reach, found = round(0.7 * _BURST_S[kind] / _STEP_S), []

    def usual(index: int, mean_s: float, sd_s: float) -> float:
        return float(np.exp(-0.25 * ((_OFFSETS_S[index] - mean_s) / sd_s) ** 2))

    for peak in signal.find_peaks(average)[0]:
        start = max(peak - reach, 0)
        start += int(np.flatnonzero(average[start:peak] > average[peak]).max(initial=0))
        trough = start + int(average[start:peak].argmin())
        base = average[trough] if kind == "scg" else (average[trough] + average[peak : peak + reach].min()) / 2
        chance = usual(peak, *_MAIN_S[kind]) * usual(trough, *_TROUGH_S[kind]) if after_r else usual(peak, *_IN_BURST_S)
        found.append(_Candidate((average[peak] - base) * chance, _OFFSETS_S[peak], (peak - trough) * _STEP_S))
    return sorted(found, key=lambda each: -each.score) or [_Candidate(0.0, 0.0, 0.05)]


def _average(wave: Trace, anchors: Beats) -> np.ndarray:
    centres_s = anchors.times_s[anchors.good]
    rows = wave.windows(centres_s[:: len(centres_s) // 400 + 1], _OFFSETS_S)
    rows = rows[np.isfinite(rows).all(axis=1)]
    return np.median(rows, axis=0) if len(rows) else np.zeros(len(_OFFSETS_S))


def recoil_odds(wave: Trace, kind: str, anchors: Beats, *, after_r: bool) -> float:
    """Above 0 if the wave makes more sense as it is than turned over; beyond 1 either way, clearly so."""
    if kind == "scg" and not after_r:
        return 1.0  # nothing is timed from it, and its rate is the same either way
    average = _average(wave, anchors)
    upright, turned = (_candidates(sign * average, kind, after_r)[0].score + 1e-300 for sign in (1, -1))
    return float(np.log(upright / turned) / np.log(_TURNING_GAIN[kind]))


def find_mechanical_beats(wave: Trace, kind: str, anchors: Beats, *, after_r: bool, either_way: bool = False) -> Beats:
    """The beats of a cleaned, upright BCG or SCG, from R peaks or else from its own bursts.

    Where another wave might be the main one, `rival_s` says how far off that is. `either_way` lets the troughs compete.
    """
    if len(anchors) < 3:
        return Beats.none()
    anchors_s, average = anchors.times_s, _average(wave, anchors)
    main, *others = _candidates(average, kind, after_r)
    rivals = [other for other in others if other.score > _RIVAL_SHARE * main.score]
    rivals += _candidates(-average, kind, after_r)[:either_way]
    rival_s = max((abs(rival.main_s - main.main_s) for rival in rivals), default=0.0)
    expected_s = anchors_s + main.main_s
    main_s = wave.peak_between(expected_s - 0.8 * main.rise_s, expected_s + 0.8 * main.rise_s)
    seen = np.isfinite(main_s)
    main_s = np.where(seen, main_s, expected_s)
    # Judged at the anchors' times, since noise lined up on its own peaks looks alike.
    alike = likeness(wave.windows(expected_s, np.linspace(-1, 1, 60) * _BURST_S[kind]))
    good = seen & (alike > 0.5) & (after_r | anchors.good)
    landmarks_s = {"ao": main_s}
    if kind == "bcg":
        periods_s = rolling_median(np.diff(anchors_s, append=np.nan), 3)
        i_s = wave.peak_between(main_s - 1.8 * main.rise_s, main_s, sign=-1)
        # S. He's eq. 5-2 and 5-3, except that the I wave, not the T wave's onset, ends the search for H.
        h_from_s = np.fmax(anchors_s + periods_s / 20 if after_r else -np.inf, i_s - 2.2 * main.rise_s)
        k_s = wave.peak_between(main_s, main_s + np.fmax(periods_s / 5, 1.5 * main.rise_s), sign=-1)
        landmarks_s = {"h": wave.peak_between(h_from_s, i_s), "i": i_s, "j": main_s, "k": k_s}
    beats = Beats(main_s, good, unbroken(wave, main_s) & anchors.follows, landmarks_s, rival_s=rival_s)
    return beats.only(among_good(good) & seen)
