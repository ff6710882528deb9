"""`calibrate`: readings to a profile, or a refusal that says what to record next."""

from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd
import pyrfc3339
from scipy import special

from calibration import holdout, hydrostatic
from calibration.equations import Equation, fit_equation, predict
from calibration.errors import CalibrationError
from calibration.models import (
    ADAPTIVE,
    GU_CUFFLESS,
    GU_INTERCEPT,
    GU_SLOPES,
    HYDROSTATIC,
    MODELS,
    choose_columns,
    terms,
)
from calibration.profile import Profile, stamp
from calibration.readings import Cuff, gather
from calibration.table import OCCASION, TARGETS, feature_columns, interval_columns, tidy, windows

MIN_SPREAD_MMHG = 15.0
_ENOUGH_ALONE = 12  # windows, for several slopes with no group
_ENOUGH_HELD_OUT = 5
_UNTESTED_SD_MMHG = 12.0  # the size of error that cuffless methods usually show on new data


def choose_model(readings: pd.DataFrame, model: str | None, interval: str | None) -> tuple[str, list[str], str]:
    """The model, its columns, and why."""
    if model not in (None, *MODELS):
        raise CalibrationError(f"Unknown model {model!r}. Choose from {', '.join(MODELS)}.")
    features = [name for name in feature_columns(readings) if readings[name].notna().mean() > 0.25]
    if not interval_columns(readings[features]):
        raise CalibrationError(
            "The table has no filled interval column (pat_*_ms, ptt_*_ms or rj_ms). Record two pulse sites, or an ECG "
            "with a pulse."
        )
    why = "It was asked for."
    if model is None:
        people, count = readings.subject.nunique(), len(windows(readings))
        if interval is None and (people > 1 or (count >= _ENOUGH_ALONE and len(features) > 1)):
            model, why = (
                ADAPTIVE,
                f"{len(features)} features and {count} readings of {people} "
                f"{'people' if people > 1 else 'person'} allow several slopes.",
            )
        else:
            model, why = (
                "log",
                f"One interval, or only {count} readings, allow one slope; the logarithm is the form that "
                "artery walls imply.",
            )
    if model != ADAPTIVE:
        return model, choose_columns(model, readings, interval), why
    if interval is not None:
        features = [
            *choose_columns("linear", readings, interval),
            *(f for f in features if f not in interval_columns(readings)),
        ]
    return model, features, why


def spread_mmhg(readings: pd.DataFrame) -> float:
    """How far the systolic readings lie apart within people, single beats' noise aside."""
    points = windows(readings)
    points = points if len(points) >= 3 else readings
    return max(
        np.ptp(np.percentile(sbp, [5, 95]) if len(sbp) >= 20 else sbp) for _, sbp in points.groupby("subject").sbp_mmhg
    )


def _check_support(model: str, columns: list[str], readings: pd.DataFrame) -> None:
    usable = readings if model == ADAPTIVE else readings[np.isfinite(terms(model, columns, readings)).all(axis=1)]
    if usable.empty:
        raise CalibrationError(
            f"The {model} model needs {columns[0]} above zero, beside a pressure. Try --model linear."
        )
    needed = 3 if model == ADAPTIVE else terms(model, columns, usable).shape[1] + 1
    if model != GU_CUFFLESS and (spread := spread_mmhg(usable)) < MIN_SPREAD_MMHG:
        raise CalibrationError(
            f"The systolic readings span only {spread:.0f} mmHg, and a slope needs {MIN_SPREAD_MMHG:g}. "
            "Record again with "
            "a cuff reading right after exercise, or give a group's slopes with --prior GROUP.json."
        )
    if (count := len(windows(usable) if model == ADAPTIVE else usable[columns].drop_duplicates())) < needed:
        raise CalibrationError(
            f"The {model} model needs {needed} readings at different values of {columns[0]}, and there are {count}. "
            "Record more, each with its time (--cuff 120/80@SECONDS), or give --prior GROUP.json."
        )


