"""Our model: a robust ridge regression on how far several features have moved from their calibration values.

Each feature has one slope above that value and one below, because pressure rises in answer to a tightening
artery far more than it falls in answer to a slack one. A group gives the slopes; a person's readings then draw
them toward that person's own, as a Bayesian update.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calibration.models import robust_ridge
from calibration.table import OCCASION, calibration_rows, windows

_FARTHEST = 3.0  # robust SDs; features beyond it are taken to be artefacts
_PENALTIES = (0.02, 0.05, 0.15, 0.5)
_HUBER_LIMIT = 0.5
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
    return np.fmax(1.4826 * _median(np.abs(changes)), 0.25 * pd.DataFrame(changes).std().to_numpy()).clip(
        1e-9
    )


def _terms(changes: np.ndarray, scales: np.ndarray) -> np.ndarray:
    z = np.nan_to_num(changes / scales).clip(-_FARTHEST, _FARTHEST)
    return np.hstack([z.clip(0), z.clip(None, 0)])


@dataclass(frozen=True, eq=False)
class Adaptive:
    columns: list[str]
    anchors: np.ndarray
    scales: np.ndarray
    slopes: np.ndarray
    intercept: float

    def predict(self, rows: pd.DataFrame) -> np.ndarray:
        changes = _levels(rows, self.columns) - self.anchors
        return np.where(
            np.isnan(changes).all(axis=1), np.nan, self.intercept + _terms(changes, self.scales) @ self.slopes
        )

    def personal(self, readings: pd.DataFrame, target: str) -> "Adaptive":
        """These group slopes, anchored at a person's calibration and updated by any further readings."""
        since = readings.assign(time_s=readings.time_s - readings.groupby(OCCASION).time_s.transform("min"))
        span_s = since.groupby(OCCASION).time_s.transform("max") + 1
        points = windows(
            since.assign(time_s=since.time_s / span_s * np.maximum(span_s // _READING_S, 1)), 1
        ).dropna(subset=target)
        first = (
            readings[calibration_rows(readings).reindex(readings.index, fill_value=False)]
            if len(points) > 1
            else readings
        )
        anchors = _median(_levels(first, self.columns))
        anchors = np.where(np.isnan(anchors), _median(_levels(readings, self.columns)), anchors)
        terms = _terms(_levels(points, self.columns) - anchors, self.scales)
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


def _best_penalty(terms: np.ndarray, values: np.ndarray, folds: np.ndarray) -> float:
    def error(penalty: float) -> float:
        held_out = (folds == fold for fold in np.unique(folds))
        return sum(
            np.abs(
                values[out]
                - terms[out] @ robust_ridge(terms[~out], values[~out], penalty, limit=_HUBER_LIMIT)
            ).sum()
            for out in held_out
        )

    return min(_PENALTIES, key=error) if len(np.unique(folds)) > 2 else _PENALTIES[-2]


def fit_group(
    readings: pd.DataFrame, columns: list[str], target: str, penalty: float | None = None
) -> tuple[Adaptive, float]:
    """Slopes from how each person changes from their own rest. With no `penalty`, leaving people out picks it."""
    changes, values, people, anchors, levels = [], [], [], [], []
    for number, (_, person) in enumerate(readings.dropna(subset=target).groupby("subject")):
        rest, points = person[calibration_rows(person)], windows(person)
        anchors.append(_median(_levels(rest, columns)))
        levels.append(rest[target].median())
        changes.append(_levels(points, columns) - anchors[-1])
        values.append(points[target].to_numpy() - levels[-1])
        people.append(np.full(len(points), number % 12))
    scales = _scales(np.vstack(changes))
    terms, moved = _terms(np.vstack(changes), scales), np.concatenate(values)
    penalty = penalty or _best_penalty(terms, moved, np.concatenate(people))
    # A pulse's height depends on the device, so the group has no usual value for it.
    usual = np.where([name.endswith("_height") for name in columns], np.nan, _median(np.array(anchors)))
    return Adaptive(
        columns,
        usual,
        scales,
        robust_ridge(terms, moved, penalty, limit=_HUBER_LIMIT),
        float(np.median(levels)),
    ), penalty


def fit_alone(readings: pd.DataFrame, columns: list[str], target: str) -> Adaptive:
    """One person with no group to start from. That is too little for two slopes a feature, so they are tied."""
    points = windows(readings).dropna(subset=target)
    anchors = _median(levels := _levels(points, columns))
    scales = _scales(levels - anchors)
    terms = np.add(*np.split(_terms(levels - anchors, scales), 2, axis=1))
    values = points[target].to_numpy()
    penalty = _best_penalty(terms, values - np.median(values), np.arange(len(points)) * 5 // len(points))
    intercept, *slopes = robust_ridge(
        np.column_stack([np.ones(len(points)), terms]), values, np.r_[0, [penalty] * len(columns)]
    )
    return Adaptive(columns, anchors, scales, np.tile(slopes, 2), float(intercept))
