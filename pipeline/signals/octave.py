"""The decision between a rate, its half and its double, for video and sensors alike."""

import numpy as np
from scipy import signal

# Physiological limits. A dicrotic wave, or the recoil as the aortic valve shuts, follows its beat by no more than
# the ejection time of a slow heart. Most ectopic beats come later.
LATEST_DICROTIC_S = 0.43
LATEST_RECOIL_S = 0.5

# Design choices, checked by the generated pulses of benchmarks/rate_tracking.py and by benchmarks/hard_sensors.py.
SAME_WAVE = 0.85  # of the best correlation: the waves differ no more than successive beats do
SIMILAR_WAVE = 0.55  # the same, where breathing may change each beat and no dicrotic wave can be meant
_WHOLE_TOLERANCE = 0.12  # how far from a whole number the ratio of two lags may be
_STANDARD_ERRORS = 3.0
_BIGEMINY_CORRELATION = 0.25  # beats of sizes 1 and a correlate by a / (1 + a^2); this is a = 0.27
_BIGEMINY_REPEAT = 0.8  # the correlation from pair to pair, without which a side peak may be noise
_LATEST_PREMATURE = 0.45  # of a pair's length: a beat that is premature by 10%
_MAX_CORRELATION = 0.999  # keeps Fisher's transform finite


def choose_period(
    correlation: np.ndarray, proposed: int, *, lag_step_s: float, error: float, split_share: float = SAME_WAVE
) -> float:
    """Decide whether the heart's period is the proposed one, a multiple of it, or a fraction.

    A periodic wave correlates with itself at every multiple of its period, so the period is the shortest lag that
    correlates nearly as well as the best (McLeod and Wyvill 2005, "A smarter way to find pitch"). Unlike the paper,
    we start from a proposal, lengthen it only on significant evidence, and count both beats of a bigeminal pair.

    Parameters
    ----------
    correlation : ndarray, shape (lags,)
        Normalized autocorrelation from lag 0 to the longest period allowed.
    proposed : int
        The lag of the proposed period.
    lag_step_s : float
        Seconds from one lag to the next.
    error : float
        Standard error of Fisher's z of one correlation.
    split_share : float
        The share of the best correlation at which a fraction of the proposed period replaces it.

    Returns
    -------
    float
        The heart's period over the proposed one: 1, a whole number, or a simple fraction.
    """
    peaks = signal.find_peaks(correlation, height=0)[0]
    multiple, height = _repeating_multiple(correlation, peaks, proposed, lag_step_s, error)
    period = multiple * proposed
    for lag in peaks[peaks < period]:
        parts = round(period / lag)
        is_fraction = parts > 1 and abs(period / lag - parts) < _WHOLE_TOLERANCE
        if is_fraction and correlation[lag] >= split_share * height:
            return multiple / parts
    premature = peaks[(peaks * lag_step_s > LATEST_DICROTIC_S) & (peaks < _LATEST_PREMATURE * period)]
    if height > _BIGEMINY_REPEAT and (correlation[premature] > _BIGEMINY_CORRELATION).any():
        return multiple / 2
    return multiple


def _repeating_multiple(
    correlation: np.ndarray, peaks: np.ndarray, proposed: int, lag_step_s: float, error: float
) -> tuple[int, float]:
    """The first multiple of the proposed lag that correlates nearly as well as the best, and its correlation."""
    multiples = np.arange(1, (len(correlation) - 1) // proposed + 1)
    heights = correlation[multiples * proposed]
    for row, multiple in enumerate(multiples):
        near = peaks[np.abs(peaks / proposed - multiple) < _WHOLE_TOLERANCE]
        heights[row] = correlation[near].max(initial=heights[row])
    fisher_z = np.arctanh(heights.clip(-_MAX_CORRELATION, _MAX_CORRELATION))
    if fisher_z.max() - fisher_z[0] <= _STANDARD_ERRORS * np.sqrt(2) * error:
        return 1, float(heights[0])
    may_be_dicrotic = multiples * proposed * lag_step_s <= LATEST_DICROTIC_S
    shares = np.where(may_be_dicrotic, SAME_WAVE, SIMILAR_WAVE)
    first = np.argmax(heights >= shares * heights.max())
    return int(multiples[first]), float(heights[first])