def _errors(scored: pd.DataFrame, by: str, column: str = "estimate") -> dict[str, Any]:
    """Held-out errors on 10 s medians, and the offsets from an estimate that hold 95% of beats."""
    scored = scored.dropna(subset=["reference", column])
    points = windows(scored) if len(scored) else scored
    if len(points) < _ENOUGH_HELD_OUT:
        return _untested()
    misses, count = scored.reference - scored[column], len(points)
    # Beats of one person or phase err together, so it is their number that makes these quantiles uncertain.
    independent = max(scored.subject.nunique(), scored.groupby(OCCASION).ngroups, min(count, 5))
    widening = special.stdtrit(2 * independent, 0.975) / 1.96
    low, high = widening * np.percentile(misses, [2.5, 97.5])
    return {
        "by": by,
        "windows": count,
        "mad_mmhg": round(float((points[column] - points.reference).abs().mean()), 2),
        "baseline_mad_mmhg": round(float((points.baseline - points.reference).abs().mean()), 2),
        "interval_mmhg": [
            round(min(float(low), -0.5 * high, 0), 2),
            round(max(float(high), -0.5 * low, 0), 2),
        ],
    }


def _untested() -> dict[str, Any]:
    margin = round(1.96 * _UNTESTED_SD_MMHG, 2)
    return {
        "by": None,
        "windows": 0,
        "mad_mmhg": None,
        "baseline_mad_mmhg": None,
        "interval_mmhg": [-margin, margin],
    }


def _fit_target(
    model: str, columns: list[str], readings: pd.DataFrame, target: str, prior: dict[str, Any] | None
) -> tuple[Equation, dict[str, Any]]:
    name = f"{target}_mmhg"
    readings = readings.dropna(subset=name)
    if prior:
        equation = fit_equation(model, columns, readings, name, prior=prior["equations"][target])
        return equation, prior["held_out"][target]["after_one_reading"]
    equation = fit_equation(model, columns, readings, name)
    if readings.subject.nunique() == 1:
        return equation, _errors(holdout.by_phase(model, columns, None, readings, name), "phase")
    parts = [
        holdout.by_person(model, columns, group, person, name)
        for group, person in holdout.group_without_each(model, columns, readings, name, equation)
    ]
    if not parts:
        return equation, _untested() | {"after_one_reading": _untested()}
    scored = pd.concat(parts)
    return equation, _errors(scored, "person", "uncalibrated") | {"after_one_reading": _errors(scored, "person")}


def _without_slopes(
    model: str, columns: list[str], beats: pd.DataFrame, readings: pd.DataFrame
) -> tuple[dict[str, Equation], dict[str, float]]:
    """The equations of the two models that need no spread of pressures, and the pressures at calibration."""
    known = {t: float(readings[f"{t}_mmhg"].median()) for t in TARGETS if readings[f"{t}_mmhg"].notna().any()}
    if model == GU_CUFFLESS:
        equation = {"intercept": GU_INTERCEPT, "slopes": list(GU_SLOPES)}
        if known:
            equation = fit_equation(model, columns, readings, "sbp_mmhg", prior=equation)
        return {"sbp": equation}, {"sbp": float(np.nanmedian(predict(model, columns, equation, beats)))}
    extras = beats.reindex(columns=["arm_height_cm", "arm_length_cm"])
    length_m, b, mean_mmhg = hydrostatic.fit(
        extras.arm_height_cm.to_numpy(),
        beats[columns[0]].to_numpy() / 1000,
        known_mmhg=known.get("map"),
        length_m=extras.arm_length_cm.median() / 100 if extras.arm_length_cm.notna().any() else None,
    )
    known["map"] = float(mean_mmhg)
    return {
        t: {"length_m": float(length_m), "b_per_mmhg": float(b), "intercept": mmhg - known["map"]}
        for t, mmhg in known.items()
    }, known


def _merged(readings: pd.DataFrame, earlier: Profile | None) -> pd.DataFrame:
    if earlier is None or not earlier.readings:
        return readings
    joined = pd.concat([earlier.reading_table(), readings], ignore_index=True)
    names = set(joined.subject) - {""}
    if len(names) > 1:
        raise CalibrationError(
            f"The profile is of {earlier.subjects[0]!r}, and the readings of someone else. Start a new profile."
        )
    same = joined[["time_s", "sbp_mmhg", "dbp_mmhg", *feature_columns(joined)]].round(4).duplicated()
    return joined[~same].assign(subject=names.pop() if names else "")


