"""The heart's phase over time, pooled from waves in which no single beat need be visible."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from pipeline.signals.beats import Beats
from pipeline.signals.rhythm import WINDOW_S, Rhythm, needed_prominence, track_rhythm
from pipeline.signals.trace import Trace, runs

_RATE_HZ = 25.0
_LEVELLING_S, _BRIDGED_S = 0.25, 2.0
_RATE_CHANGE_COST = 10.0
_ABSENT_PROMINENCE = 2.2
_DISTINCT_CLARITY = 3.0


@dataclass(frozen=True, eq=False)
class HeartPhase:
    times_s: np.ndarray
    cycles: np.ndarray  # gains 1 a beat; NaN where there is no rhythm
    clarity: float  # how many times higher the rhythm stands than noise can
    smoothing_s: float = 0.0

    @classmethod
    def of_beats(cls, beats: Beats) -> "HeartPhase":
        times_s = np.arange(beats.times_s[0], beats.times_s[-1], 1 / _RATE_HZ)
        cycles = np.interp(times_s, beats.times_s, np.arange(len(beats)))
        return cls(times_s, cycles + 0 * beats.counted_periods_s[cycles.astype(int) + 1], _DISTINCT_CLARITY)

    @classmethod
    def sampled(cls, phase_at: Callable[[np.ndarray], np.ndarray], start_s: float, end_s: float) -> "HeartPhase | None":
        """Another sensor's phase over a span, or None if it has too little of it."""
        times_s = np.arange(start_s, end_s, 1 / _RATE_HZ)
        phase = cls(times_s, phase_at(times_s), _DISTINCT_CLARITY)
        return phase if phase.seconds > WINDOW_S / 2 else None

    def at(self, times_s: np.ndarray) -> np.ndarray:
        return np.interp(times_s, self.times_s, self.cycles, left=np.nan, right=np.nan)

    @property
    def seconds(self) -> float:
        return float(np.isfinite(self.cycles).sum() / _RATE_HZ)

    @property
    def rate_bpm(self) -> float:
        return 60 * _RATE_HZ * float(np.nanmean(np.diff(self.cycles)))

    def order_in(self, other: "HeartPhase") -> int:
        """Which harmonic of `other` this is, or 0 if none."""
        order = round(self.rate_bpm / other.rate_bpm)
        apart = self.cycles - order * other.at(self.times_s)
        apart = apart[np.isfinite(apart)]
        return order if len(apart) and abs(np.exp(2j * np.pi * apart).mean()) > 0.8 else 0

    @property
    def wander_cycles(self) -> float:
        """How far it strays from a machine's straight line, RMS, within its unbroken stretches."""
        strays = []
        for start, stop in runs(np.isfinite(self.cycles), at_least=3):
            count, cycles = np.arange(stop - start), self.cycles[start:stop]
            strays.append(cycles - np.polyval(np.polyfit(count, cycles, 1), count))
        return float(np.concatenate(strays).std())


def levelled(wave: Trace, times_s: np.ndarray) -> np.ndarray:
    """The wave's slope at one loudness, so that a jolt or a step counts for no more than a quiet second."""
    slope = wave.filtered(0.5, 8.0).slope().at(times_s)
    known, slope = np.isfinite(slope), np.nan_to_num(slope)
    loudness = np.sqrt(ndimage.gaussian_filter1d(slope**2, _LEVELLING_S * _RATE_HZ))
    floor = np.percentile(loudness[known], 25) if known.any() else 0
    return np.where(known, slope / (np.maximum(loudness, floor) + 1e-12), np.nan)


def _presence(rhythm: Rhythm) -> tuple[np.ndarray, float]:
    """The windows that hold the rhythm, and its clarity. A strong one proves itself quickly, a faint one slowly."""
    total, clarity = len(rhythm.times_s), 0.0
    present, evidence = np.zeros(total, bool), np.log1p(rhythm.prominence)
    for count in {min(count, total) for count in (4, 12, 24, 52)}:
        # The longer the recording, the more chances noise has.
        needed = needed_prominence(np.array(WINDOW_S + count - 1)) * (1 + 0.3 * np.log(total / count))
        ones = np.ones(count) / count
        clarity = max(clarity, float(np.expm1(np.convolve(evidence, ones, "valid").max()) / needed))
        capped = np.minimum(evidence, np.log1p(2 * needed))  # a strong stretch must not vouch for its neighbours
        present |= np.convolve(np.expm1(np.convolve(capped, ones, "valid")) > needed, ones) > 0
    return present & (ndimage.median_filter(rhythm.prominence, 9, mode="nearest") > _ABSENT_PROMINENCE), clarity


def _followed(slopes: np.ndarray, cycles: np.ndarray, smoothing_s: float) -> np.ndarray:
    """The phase, corrected by all waves together. Each keeps its own delay, and counts by its strength."""
    turned = ndimage.gaussian_filter1d(slopes * np.exp(-2j * np.pi * cycles), smoothing_s * _RATE_HZ, mode="constant")
    pattern = np.linalg.eigh(turned @ turned.conj().T)[1][:, -1]
    return cycles + np.unwrap(np.angle(pattern.conj() @ turned)) / (2 * np.pi)


def find_phase(waves: Sequence[Trace], *, band_hz: tuple[float, float], source_rate_hz: float) -> HeartPhase | None:
    """One phase for waves of the same heart, or None if no rhythm stands out of their noise."""
    times_s = np.arange(min(wave.start_s for wave in waves), max(wave.end_s for wave in waves), 1 / _RATE_HZ)
    slopes = np.array([levelled(wave, times_s) for wave in waves])
    seen, slopes = np.isfinite(slopes), np.nan_to_num(slopes)
    options = []
    for rows in [[row] for row in range(len(waves))] + [list(range(len(waves)))] * (len(waves) > 1):
        bridge = round(_BRIDGED_S * _RATE_HZ)
        known = ndimage.binary_closing(np.pad(seen[rows].any(axis=0), bridge), np.ones(bridge))[bridge:-bridge]
        pooled = Trace(times_s[0], _RATE_HZ, np.where(known, slopes[rows].sum(axis=0).cumsum(), np.nan))
        rhythm = track_rhythm(pooled, band_hz=band_hz, source_rate_hz=source_rate_hz, change_cost=_RATE_CHANGE_COST)
        if rhythm and (found := _presence(rhythm))[0].any():
            options.append(
                (np.log(rhythm.prominence[found[0]] / _ABSENT_PROMINENCE + 0.1).sum(), rhythm, known, *found)
            )
    if not options:
        return None
    _, rhythm, known, present, clarity = max(options, key=lambda option: option[0])
    period_s, prominence = 1 / np.median(rhythm.rate_hz[present]), np.median(rhythm.prominence[present])
    smoothing_s = float(period_s * (0.6 + 6 / prominence))
    cycles = _followed(slopes, np.cumsum(1 / rhythm.period_at(times_s)) / _RATE_HZ, smoothing_s)
    nearest = np.searchsorted((rhythm.times_s[1:] + rhythm.times_s[:-1]) / 2, times_s)
    inside = known & present[nearest] & (np.abs(times_s - rhythm.times_s[nearest]) <= WINDOW_S / 2 + 0.5)
    phase = HeartPhase(times_s, np.where(inside, np.maximum.accumulate(cycles), np.nan), clarity, smoothing_s)
    return phase if phase.seconds > WINDOW_S / 2 else None
