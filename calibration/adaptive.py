"""Our model: a robust ridge regression on how far several features have moved from their calibration values.

Each feature has one slope above that value and one below, because pressure rises in answer to a tightening
artery far more than it falls in answer to a slack one. A group gives the slopes; a person's readings then draw
them toward that person's own, as a Bayesian update.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from calibration.models import robust_ridge
from calibration.table import OCCASION, calibration_rows, windows

# The ridge penalty, and how many robust SDs a feature may move before it is capped. Held-out errors pick a pair.
Tuning = tuple[float, float]
_TUNINGS = [(penalty, cap) for penalty in (0.15, 0.05, 0.5) for cap in (5.0, 10.0)]
_HUBER_LIMIT = 0.1  # nearly least absolute deviations, which is how errors of pressure are graded
_READING_S = 180.0  # beats within this long count as one reading, since their errors are shared
_SLOPE_SD_MMHG, _READING_SD_MMHG = 1.5, 7.0


def _levels(rows: pd.DataFrame, columns: list[str]) -> np.ndarray:
    """Heights and crest times change by factors, so they are taken as logs."""
    values = rows.reindex(columns=columns).to_numpy(float, copy=True)
    logged = [name.endswith(("_height", "_crest_ms")) for name in columns]
    values[:, logged] = np.log(values[:, logged])
    return values


def _median(values: np.ndarray) -> np.ndarray:
    return pd.DataFrame(values).median().to_numpy()


def _scales(changes: np.ndarray) -> np.ndarray:
    return np.fmax(1.4826 * _median(np.abs(changes)), 0.25 * pd.DataFrame(changes).std().to_numpy()).clip(1e-9)


def _terms(changes: np.ndarray, scales: np.ndarray, cap: float) -> np.ndarray:
    z = np.nan_to_num(changes / scales).clip(-cap, cap)
    return np.hstack([z.clip(0), z.clip(None, 0)])


@dataclass(frozen=True, eq=False)
class Adaptive:
    columns: list[str]
    anchors: np.ndarray
    scales: np.ndarray
    slopes: np.ndarray
    intercept: float
    tuning: Tuning

    def predict(self, rows: pd.DataFrame) -> np.ndarray:
        changes = _levels(rows, self.columns) - self.anchors
        return np.where(
            np.isnan(changes).all(axis=1),
            np.nan,
            self.intercept + _terms(changes, self.scales, self.tuning[1]) @ self.slopes,
        )

    def personal(self, readings: pd.DataFrame, target: str) -> "Adaptive":
        """These group slopes, anchored at a person's calibration and updated by any further readings."""
        since = readings.assign(time_s=readings.time_s - readings.groupby(OCCASION).time_s.transform("min"))
        span_s = since.groupby(OCCASION).time_s.transform("max") + 1
        points = windows(since.assign(time_s=since.time_s / span_s * np.maximum(span_s // _READING_S, 1)), 1).dropna(
            subset=target
        )
        first = (
            readings[calibration_rows(readings).reindex(readings.index, fill_value=False)]
            if len(points) > 1
            else readings
        )
        anchors = _median(_levels(first, self.columns))
        anchors = np.where(np.isnan(anchors), _median(_levels(readings, self.columns)), anchors)
        terms = _terms(_levels(points, self.columns) - anchors, self.scales, self.tuning[1])
        errors = points[target].to_numpy() - terms @ self.slopes
        centred = terms - terms.mean(axis=0)
        gram = centred @ centred.T + (_READING_SD_MMHG / _SLOPE_SD_MMHG) ** 2 * np.eye(len(points))
        change = centred.T @ np.linalg.solve(gram, errors - errors.mean())
        return replace(
            self,
            anchors=anchors,
            slopes=self.slopes + change,
            intercept=float(np.mean(errors - terms @ change)),
        )


def _best_tuning(terms_for: Callable[[float], np.ndarray], values: np.ndarray, folds: np.ndarray) -> Tuning:
    def error(tuning: Tuning) -> float:
        terms, total = terms_for(tuning[1]), 0.0
        for fold in np.unique(folds):
            out = folds == fold
            slopes = robust_ridge(terms[~out], values[~out], tuning[0], limit=_HUBER_LIMIT)
            total += np.abs(values[out] - terms[out] @ slopes).sum()
        return total

    return min(_TUNINGS, key=error) if len(np.unique(folds)) > 2 else _TUNINGS[0]


def fit_group(readings: pd.DataFrame, columns: list[str], target: str, tuning: Tuning | None = None) -> Adaptive:
    """Slopes from how each person changes from their own rest. With no `tuning`, leaving people out picks it."""
    changes, values, people, anchors, levels = [], [], [], [], []
    for number, (_, person) in enumerate(readings.dropna(subset=target).groupby("subject")):
        rest, points = person[calibration_rows(person)], windows(person)
        anchors.append(_median(_levels(rest, columns)))
        levels.append(rest[target].median())
        changes.append(_levels(points, columns) - anchors[-1])
        values.append(points[target].to_numpy() - levels[-1])
        people.append(np.full(len(points), number % 12))
    scales, moved = _scales(np.vstack(changes)), np.concatenate(values)
    terms_for = partial(_terms, np.vstack(changes), scales)
    tuning = tuning or _best_tuning(terms_for, moved, np.concatenate(people))
    slopes = robust_ridge(terms_for(tuning[1]), moved, tuning[0], limit=_HUBER_LIMIT)
    # A pulse's height depends on the device, so the group has no usual value for it.
    usual = np.where([name.endswith("_height") for name in columns], np.nan, _median(np.array(anchors)))
    return Adaptive(columns, usual, scales, slopes, float(np.median(levels)), tuning)


def fit_alone(readings: pd.DataFrame, columns: list[str], target: str) -> Adaptive:
    """One person with no group to start from. That is too little for two slopes a feature, so they are tied."""
    points = windows(readings).dropna(subset=target)
    anchors = _median(levels := _levels(points, columns))
    scales, values = _scales(levels - anchors), points[target].to_numpy()

    def terms_for(cap: float) -> np.ndarray:
        return np.add(*np.split(_terms(levels - anchors, scales, cap), 2, axis=1))

    tuning = _best_tuning(terms_for, values - np.median(values), np.arange(len(points)) * 5 // len(points))
    design = np.column_stack([np.ones(len(points)), terms_for(tuning[1])])
    intercept, *slopes = robust_ridge(design, values, np.r_[0, [tuning[0]] * len(columns)])
    return Adaptive(columns, anchors, scales, np.tile(slopes, 2), float(intercept), tuning)