def calibrate(
    table: pd.DataFrame,
    *,
    cuffs: Sequence[Cuff] = (),
    model: str | None = None,
    interval: str | None = None,
    prior: Profile | None = None,
    earlier: Profile | None = None,
    arm_length_cm: float | None = None,
    taken: datetime | None = None,
) -> Profile:
    """Fit pressure to a beat table: a group profile if it has several subjects, otherwise a personal one.

    Reference pressures are the `cuffs` or else the table's own. `prior` is a group profile to start from, and
    `earlier` this person's profile so far, whose readings are kept. `taken` is when the readings were made.
    """
    if prior is not None and prior.kind == "personal":
        prior, earlier = None, prior
    constants = dict(earlier.constants if earlier else {})
    if arm_length_cm is not None:
        if not 20 <= arm_length_cm <= 120:
            raise CalibrationError(f"An arm length of {arm_length_cm:g} cm is implausible. Give it in centimetres.")
        constants["arm_length_cm"] = arm_length_cm
    beats, now = tidy(table).assign(**constants), datetime.now()
    cuffless = model in (GU_CUFFLESS, HYDROSTATIC) and not cuffs and beats.sbp_mmhg.isna().all()
    readings = _merged((beats[:0] if cuffless else gather(beats, cuffs)).assign(taken=stamp(taken or now)), earlier)
    group = readings.subject.nunique() > 1
    start = (
        {k: v for k, v in asdict(prior).items() if k not in ("readings", "prior")}
        if prior
        else earlier.prior
        if earlier
        else None
    )
    if start:
        if group or model not in (None, start["model"]) or interval not in (None, *start["features"]):
            raise CalibrationError(
                f"--prior is for one person's table and the prior's own model, {start['model']}, and columns."
            )
        model, columns, why = (
            start["model"],
            start["features"],
            f"It is the model of the prior, a group of {len(start['subjects'])}.",
        )
        check_features(model, columns, readings)
    else:
        if earlier and model is None and earlier.why == "It was asked for.":
            model, interval = (
                earlier.model,
                interval or (None if earlier.model == ADAPTIVE else earlier.features[0]),
            )
        model, columns, why = choose_model(beats if cuffless else readings, model, interval)
    assert model is not None
    if model == HYDROSTATIC or (model == GU_CUFFLESS and not group and not start):
        equations, usual_mmhg = _without_slopes(model, columns, beats, readings)
        held_out, seen = {target: _untested() for target in equations}, beats
    else:
        if not start:
            _check_support(model, columns, readings)
        targets = [t for t in (start["equations"] if start else TARGETS) if readings[f"{t}_mmhg"].notna().any()]
        fits = {target: _fit_target(model, columns, readings, target, start) for target in targets}
        equations, held_out = ({target: fit[part] for target, fit in fits.items()} for part in (0, 1))
        usual_mmhg, seen = (
            {target: float(readings[f"{target}_mmhg"].median()) for target in targets},
            readings,
        )
    return Profile(
        kind="group" if group else "personal",
        subjects=sorted(set(seen.subject)),
        model=model,
        why=why,
        features=columns,
        equations=equations,
        ranges=_ranges(seen.reindex(columns=[*columns, "sbp_mmhg"]), start),
        held_out=held_out,
        calibration_mmhg=usual_mmhg,
        created=earlier.created if earlier else stamp(now),
        calibrated=max(readings.taken, key=pyrfc3339.parse, default=stamp(now)),
        readings=[]
        if group
        else [{k: v for k, v in row.items() if v == v} for row in readings.round(6).to_dict("records")],
        constants=constants,
        prior=start or None,
    )


def _ranges(seen: pd.DataFrame, prior: dict[str, Any] | None) -> dict[str, list[float]]:
    """The values that the slopes were learned on."""
    ranges = {}
    for name, values in seen.items():
        edges = values.quantile([0.005, 0.995] if len(values) > 200 else [0, 1]).dropna().tolist()
        if edges := edges + (prior["ranges"].get(name, []) if prior else []):
            ranges[str(name)] = [min(edges), max(edges)]
    return ranges


def check_features(model: str, columns: list[str], beats: pd.DataFrame) -> list[str]:
    """The profile's columns that `beats` lack, if the model can do without them."""
    missing = [name for name in columns if name not in beats or beats[name].isna().all()]
    wanted = interval_columns(pd.DataFrame(columns=columns))
    if (missing and model != ADAPTIVE) or set(wanted) <= set(missing):
        raise CalibrationError(
            f"The profile was made for other sites: it needs {', '.join(missing)}, and the table has "
            f"{', '.join(interval_columns(beats)) or 'no intervals'}. Name the channels as then, or calibrate "
            "for these sites."
        )
    return missing
