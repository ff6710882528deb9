"""The delay between two pulse waves, from their whole waveforms, far below one sample.

Each beat of both waves is expanded in harmonics of that beat. A harmonic's phase difference is a delay, and the
harmonics are combined by inverse variance, as in generalized cross-correlation (Knapp and Carter 1976, IEEE Trans.
ASSP 24:320). Flicker or sway that both sites share is not in step with the heart, so it adds scatter, which the
interval shows, instead of pulling the delay toward zero unseen.
"""

import numpy as np

from pipeline.signals.beats import Beats, rolling_median
from pipeline.signals.trace import Trace

MAX_DELAY_S = 0.5  # a pulse reaches the toes in about 0.3 s
_TOP_HZ = 8.0  # a pulse has almost no power above this
_HARMONICS = 6
_POINTS_PER_BEAT = 32  # over five for each cycle of the highest harmonic
_BEFORE_RISE_PERIODS = 0.25  # late diastole, where the wave is flattest
_PAUSE_PERIODS = 1.5  # half-way to a missed beat
_ITERATIONS = 3
_DISTURBED_RATIO = 3.0  # to the median size of a beat; normal noise passes this at most once in 500 times
# Design choices, which `python -m benchmarks.ptt_accuracy` and `benchmarks.video` check.
_PRIOR_BEATS = 10  # how strongly each harmonic's scatter is drawn toward that of all
_DETECTED_POWER_RATIO = 6.0  # noise alone passes this once in 400 times
_SEARCH_STEP_S, _SEARCH_NEAR_S, _MAX_BEATS_SEARCHED = 0.01, 0.15, 300
_CLIPPED_PERCENTILE = 97
_RIVAL_RATIO, _RIVAL_MARGIN = 1.3, 0.03  # a lag whose mismatch is within these of the least is as good


def _spans_s(beats: Beats) -> tuple[np.ndarray, np.ndarray]:
    """The start and length of each beat."""
    usual_s = rolling_median(beats.periods_s, 9)
    next_s = np.r_[beats.periods_s[1:], np.nan]
    lengths_s = np.where(next_s < _PAUSE_PERIODS * usual_s, next_s, usual_s)
    return beats.times_s - _BEFORE_RISE_PERIODS * usual_s, lengths_s


def _clipped(slopes: np.ndarray, known: np.ndarray) -> np.ndarray:
    """With 0 where it is not `known`. Clipping keeps a few seconds of movement from outvoting the pulse."""
    slopes = np.where(known, slopes, 0)
    limit = np.percentile(np.abs(slopes[known]), _CLIPPED_PERCENTILE) if known.any() else 0
    return slopes.clip(-limit, limit)


