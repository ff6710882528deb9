"""The delay between two pulse waves, from their whole waveforms, far below one sample.

Each beat of both waves is expanded in harmonics of that beat. A harmonic's phase difference is a delay, and
the harmonics are averaged by how little they scatter from beat to beat. This is a cross-spectrum weighted by
coherence, taken in step with the heart: flicker or sway that both sites share is not in step, so it adds
scatter, which the interval shows, instead of pulling the delay toward zero unseen.
"""

import numpy as np

from pipeline.signals.beats import Beats, rolling_median
from pipeline.signals.trace import Trace

MAX_DELAY_S = 0.5
_POINTS_PER_BEAT = 32
_HARMONICS = 6
_TOP_HZ = 8.0
_PRIOR_BEATS = 10  # how strongly each harmonic's scatter is drawn toward that of all
_MAX_BEATS_SEARCHED = 300


def _spans_s(beats: Beats) -> tuple[np.ndarray, np.ndarray]:
    """The start and length of each beat, cut in late diastole, where the wave is flattest."""
    usual_s = rolling_median(beats.periods_s, 9)
    next_s = np.r_[beats.periods_s[1:], np.nan]
    lengths_s = np.where(next_s < 1.5 * usual_s, next_s, usual_s)
    return beats.times_s - 0.25 * usual_s, lengths_s


def coarse_delay_s(first: Trace, second: Trace, beats: Beats, near_s: float | None) -> tuple[float, float]:
    """The lag at which the waves' slopes agree best, and their correlation there.

    A steady pulse agrees as well one beat later, so the lag nearest zero wins unless another is clearly better.
    """
    starts_s, lengths_s = (span[beats.usable] for span in _spans_s(beats))
    every = max(len(starts_s) // _MAX_BEATS_SEARCHED, 1)
    times_s = (starts_s[::every, None] + np.outer(lengths_s[::every], np.arange(16) / 16)).ravel()
    top_hz = min(3.5 / float(np.median(lengths_s)), _TOP_HZ)
    lags_s = np.arange(-MAX_DELAY_S, MAX_DELAY_S + 1e-9, 0.01) if near_s is None else near_s + np.arange(-15, 16) / 100
    ours = first.filtered(None, top_hz).slope().at(times_s)
    theirs = second.filtered(None, top_hz).slope().windows(lags_s, times_s)
    both = np.isfinite(ours + theirs)
    # Clipping keeps a few seconds of movement from outvoting the pulse.
    ours, theirs = (np.where(both, wave, 0) for wave in (ours, theirs))
    ours, theirs = (
        np.clip(w, -(top := np.percentile(np.abs(w[both]), 97) if both.any() else 0), top) for w in (ours, theirs)
    )
    match = (ours * theirs).sum(axis=1) / (np.linalg.norm(ours, axis=1) * np.linalg.norm(theirs, axis=1) + 1e-300)
    peaks = np.flatnonzero((match[1:-1] >= match[:-2]) & (match[1:-1] >= match[2:])) + 1
    if not len(peaks):
        return 0.0, 0.0
    rivals = peaks[1 - match[peaks] <= 1.3 * (1 - match[peaks].max()) + 0.03]
    best = rivals[np.abs(lags_s[rivals]).argmin()]
    return float(lags_s[best]), float(match[best])


def _harmonics(wave: Trace, starts_s: np.ndarray, lengths_s: np.ndarray) -> np.ndarray:
    samples = wave.at(starts_s[:, None] + np.outer(lengths_s, np.linspace(0, 1, _POINTS_PER_BEAT + 1)))
    samples[:, 0] = (samples[:, 0] + samples[:, -1]) / 2
    return np.fft.rfft(samples[:, :-1])[:, 1 : _HARMONICS + 1]


def in_step(first: Trace, second: Trace, beats: Beats) -> float:
    """The cosine of the most that the waves' delay strays in any third of the beats. Two hearts drift apart."""
    ours, theirs = (_harmonics(wave, *_spans_s(beats))[:, 0] for wave in (first, second))
    rows = np.flatnonzero(beats.usable & np.isfinite(ours + theirs))
    if len(rows) < 9:
        return 1.0
    turns = [np.median(theirs[part].real) + 1j * np.median(theirs[part].imag) for part in np.array_split(rows, 3)]
    turns = np.exp(1j * (np.angle(turns) - [np.angle(ours[part].sum()) for part in np.array_split(rows, 3)]))
    return float(np.cos(np.angle(turns / turns.sum())).min())


def beat_delays_s(
    first: Trace, second: Trace, beats: Beats, usable: np.ndarray, start_s: float, *, held_back_s: float = 0.0
) -> tuple[np.ndarray, float]:
    """How much `second` lags in each usable beat of `first`, refining the guess `start_s`. Others are NaN.

    A codec holds slow changes back longest, so `held_back_s`, its error in the fundamental, moves weight to the
    higher harmonics. Also returns how far the fundamental's own delay lies from the result.
    """
    starts_s, lengths_s = _spans_s(beats)
    radians_per_s = 2 * np.pi * np.outer(1 / lengths_s, np.arange(1, _HARMONICS + 1))
    first_harmonics = _harmonics(first, starts_s, lengths_s)
    delays_s, apart_s = np.full(len(beats), np.nan), 0.0
    for _ in range(3):
        second_harmonics = _harmonics(second, starts_s + start_s, lengths_s)
        used = usable & np.isfinite(first_harmonics + second_harmonics).all(axis=1)
        delays_s[:] = np.nan
        if used.sum() < 3:
            break
        ours, theirs, speeds = first_harmonics[used], second_harmonics[used], radians_per_s[used]
        ours, theirs = (h / (np.median(np.abs(h[:, 0])) + 1e-300) for h in (ours, theirs))
        our_mean, their_mean = ours.mean(axis=0), theirs.mean(axis=0)
        # Linear in each beat's noise, so that a noisy beat cannot wrap around.
        scatter_rad = (ours / our_mean - theirs / their_mean).imag
        lag_s = (np.angle(our_mean / their_mean) + scatter_rad) / speeds
        weights = _weights(ours, theirs, scatter_rad, np.median(speeds, axis=0), held_back_s)
        apart_s = float(np.median(lag_s[:, 0] - lag_s @ weights))
        delays_s[used] = start_s + lag_s @ weights
        start_s = float(np.median(delays_s[used]))
    return delays_s, apart_s


def _weights(
    ours: np.ndarray, theirs: np.ndarray, scatter_rad: np.ndarray, speeds: np.ndarray, held_back_s: float
) -> np.ndarray:
    count = len(ours)
    powers = [np.abs(h.mean(axis=0)) ** 2 for h in (ours, theirs)]
    power = 1 / (1 / powers[0] + 1 / powers[1])
    real = speeds < 2 * np.pi * _TOP_HZ
    for harmonics, mean_power in zip((ours, theirs), powers, strict=True):
        real &= mean_power > 6 * harmonics.var(axis=0) / count
    real[0] = True
    noise = scatter_rad.var(axis=0) * power
    noise = (count * noise + _PRIOR_BEATS * noise[real].mean()) / (count + _PRIOR_BEATS)
    weights = real / (noise / (count * speeds**2 * power + 1e-300) + (held_back_s * speeds[0] / speeds) ** 2 + 1e-18)
    return weights / weights.sum()
