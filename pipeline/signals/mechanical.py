"""The body's recoil (BCG) and the chest's vibration (SCG): bursts of waves after each beat."""

import numpy as np
from scipy import signal

from pipeline.signals.beats import Beats, likeness, rolling_median, unbroken
from pipeline.signals.cleaning import envelope
from pipeline.signals.pulse import among_good
from pipeline.signals.rhythm import track_rhythm
from pipeline.signals.sequence import best_sequence
from pipeline.signals.trace import Trace

_MAIN_WAVE_S = {"bcg": (0.1, 0.4), "scg": (0.02, 0.17)}  # after the R peak: J, and the aortic opening
_BURST_S = {"bcg": 0.16, "scg": 0.07}  # half the length of the complex
_STEP_S = 0.002


def _average(wave: Trace, centres_s: np.ndarray, offsets_s: np.ndarray) -> np.ndarray:
    rows = wave.windows(centres_s[:: len(centres_s) // 400 + 1], offsets_s)
    rows = rows[np.isfinite(rows).all(axis=1)]
    return np.median(rows, axis=0) if len(rows) else np.zeros(len(offsets_s))


def _main_wave(average: np.ndarray, allowed: np.ndarray, reach: int) -> tuple[int, float]:
    """The peak that stands highest over the troughs on its two sides, and that height."""
    heights = {
        int(i): average[i] - (average[max(i - reach, 0) : i].min() + average[i : i + reach].min()) / 2
        for i in signal.find_peaks(average)[0]
        if allowed[i]
    }
    return max(heights.items(), key=lambda item: item[1], default=(int(allowed.argmax()), 0.0))


def _bursts_s(wave: Trace, kind: str, band_hz: tuple[float, float]) -> np.ndarray:
    """With no ECG: a beat at each burst of energy, aligned by matching the average burst."""
    energy = envelope(wave.filtered(2.0, None), 0.16).filtered(None, 5.0)
    rhythm = track_rhythm(energy, band_hz=band_hz, source_rate_hz=20)
    if rhythm is None or not rhythm.present.any():
        return np.empty(0)
    index = signal.find_peaks(np.nan_to_num(energy.values), distance=round(0.15 * wave.rate_hz))[0]
    times_s, sizes = energy.time_at(index), energy.values[index]
    usual = rolling_median(np.maximum.reduce([np.roll(sizes, step) for step in range(-2, 3)]), 15)
    times_s = times_s[best_sequence(times_s, np.minimum(sizes / usual, 1.1) - 0.5, rhythm.period_at(times_s), 1.5)]
    times_s = wave.peak_between(times_s - 0.06, times_s + 0.06)[rhythm.present_at(times_s)]
    half = round(_BURST_S[kind] * wave.rate_hz)
    for _ in range(2):
        times_s = times_s[np.isfinite(times_s)]
        average = _average(wave, times_s, np.arange(-half, half + 1) / wave.rate_hz)
        match = wave.with_values(signal.oaconvolve(np.nan_to_num(wave.values), average[::-1], "same"))
        times_s = match.peak_between(times_s - 0.11, times_s + 0.11)
    return times_s[np.isfinite(times_s)]


def find_mechanical_beats(
    wave: Trace, kind: str, ecg: Beats | None, band_hz: tuple[float, float], *, may_turn: bool = True
) -> tuple[Beats, bool]:
    """The beats of a cleaned BCG or SCG, and whether it is upside down."""
    anchors_s = ecg.times_s if ecg else _bursts_s(wave, kind, band_hz)
    if len(anchors_s) < 3:
        return Beats.none(), False
    period_s = float(np.median(np.diff(anchors_s)))
    offsets_s = np.arange(-0.3, 0.6, _STEP_S)
    from_s, to_s = _MAIN_WAVE_S[kind] if ecg else (-0.12, 0.12)
    allowed = (offsets_s >= from_s) & (offsets_s <= min(to_s, 0.8 * period_s))
    average = _average(wave, anchors_s[ecg.good] if ecg else anchors_s, offsets_s)
    reach = round(0.7 * _BURST_S[kind] / _STEP_S)
    (main, height), (flipped_main, flipped_height) = (_main_wave(sign * average, allowed, reach) for sign in (1, -1))
    if inverted := may_turn and bool(flipped_height > 1.05 * height):
        wave, average, main = wave.with_values(-wave.values), -average, flipped_main
    before = max(main - reach, 0) + int(average[max(main - reach, 0) : main].argmin())
    rise_s = (main - before) * _STEP_S
    main_s = wave.peak_between(anchors_s + offsets_s[main] - 0.8 * rise_s, anchors_s + offsets_s[main] + 0.8 * rise_s)
    seen = np.isfinite(main_s)
    main_s = np.where(seen, main_s, anchors_s + offsets_s[main])
    # Judged at the ECG's times where there are some, since noise lined up on its own peaks looks alike.
    centres_s = anchors_s + offsets_s[main] if ecg else main_s
    alike = likeness(wave.windows(centres_s, np.linspace(-1, 1, 60) * _BURST_S[kind]))
    good = seen & (alike > (0.5 if ecg else 0.75))
    landmarks_s = {"ao": main_s}
    if kind == "bcg":
        periods_s = rolling_median(np.diff(anchors_s, append=np.nan), 3)
        i_s = wave.peak_between(main_s - 1.8 * rise_s, main_s, sign=-1)
        # S. He's eq. 5-2 and 5-3, except that the I wave, not the T wave's onset, ends the search for H.
        h_from_s = np.fmax(anchors_s + periods_s / 20 if ecg else -np.inf, i_s - 2.2 * rise_s)
        k_s = wave.peak_between(main_s, main_s + np.fmax(periods_s / 5, 1.5 * rise_s), sign=-1)
        landmarks_s = {"h": wave.peak_between(h_from_s, i_s), "i": i_s, "j": main_s, "k": k_s}
    follows = unbroken(wave, main_s) & (ecg.follows if ecg else True)
    return Beats(main_s, good, follows, landmarks_s).only(among_good(good) & seen), inverted
