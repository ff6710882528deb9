"""Calibration from the transit time at several heights of the hand (Gu, eq. 3.3 and 3.4)."""

import numpy as np
from scipy import optimize

from calibration.errors import CalibrationError

_BLOOD_KG_M3, _GRAVITY_M_S2, _PA_PER_MMHG = 1055.0, 9.81, 133.322
_LEAST_SPAN_CM = 20.0  # about 15 mmHg


def transit_s(length_m: float, b_per_mmhg: float, pressure_mmhg: float, heights_cm: np.ndarray) -> np.ndarray:
    """Eq. 3.3, as the mean slowness along an arm whose pressure falls evenly toward the raised hand."""
    drop_mmhg = _BLOOD_KG_M3 * _GRAVITY_M_S2 * np.asarray(heights_cm) / 100 / _PA_PER_MMHG
    along_mmhg = pressure_mmhg - np.outer(drop_mmhg, (np.arange(32) + 0.5) / 32)
    slowness = np.sqrt(_BLOOD_KG_M3 * b_per_mmhg / _PA_PER_MMHG / (1 + np.exp(b_per_mmhg * along_mmhg)))
    return length_m * slowness.mean(axis=1)


def pressure_mmhg(length_m: float, b_per_mmhg: float, transits_s: np.ndarray) -> np.ndarray:
    """Eq. 3.4, for a hand at heart level."""
    with np.errstate(all="ignore"):
        return np.log(length_m**2 * _BLOOD_KG_M3 * b_per_mmhg / _PA_PER_MMHG / transits_s**2 - 1) / b_per_mmhg


def fit(
    heights_cm: np.ndarray, transits_s: np.ndarray, *, known_mmhg: float | None, length_m: float | None
) -> tuple[float, float, float]:
    """Length, b and mean pressure. Heights fix two of the three, so the pressure or the length must be known."""
    both = np.isfinite(heights_cm + transits_s)
    heights_cm, transits_s = heights_cm[both], transits_s[both]
    if both.sum() < 2 or np.ptp(heights_cm) < _LEAST_SPAN_CM:
        raise CalibrationError(
            "The hydrostatic model needs an arm_height_cm column (the hand above the heart) that spans "
            f"{_LEAST_SPAN_CM:g} cm "
            "or more. Record with the hand lowered, level and raised."
        )
    if known_mmhg is None and length_m is None:
        raise CalibrationError("The hydrostatic model needs one of --cuff or --arm-length-cm.")
    if not np.polyfit(heights_cm, transits_s, 1)[0] > 0:
        raise CalibrationError("The transit time does not grow as the hand rises. Check the sign of arm_height_cm.")

    def full(free: np.ndarray) -> tuple[float, float, float]:
        return (free[1], free[0], known_mmhg) if known_mmhg else (length_m, free[0], free[1])  # type: ignore[return-value]

    start, bounds = ([0.03, 0.7], ([1e-3, 0.01], [0.2, 20])) if known_mmhg else ([0.03, 90], ([1e-3, 20], [0.2, 250]))
    found = optimize.least_squares(
        lambda free: 1000 * (transit_s(*full(free), heights_cm) - transits_s),
        start,
        bounds=bounds,
        x_scale=start,
        loss="soft_l1",
        f_scale=5,
    )
    if found.active_mask.any():
        raise CalibrationError(
            "These transit times do not fit the hydrostatic model. Use a PTT along the arm, not a PAT."
        )
    return full(found.x)
