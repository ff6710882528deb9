"""Errors of estimates, and the grades that the standards would give such errors."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

# Least shares within 5, 10 and 15 mmHg (X. He, Table 2.2), and greatest MADs (S. He, Table 6-10).
_BHS = {"A": (60, 85, 95), "B": (50, 75, 90), "C": (40, 65, 85)}
_IEEE_1708 = {"A": 5, "B": 6, "C": 7}
_RUNS = 8


def score(estimates: np.ndarray, references: np.ndarray) -> dict[str, Any]:
    """All in mmHg, but for `r` and the shares. The standards also prescribe subjects and a protocol."""
    errors = estimates - references
    mean, sd, mad = errors.mean(), errors.std(ddof=1), np.abs(errors).mean()
    within = [100 * float(np.mean(np.abs(errors) <= limit)) for limit in (5, 10, 15)]
    varies = min(estimates.std(), references.std()) > 1e-9
    return {
        "count": len(errors),
        "mean_error_mmhg": round(float(mean), 2),
        "sd_mmhg": round(float(sd), 2),
        "mad_mmhg": round(float(mad), 2),
        "rmse_mmhg": round(float(np.sqrt(np.mean(errors**2))), 2),
        "r": round(float(np.corrcoef(estimates, references)[0, 1]), 3) if varies else None,
        "limits_mmhg": [round(float(mean + side * 1.96 * sd), 2) for side in (-1, 1)],
        "within_5_10_15_percent": [round(share, 1) for share in within],
        "aami_met": bool(abs(mean) <= 5 and sd <= 8),
        "bhs_grade": next((grade for grade, least in _BHS.items() if all(np.greater_equal(within, least))), "D"),
        "ieee_1708_grade": next((grade for grade, most in _IEEE_1708.items() if mad <= most), "D"),
    }


def gain(points: pd.DataFrame) -> dict[str, Any]:
    """How much smaller the model's mean error is than the baseline's, with a 95% interval.

    One person's errors are alike, so people count as the independent units; with fewer than three, runs of windows do.
    """
    gains = ((points.baseline - points.reference).abs() - (points.estimate - points.reference).abs()).to_numpy()
    units = points.subject.to_numpy() if points.subject.nunique() >= 3 else np.arange(len(gains)) * _RUNS // len(gains)
    sums = pd.Series(gains - gains.mean()).groupby(units).sum()
    error = np.sqrt(np.sum(sums**2) * len(sums) / (len(sums) - 1)) / len(gains)
    margin = special.stdtrit(len(sums) - 1, 0.975) * error
    bounds = [round(float(gains.mean() + side * margin), 2) for side in (-1, 1)]
    return {"gain_mmhg": round(float(gains.mean()), 2), "gain_ci95_mmhg": bounds}
