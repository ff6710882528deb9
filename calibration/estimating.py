"""`estimate`: a profile applied to a beat table."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd
import pyrfc3339

from calibration.equations import predict
from calibration.fitting import check_features
from calibration.holdout import steadied
from calibration.profile import Profile
from calibration.table import TARGETS, tidy

TREND_BEATS = 40
_OLD_DAYS = 30
_EXTRAPOLATED_SHARE = 0.05
_POSSIBLE_MMHG = (20, 300)


@dataclass(frozen=True, eq=False)
class Estimates:
    table: pd.DataFrame = field(repr=False)  # the input's rows and columns, then the estimates
    summary: dict[str, Any]  # by pressure: the median estimate, its interval, and the profile's held-out error
    warnings: list[str]
    added_columns: list[str]


def _doubts(profile: Profile, beats: pd.DataFrame, missing: list[str], when: datetime) -> list[str]:
    warnings = []
    if missing:
        warnings.append(
            f"The profile was made for other sites or sensors: {', '.join(missing)} are missing, so its "
            "stated error may not hold."
        )
    if profile.kind == "group":
        warnings.append("This is a group's profile with no reading of this person, so the level may be far off.")
    elif strangers := sorted(set(beats.subject) - {"", *profile.subjects}) if any(profile.subjects) else []:
        warnings.append(f"The profile is of {profile.subjects[0]}, but the table holds {', '.join(strangers)}.")
    if (
        profile.kind == "personal"
        and (days := abs((when.astimezone() - pyrfc3339.parse(profile.calibrated)).days)) > _OLD_DAYS
    ):
        warnings.append(f"The calibration is old: {days} days from this recording. Add a new cuff reading.")
    if (held_out := next(iter(profile.held_out.values())))["mad_mmhg"] is None:
        warnings.append("The profile has too few readings to test, so its interval is assumed. Add readings.")
    elif held_out["mad_mmhg"] >= held_out["baseline_mad_mmhg"] and profile.kind == "personal":
        warnings.append("In held-out tests this profile did no better than repeating the calibration value.")
    return warnings


def estimate(table: pd.DataFrame, profile: Profile, *, when: datetime | None = None) -> Estimates:
    """Pressure for each beat, with a 95% prediction interval and a 40-beat trend. `when` dates the recording."""
    beats = tidy(table)
    beats = beats.assign(**{name: value for name, value in profile.constants.items() if name not in beats})
    missing = check_features(profile.model, profile.features, beats)
    beats = steadied(profile.model, profile.features, beats.assign(**dict.fromkeys(missing, np.nan)))
    added: dict[str, np.ndarray] = {}
    summary = {}
    for target in TARGETS:
        values = pd.Series(np.nan, beats.index)
        low, high = profile.held_out[target]["interval_mmhg"] if target in profile.equations else (np.nan, np.nan)
        if target in profile.equations:
            values[:] = predict(profile.model, profile.features, profile.equations[target], beats)
            values = values.where(values.between(*_POSSIBLE_MMHG))
            median = float(values.median()) if values.notna().any() else np.nan
            summary[target] = {
                "median_mmhg": round(median, 1),
                "pi95_mmhg": [round(median + low, 1), round(median + high, 1)],
                "calibration_mmhg": round(profile.calibration_mmhg[target], 1),
                "held_out_mad_mmhg": profile.held_out[target]["mad_mmhg"],
                "baseline_mad_mmhg": profile.held_out[target]["baseline_mad_mmhg"],
            }
        in_time = values[beats.time_s.sort_values(kind="stable").index].groupby([beats.source, beats.subject])
        trend = in_time.transform(lambda part: part.rolling(TREND_BEATS, center=True, min_periods=1).mean())
        columns = {
            "est": values,
            "low": values + low,
            "high": values + high,
            "trend": trend.sort_index().where(values.notna()),
        }
        added |= {f"{target}_{name}_mmhg": column.round(2).to_numpy() for name, column in columns.items()}
    beyond = pd.DataFrame(
        {name: _beyond(beats[name], *profile.ranges[name]) for name in profile.features if not name.endswith("_height")}
    )
    warnings = _doubts(profile, beats, missing, when or datetime.now())
    if (share := beyond.any(axis=1).mean()) > _EXTRAPOLATED_SHARE:
        name = beyond.mean().idxmax()
        warnings.append(
            f"{share:.0%} of the beats are extrapolated: {name} leaves the calibrated range of "
            f"{profile.ranges[name][0]:.4g} to {profile.ranges[name][1]:.4g}. Add a reading in that state."
        )
    added["extrapolated"] = beyond.any(axis=1).to_numpy()
    return Estimates(table.assign(**added), summary, warnings, list(added))


def _beyond(values: pd.Series, low: float, high: float) -> pd.Series:
    slack = 0.1 * (high - low) + 1e-9
    return (values < low - slack) | (values > high + slack)
