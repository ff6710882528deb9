"""The papers' denoisers, all built on empirical mode decomposition and run in blocks so that time is linear."""

from collections.abc import Callable

import numpy as np
from scipy import signal

from evm._jit import kernel
from pipeline.signals.trace import Trace

_BLOCK_S, _OVERLAP_S = 12.0, 2.0
_SIFTINGS = 10
_TRIALS, _ADDED_NOISE = 8, 0.15
_QRS_MODES_FROM_HZ, _OUTSIDE_QRS_GAIN, _KAISER_BETA = 18.0, 0.15, 5.0
_LMS_TAPS, _LMS_STEP = 25, 0.002
_SUBBANDS, _NLMS_TAPS, _NLMS_STEP = 6, 16, 0.02


def modes(samples: np.ndarray, most: int = 10) -> np.ndarray:
    """Intrinsic mode functions, fastest first, then the residue. They sum to `samples`."""
    from PyEMD import EMD

    scale = samples.std() or 1.0
    sifter = EMD(FIXE=_SIFTINGS)
    with np.errstate(all="ignore"):
        sifter.emd((samples - samples.mean()) / scale, max_imf=most)
    imfs = np.zeros((most + 1, len(samples)))
    found = sifter.get_imfs_and_residue()[0][:most]
    imfs[: len(found)] = found * scale
    imfs[-1] = samples - imfs.sum(axis=0)
    return imfs


