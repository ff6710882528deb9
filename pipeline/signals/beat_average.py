"""The default ECG denoiser: split each beat into what like beats share and what is its own.

Movement and muscle noise lie in the ECG's own band, so no fixed filter removes them. But they do not repeat
with the heart. The shared part is kept whole; the rest is kept as far as it looks like the heart's doing.
"""

import numpy as np
from scipy import ndimage

from pipeline.signals.beats import unit_rows
from pipeline.signals.trace import Trace

_NEIGHBOURS, _BLOCK = 120, 128
_BEFORE_S, _AFTER_S = 0.4, 0.7
_KIN = 16
_CONTEXT_WEIGHT = 0.5  # kin should have like periods before and after, since the T wave depends on them
_TRUSTED_LIKENESS = (0.85, 0.95)
_REMOVED_SHARE, _REMOVED_DRIFT_SHARE, _SPARED_QRS_SHARE = 0.7, 0.8, 0.9


def _shares(peaks_s: np.ndarray, offsets_s: np.ndarray) -> np.ndarray:
    """How much of each sample belongs to each beat; neighbours cross-fade between the T and P waves."""
    steps_s = np.diff(peaks_s)
    ends_s = np.r_[np.minimum(np.maximum(0.62 * steps_s, steps_s - 0.3), _AFTER_S - 0.05), _AFTER_S - 0.05]
    starts_s = np.r_[-_BEFORE_S + 0.05, np.maximum(ends_s[:-1] - steps_s, -_BEFORE_S + 0.05)]
    rising, falling = offsets_s - starts_s[:, None], ends_s[:, None] - offsets_s
    return np.clip(0.5 + np.minimum(rising, falling) / 0.08, 0, 1)


def _shared_part(ecg: Trace, peaks_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each beat replaced by the mean of its closest kin, and for each sample how far that can be trusted."""
    offsets_s = np.arange(-round(_BEFORE_S * ecg.rate_hz), round(_AFTER_S * ecg.rate_hz)) / ecg.rate_hz
    shapes = ecg.filtered(4.0, None).windows(peaks_s, np.linspace(-0.12, 0.12, 49))
    unit, sizes = unit_rows(shapes), np.log(np.nan_to_num(np.nanstd(shapes, axis=1)) + 1e-300)
    steps_s = np.diff(peaks_s)
    context = np.log(np.column_stack([np.r_[steps_s[0], steps_s], np.r_[steps_s, steps_s[-1]]]).clip(0.2, 1.5))
    model, trust = np.zeros(len(ecg.values)), np.zeros(len(ecg.values))
    for start in range(0, len(peaks_s), _BLOCK):
        near = np.arange(max(start - _NEIGHBOURS, 0), min(start + _BLOCK + _NEIGHBOURS, len(peaks_s)))
        ours = np.flatnonzero((near >= start) & (near < start + _BLOCK))
        shares, beats = _shares(peaks_s[near], offsets_s), ecg.windows(peaks_s[near], offsets_s)
        shares = np.where(np.isfinite(beats), shares, 0)
        match = unit[near[ours]] @ unit[near].T
        unlike = 1 - match + 0.5 * np.subtract.outer(sizes[near[ours]], sizes[near]) ** 2
        distance = unlike + _CONTEXT_WEIGHT * ((context[near[ours], None] - context[near]) ** 2).sum(axis=2)
        count = min(_KIN, len(near))
        kin = np.argsort(distance, axis=1)[:, :count]
        weights = np.zeros_like(distance)
        np.put_along_axis(weights, kin, np.exp(-np.take_along_axis(distance, kin, axis=1) / 0.15), axis=1)
        means = weights @ (shares * np.nan_to_num(beats)) / (weights @ shares + 1e-9)
        likeness = 1 - np.take_along_axis(unlike, kin, axis=1)[:, count // 2]
        for row, mean, alike in zip(ours, means, likeness, strict=True):
            around = ecg.index_at(peaks_s[near[row]] + offsets_s[[0, -1]])
            index = np.arange(around[0], around[1] + 1)
            since_s = ecg.time_at(index) - peaks_s[near[row]]
            share = np.interp(since_s, offsets_s, shares[row])
            model[index] += share * Trace(offsets_s[0], ecg.rate_hz, mean).at(since_s.clip(*offsets_s[[0, -1]]))
            spared = 1 - _SPARED_QRS_SHARE * np.exp(-0.5 * (since_s / 0.035) ** 2)
            trust[index] += share * spared * np.interp(alike, _TRUSTED_LIKENESS, [0, 1])
    return model, trust.clip(0, 1)


def average_like_beats(ecg: Trace, peaks_s: np.ndarray) -> Trace:
    """Denoise a band-passed ECG whose R peaks are known. Beats with no kin, and QRS complexes, stay as they are."""
    if len(peaks_s) < 8:
        return ecg
    model, trust = _shared_part(ecg, peaks_s)
    own = np.nan_to_num(ecg.values) - model
    slow = Trace(0, ecg.rate_hz, own).filtered(None, 1.0).values
    drift_trust = np.sqrt(ndimage.uniform_filter1d(trust, round(ecg.rate_hz)).clip(0))
    removed = _REMOVED_SHARE * trust * (own - slow) + _REMOVED_DRIFT_SHARE * drift_trust * slow
    return ecg.with_values(ecg.values - removed)
