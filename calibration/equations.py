"""Fit any model to readings, for one pressure, and apply it. An equation is a dict that JSON can hold."""

from typing import Any

import numpy as np
import pandas as pd

from calibration import hydrostatic
from calibration.adaptive import Adaptive, fit_alone, fit_group
from calibration.models import ADAPTIVE, GU_CUFFLESS, HYDROSTATIC, robust_ridge, terms
from calibration.table import OCCASION

Equation = dict[str, Any]


def _adaptive(columns: list[str], equation: Equation) -> Adaptive:
    anchors, scales, slopes = (np.array(equation[key], float) for key in ("anchors", "scales", "slopes"))
    return Adaptive(columns, anchors, scales, slopes, equation["intercept"], tuple(equation["tuning"]))


def _stored(fit: Adaptive) -> Equation:
    return {
        "intercept": fit.intercept,
        "tuning": list(fit.tuning),
        **{key: getattr(fit, key).tolist() for key in ("slopes", "anchors", "scales")},
    }


def predict(model: str, columns: list[str], equation: Equation, rows: pd.DataFrame) -> np.ndarray:
    if model == ADAPTIVE:
        return _adaptive(columns, equation).predict(rows)
    if model == HYDROSTATIC:
        mean_mmhg = hydrostatic.pressure_mmhg(
            equation["length_m"], equation["b_per_mmhg"], terms(model, columns, rows)[:, 0]
        )
        return equation["intercept"] + np.where(np.isfinite(mean_mmhg), mean_mmhg, np.nan)
    return equation["intercept"] + terms(model, columns, rows) @ np.array(equation["slopes"], float)


def fit_equation(
    model: str,
    columns: list[str],
    readings: pd.DataFrame,
    target: str,
    *,
    prior: Equation | None = None,
    like: Equation | None = None,
) -> Equation:
    """A group's equation if the readings are of several people. `like` is a fit whose settings are reused."""
    group = readings.subject.nunique() > 1
    if model == ADAPTIVE:
        if prior:
            return _stored(_adaptive(columns, prior).personal(readings, target))
        if not group:
            return _stored(fit_alone(readings, columns, target))
        return _stored(fit_group(readings, columns, target, tuple(like["tuning"]) if like else None))
    design, values = terms(model, columns, readings), readings[target].to_numpy(float)
    known = np.isfinite(design.sum(axis=1) + values)
    design, values, readings = design[known], values[known], readings[known]
    if not known.any():
        return {"intercept": np.nan, "slopes": [np.nan] * design.shape[1]}
    if prior:  # Gu's one- and two-cuff calibration: the group's slopes, and the mean of each reading's offset
        offsets = pd.Series(values - design @ prior["slopes"], readings.index).groupby(
            [readings[key] for key in OCCASION]
        )
        return {"intercept": float(offsets.median().mean()), "slopes": prior["slopes"]}
    # Slopes come from changes within people, except in the equation that is meant to need no cuff.
    people = readings.subject.to_numpy() if model != GU_CUFFLESS else np.zeros(len(values))
    both = pd.DataFrame(np.column_stack([design, values]))
    centred = (both - both.groupby(people).transform("median")).to_numpy()
    scales = centred[:, :-1].std(axis=0) + 1e-12
    # Far-off intervals are mostly misplaced landmarks, and would decide the slope by their leverage.
    near = (
        np.abs(centred[:, 0]) <= 6 * 1.4826 * np.median(np.abs(centred[:, 0])) + 1e-12
        if len(values) > 30
        else slice(None)
    )
    own_levels = pd.get_dummies(people).to_numpy(float)
    slopes = (
        robust_ridge(np.column_stack([centred[:, :-1] / scales, own_levels])[near], centred[near, -1])[: len(scales)]
        / scales
    )
    intercept = pd.Series(values - design @ slopes).groupby(people).median().mean()
    return {"intercept": float(intercept), "slopes": slopes.tolist()}