def ensemble_modes(samples: np.ndarray, rng: np.random.Generator, most: int = 10) -> np.ndarray:
    """EEMD. Each noise is used with both signs, so that it cancels exactly in the mean."""
    noises = _ADDED_NOISE * samples.std() * rng.standard_normal((_TRIALS // 2, len(samples)))
    return np.mean([modes(samples + sign * noise, most) for noise in noises for sign in (1, -1)], axis=0)


def noise_modulated_modes(samples: np.ndarray, rng: np.random.Generator, most: int = 10) -> np.ndarray:
    """NEMD (Tsui, Chang and Huang 2010): one sifting with added noise, which draws small waves into the first modes.

    X. He gives no recipe. We take the noise's own modes out again, so that the rest still sum to `samples`.
    """
    noise = _ADDED_NOISE * samples.std() * rng.standard_normal(len(samples))
    return modes(samples + noise, most) - modes(noise, most)


# Each takes the samples, a source of noise, and the most modes to give.
SPLITTERS: dict[str, Callable[[np.ndarray, np.random.Generator, int], np.ndarray]] = {
    "subband": lambda samples, _, most: modes(samples, most),
    "subband-eemd": ensemble_modes,
    "subband-nemd": noise_modulated_modes,
}


def mode_frequencies_hz(imfs: np.ndarray, rate_hz: float) -> np.ndarray:
    return np.count_nonzero(np.diff(imfs > 0, axis=1), axis=1) / 2 * rate_hz / imfs.shape[1]


def _in_blocks(trace: Trace, clean_block: Callable[[slice], np.ndarray], rows: int = 1) -> np.ndarray:
    """Apply `clean_block` to overlapping blocks between the gaps, and cross-fade the results."""
    size, overlap = round(_BLOCK_S * trace.rate_hz), round(_OVERLAP_S * trace.rate_hz)
    total, weights = np.zeros((rows, len(trace.values))), np.zeros(len(trace.values))
    for start, stop in trace.runs():
        count = max(round((stop - start - overlap) / (size - overlap)), 1)
        edges = np.linspace(start, stop - overlap, count + 1).astype(int)
        for first, last in zip(edges[:-1], edges[1:] + overlap, strict=True):
            if last - first >= 32:
                ramp = np.arange(1, last - first + 1)
                fade = np.minimum(np.minimum(ramp, ramp[::-1]) / overlap, 1) ** 2
                total[:, first:last] += fade * clean_block(slice(first, last))
                weights[first:last] += fade
    return total / np.where(weights > 0, weights, np.nan)


def _peaks_in(block: slice, peaks: np.ndarray) -> np.ndarray:
    return peaks[slice(*np.searchsorted(peaks, [block.start, block.stop]))] - block.start


def emd_denoise(trace: Trace, band_hz: tuple[float | None, float], r_peaks_s: np.ndarray | None = None) -> Trace:
    """S. He, section 4.3: keep the modes whose mean frequency lies in the signal's band.

    A QRS complex is as fast as noise and shares its modes, so unlike the thesis we keep those around each R peak.
    """
    peaks = trace.index_at(np.empty(0) if r_peaks_s is None else r_peaks_s)

    def clean(block: slice) -> np.ndarray:
        imfs = modes(trace.values[block])
        hz = mode_frequencies_hz(imfs, trace.rate_hz)
        hz[-1] = 0
        fast = hz > 1.5 * band_hz[1]
        spared = _qrs_windows(imfs[:4].sum(axis=0), _peaks_in(block, peaks), trace.rate_hz) * imfs[fast].sum(axis=0)
        return imfs[(hz >= (band_hz[0] or 0)) & ~fast].sum(axis=0) + spared

    return trace.with_values(_in_blocks(trace, clean)[0])


@kernel
def _adapt(
    wanted: np.ndarray,
    reference: np.ndarray,
    weights: np.ndarray,
    step: float,
    floor: float,
    errors: np.ndarray,
) -> None:
    """LMS, normalized by the reference's power plus `floor`. `reference` is padded by the taps less one."""
    for i in range(len(wanted)):
        error, power = wanted[i], floor
        for tap in range(len(weights)):
            error -= weights[tap] * reference[i + tap]
            power += reference[i + tap] ** 2
        for tap in range(len(weights)):
            weights[tap] += step * error * reference[i + tap] / power
        errors[i] = error


def _cancel(
    wanted: np.ndarray, reference: np.ndarray, weights: np.ndarray, step: float, floor_power: float
) -> np.ndarray:
    errors, taps = np.empty(len(wanted)), len(weights)
    padded = np.pad(reference, (taps // 2, (taps - 1) // 2))
    _adapt(np.ascontiguousarray(wanted), padded, weights, step, taps * floor_power + 1e-300, errors)
    return errors


def _qrs_windows(fast: np.ndarray, peaks: np.ndarray, rate_hz: float) -> np.ndarray:
    """1 over each QRS complex, which ends at the second turn of the fast modes; Kaiser tapers lead to 0."""
    turns = np.r_[0, 0, np.flatnonzero(np.diff(np.diff(fast) > 0)) + 1, len(fast), len(fast)]
    least, most, taper = (round(seconds * rate_hz) for seconds in (0.04, 0.08, 0.03))
    edge = signal.windows.kaiser(2 * taper + 1, _KAISER_BETA)[:taper]
    window = np.zeros(len(fast) + 2 * (most + taper))
    for peak in peaks:
        at = int(np.clip(np.searchsorted(turns, peak), 2, len(turns) - 3))
        before, after = np.clip([peak - turns[at - 2], turns[at + 2] - peak], least, most)
        shape = np.r_[edge, np.ones(before + after), edge[::-1]]
        span = slice(peak - before + most, peak - before + most + len(shape))
        window[span] = np.maximum(window[span], shape)
    return window[most + taper : most + taper + len(fast)]


def eemda(trace: Trace, r_peaks_s: np.ndarray, *, seed: int, step: float = _LMS_STEP) -> Trace:
    """X. He, ch. 3: rebuild the noise from EEMD modes, sparing each QRS, and cancel it with an LMS filter.

    Unlike the paper, we sort modes by their frequency rather than by a t-test. The filter starts as a plain
    subtraction and takes a far smaller step, since the paper's 0.1 also cancels the ECG. It can add little in any
    case: its reference is the input less the rebuilt ECG, so that subtraction is already its optimum.
    """
    rng, peaks = np.random.default_rng(seed), trace.index_at(r_peaks_s)

    def clean(block: slice) -> np.ndarray:
        noisy = trace.values[block]
        imfs = ensemble_modes(noisy, rng)
        fast = np.cumprod(mode_frequencies_hz(imfs, trace.rate_hz) > _QRS_MODES_FROM_HZ).astype(bool)
        window = _qrs_windows(imfs[:4].sum(axis=0), _peaks_in(block, peaks), trace.rate_hz)
        kept_fast = imfs[fast].sum(axis=0) * (window + _OUTSIDE_QRS_GAIN * (1 - window))
        kept_slow = Trace(0, trace.rate_hz, imfs[~fast].sum(axis=0)).filtered(0.6, None).values
        level = noisy.mean()
        weights = signal.unit_impulse(_LMS_TAPS, "mid")
        return _cancel(noisy - level, noisy - level - kept_fast - kept_slow, weights, step, noisy.var())

    return trace.with_values(_in_blocks(trace, clean)[0])


def subband_cancel(trace: Trace, noise: np.ndarray, method: str = "subband", *, seed: int = 0) -> tuple[Trace, float]:
    """X. He, Appendix A: an NLMS filter for each EMD band of a noise reference. Also gives the ERLE in dB.

    The paper splits both signals, but their modes need not match. We split only the reference, and each band
    cancels what the bands before it left. The filters run twice, so that the start is cleaned too.
    """
    both = trace.with_values(np.where(np.isfinite(noise), trace.values, np.nan))
    rng = np.random.default_rng(seed)
    bands = _in_blocks(both, lambda block: SPLITTERS[method](noise[block], rng, _SUBBANDS - 1), _SUBBANDS)
    known = np.isfinite(bands[0])
    wanted = rest = trace.values[known] - trace.values[known].mean()
    for band in bands[:, known]:
        band, weights = band - band.mean(), np.zeros(_NLMS_TAPS)
        _cancel(rest, band, weights, _NLMS_STEP, band.var())
        rest = _cancel(rest, band, weights, _NLMS_STEP / 10, band.var())
    cleaned = np.full(len(known), np.nan)
    cleaned[known] = rest
    return trace.with_values(cleaned), float(10 * np.log10(wanted.var() / (rest.var() + 1e-300)))
