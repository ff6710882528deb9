"""Heart rate variability from the intervals between normal beats."""

from typing import Any

import numpy as np
from scipy import interpolate, signal

from pipeline.signals.beats import Beats, rolling_median
from pipeline.signals.pairing import nearest_within, picked
from pipeline.timing.statistics import agreement

# The shortest recordings that the 1996 Task Force of the ESC and NASPE allows for the HF and LF bands.
_MIN_TIME_DOMAIN_S, _MIN_SPECTRUM_S = 60.0, 120.0
LF_HZ, HF_HZ = (0.04, 0.15), (0.15, 0.4)
_LONGEST_HOLE_S = 6.0
_FIELDS = ("mean_nn_ms", "sdnn_ms", "rmssd_ms", "pnn50_percent", "lf_norm", "hf_norm")


def normal_intervals_ms(beats: Beats) -> np.ndarray:
    """Each beat's period where it and the beat before are good and none was missed; otherwise NaN."""
    periods_s = np.where(beats.good & np.roll(beats.good, 1), beats.counted_periods_s, np.nan)
    return 1000 * np.where(np.abs(np.log(periods_s / rolling_median(periods_s, 11))) < 0.45, periods_s, np.nan)


def spectrum(beats: Beats) -> tuple[np.ndarray, np.ndarray] | None:
    """Frequencies and power in ms^2/Hz, averaged over the stretches that are long enough."""
    nn_ms = normal_intervals_ms(beats)
    times_s, nn_ms = beats.times_s[np.isfinite(nn_ms)], nn_ms[np.isfinite(nn_ms)]
    powers, lengths = [], []
    for part in np.split(np.arange(len(times_s)), np.flatnonzero(np.diff(times_s) > _LONGEST_HOLE_S) + 1):
        if len(part) and np.ptp(times_s[part]) >= 0.95 * _MIN_SPECTRUM_S:
            even = interpolate.CubicSpline(times_s[part], nn_ms[part])(
                np.arange(times_s[part[0]], times_s[part[-1]], 0.25)
            )
            even = even.clip(nn_ms[part].min(), nn_ms[part].max())
            hz, power = signal.welch(even, 4, nperseg=min(len(even), 512), nfft=1024, detrend="linear")
            powers.append(power)
            lengths.append(len(even))
    return (hz, np.average(powers, axis=0, weights=lengths)) if powers else None


def variability(beats: Beats) -> dict[str, Any]:
    """The measures that the recording is long enough for; `reason` says why any other is None."""
    nn_ms = normal_intervals_ms(beats)
    steps_ms = np.diff(nn_ms)
    result: dict[str, Any] = dict.fromkeys((*_FIELDS, "reason"))
    # The beats at the two ends of a one-minute recording are not whole.
    if (seconds := np.nansum(nn_ms) / 1000) < 0.92 * _MIN_TIME_DOMAIN_S or np.isfinite(steps_ms).sum() < 20:
        return result | {
            "reason": f"There are {seconds:.0f} s of normal beats. Record at least {_MIN_TIME_DOMAIN_S:g} s."
        }
    values = [np.nanmean(nn_ms), np.nanstd(nn_ms, ddof=1), np.sqrt(np.nanmean(steps_ms**2))]
    values.append(100 * np.mean(np.abs(steps_ms[np.isfinite(steps_ms)]) > 50))
    hz, power = spectrum(beats) or (np.empty(0), np.empty(0))
    powers = np.array([power[(hz >= low) & (hz < high)].sum() for low, high in (LF_HZ, HF_HZ)])
    if powers.sum() > 0:
        values += list(powers / powers.sum())
    else:
        result["reason"] = f"LF and HF need {_MIN_SPECTRUM_S:g} s of unbroken, varying beats. Record for longer."
    return result | {name: round(float(value), 3) for name, value in zip(_FIELDS, values, strict=False)}


def interval_agreement(first: Beats, second: Beats, lag_s: float) -> dict[str, Any] | None:
    """How well the second channel's beat intervals stand in for the first's."""
    partner = nearest_within(first.times_s + lag_s, second.times_s, 0.3 * rolling_median(first.periods_s, 9))
    found = agreement(picked(normal_intervals_ms(second), partner), normal_intervals_ms(first))
    return (
        None
        if found is None
        else {"bias_ms": found.bias, "limits_ms": found.limits, "r": found.r, "beats": found.count}
    )