def coarse_delay_s(first: Trace, second: Trace, beats: Beats, near_s: float | None) -> tuple[float, float]:
    """The lag at which the waves' slopes agree best, by cross-correlation.

    A steady pulse agrees as well one beat later, so the lag nearest zero wins unless another is clearly better.

    Parameters
    ----------
    first, second : Trace
    beats : Beats
        Those of `first`.
    near_s : float or None
        A rough delay from elsewhere, around which to search.

    Returns
    -------
    lag_s, correlation : float
    """
    starts_s, lengths_s = (span[beats.usable] for span in _spans_s(beats))
    every = max(len(starts_s) // _MAX_BEATS_SEARCHED, 1)
    shares = np.arange(0, _POINTS_PER_BEAT, 2) / _POINTS_PER_BEAT
    times_s = (starts_s[::every, None] + np.outer(lengths_s[::every], shares)).ravel()
    top_hz = min(3.5 / float(np.median(lengths_s)), _TOP_HZ)  # three harmonics
    reach_s = MAX_DELAY_S if near_s is None else _SEARCH_NEAR_S
    lags_s = (near_s or 0) + np.arange(-reach_s, reach_s + 1e-9, _SEARCH_STEP_S)
    ours = first.filtered(None, top_hz).slope().at(times_s)
    theirs = second.filtered(None, top_hz).slope().windows(lags_s, times_s)
    both = np.isfinite(ours + theirs)
    ours = _clipped(ours, both)
    theirs = _clipped(theirs, both)
    match = (ours * theirs).sum(axis=1) / (np.linalg.norm(ours, axis=1) * np.linalg.norm(theirs, axis=1) + 1e-300)
    peaks = np.flatnonzero((match[1:-1] >= match[:-2]) & (match[1:-1] >= match[2:])) + 1
    if not len(peaks):
        return 0.0, 0.0
    rivals = peaks[1 - match[peaks] <= _RIVAL_RATIO * (1 - match[peaks].max()) + _RIVAL_MARGIN]
    best = rivals[np.abs(lags_s[rivals]).argmin()]
    return float(lags_s[best]), float(match[best])


def _harmonics(wave: Trace, starts_s: np.ndarray, lengths_s: np.ndarray) -> np.ndarray:
    """Each beat's Fourier coefficients, shape (beats, harmonics), by the trapezoid rule."""
    samples = wave.at(starts_s[:, None] + np.outer(lengths_s, np.linspace(0, 1, _POINTS_PER_BEAT + 1)))
    samples[:, 0] = (samples[:, 0] + samples[:, -1]) / 2
    return np.fft.rfft(samples[:, :-1])[:, 1 : _HARMONICS + 1]


def in_step(first: Trace, second: Trace, beats: Beats) -> float:
    """The cosine of the most that the waves' delay strays in any third of the beats. Two hearts drift apart."""
    ours, theirs = (_harmonics(wave, *_spans_s(beats))[:, 0] for wave in (first, second))
    rows = np.flatnonzero(beats.usable & np.isfinite(ours + theirs))
    if len(rows) < 9:  # a median needs three beats
        return 1.0
    angles_rad = []
    for third in np.array_split(rows, 3):
        their_usual = complex(np.median(theirs[third].real), np.median(theirs[third].imag))
        angles_rad.append(np.angle(their_usual) - np.angle(ours[third].sum()))
    directions = np.exp(1j * np.array(angles_rad))
    return float(np.cos(np.angle(directions / directions.sum())).min())


def undisturbed(harmonics: np.ndarray, used: np.ndarray) -> np.ndarray:
    """`used` without the beats that a shadow or a dropout makes so large that they would decide the mean beat."""
    sizes = np.linalg.norm(np.nan_to_num(harmonics), axis=1)
    return used & (sizes <= _DISTURBED_RATIO * np.median(sizes[used])) if used.any() else used


def codec_variances_s2(codec_error_s: float, speeds_rad_per_s: np.ndarray) -> np.ndarray:
    """A codec holds slow changes back longest, so its timing error falls in proportion to a harmonic's order."""
    return (codec_error_s * speeds_rad_per_s[0] / speeds_rad_per_s) ** 2


def _harmonic_weights(
    ours: np.ndarray, theirs: np.ndarray, scatter_rad: np.ndarray, speeds_rad_per_s: np.ndarray, codec_error_s: float
) -> np.ndarray:
    """Inverse-variance weights that sum to 1. A higher harmonic counts only if both waves show it."""
    count = len(ours)
    our_power = np.abs(ours.mean(axis=0)) ** 2
    their_power = np.abs(theirs.mean(axis=0)) ** 2
    power = 1 / (1 / our_power + 1 / their_power)
    shown = speeds_rad_per_s < 2 * np.pi * _TOP_HZ
    shown &= our_power > _DETECTED_POWER_RATIO * ours.var(axis=0) / count
    shown &= their_power > _DETECTED_POWER_RATIO * theirs.var(axis=0) / count
    shown[0] = True
    noise = scatter_rad.var(axis=0) * power
    noise = (count * noise + _PRIOR_BEATS * noise[shown].mean()) / (count + _PRIOR_BEATS)
    variances_s2 = noise / (count * speeds_rad_per_s**2 * power + 1e-300)
    weights = shown / (variances_s2 + codec_variances_s2(codec_error_s, speeds_rad_per_s) + 1e-18)
    return weights / weights.sum()


def beat_delays_s(
    first: Trace, second: Trace, beats: Beats, usable: np.ndarray, start_s: float, *, codec_error_s: float = 0.0
) -> np.ndarray:
    """How much `second` lags in each beat of `first`.

    Parameters
    ----------
    first, second : Trace
    beats : Beats
        Those of `first`.
    usable : bool ndarray, shape (beats,)
    start_s : float
        A first guess, within a quarter of a beat.
    codec_error_s : float
        The timing error that compression adds to the fundamental. It moves weight to the higher harmonics.

    Returns
    -------
    ndarray, shape (beats,)
        In seconds, and NaN where a beat is not usable.
    """
    starts_s, lengths_s = _spans_s(beats)
    speeds_rad_per_s = 2 * np.pi * np.outer(1 / lengths_s, np.arange(1, _HARMONICS + 1))
    first_harmonics = _harmonics(first, starts_s, lengths_s)
    delays_s = np.full(len(beats), np.nan)
    for _ in range(_ITERATIONS):
        second_harmonics = _harmonics(second, starts_s + start_s, lengths_s)
        used = usable & np.isfinite(first_harmonics + second_harmonics).all(axis=1)
        used = undisturbed(first_harmonics, used) & undisturbed(second_harmonics, used)
        delays_s[:] = np.nan
        if used.sum() < 3:
            break
        ours, theirs = (h[used] / (np.median(np.abs(h[used, 0])) + 1e-300) for h in (first_harmonics, second_harmonics))
        our_mean = ours.mean(axis=0)
        their_mean = theirs.mean(axis=0)
        # Linear in each beat's noise, so that a noisy beat cannot wrap around.
        scatter_rad = (ours / our_mean - theirs / their_mean).imag
        lags_s = (np.angle(our_mean / their_mean) + scatter_rad) / speeds_rad_per_s[used]
        usual_speeds = np.median(speeds_rad_per_s[used], axis=0)
        delays_s[used] = start_s + lags_s @ _harmonic_weights(ours, theirs, scatter_rad, usual_speeds, codec_error_s)
        start_s = float(np.median(delays_s[used]))
    return delays_s
