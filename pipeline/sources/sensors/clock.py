"""A table's time column to seconds: its unit, its wall-clock start, and the even clock behind rough stamps."""

import re
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
from dateutil import parser as dates
from scipy import ndimage

from pipeline.errors import InputError
from pipeline.options import TIME_UNITS_S
from pipeline.signals.trace import runs

_UNIT_IN_NAME = {
    "ms": r"ms|msecs?|millis(econds?)?",
    "us": r"[u\u00b5\u03bc]s|usecs?|micros(econds?)?",
    "ns": r"ns|nanos(econds?)?",
    "min": r"min(utes?)?",
    "s": r"s|secs?|seconds?|sekunden|secondes",
}
_TIME_NAME = re.compile(r"(^|[^a-z])(t|ts|zeit|temps|tiempo|tempo|elapsed|clock|epoch)($|[^a-z])|time", re.I)
_PLAUSIBLE_RATES_HZ = (8.0, 20_000.0)
_CLOCK_TIME = r"(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)\s*([AaPp])?"
_UNIX_YEARS_S = (9e8, 4.2e9)
_DAY_S = 86_400
_SMOOTHING_S = 4.0
_MAX_STEPS = 2_000_000


@dataclass(eq=False)
class Clock:
    times_s: np.ndarray  # NaN in rows without a time
    start: datetime | None = None
    notes: list[str] = field(default_factory=list)


def unit_in_name(name: str) -> str | None:
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    return next((unit for unit, pattern in _UNIT_IN_NAME.items() if words and re.fullmatch(pattern, words[-1])), None)


def is_time_name(name: str) -> bool:
    return bool(_TIME_NAME.search(name) or any(re.fullmatch(p, name.lower()) for p in _UNIT_IN_NAME.values()))


def rises(values: np.ndarray) -> bool:
    known = values[np.isfinite(values)]
    if len(known) <= max(1, len(values) // 2):
        return False
    return bool(np.mean(known[1:] < known[:-1]) < 0.002 < np.mean(known[1:] > known[:-1]))


def _sampled_steps(times: np.ndarray) -> np.ndarray:
    """The steps of a clock or, of a very long one, those of stretches spread over it."""
    if len(times) <= _MAX_STEPS:
        return np.diff(times)
    starts = np.linspace(0, len(times) - _MAX_STEPS // 20, 20).astype(int)
    return np.concatenate([np.diff(times[start : start + _MAX_STEPS // 20]) for start in starts])


def from_numbers(name: str, numbers: np.ndarray, unit: str | None, rate_hz: float | None) -> Clock:
    """With no `unit`, the one that makes a plausible sampling rate; the choices lie 1000 times apart."""
    known = np.isfinite(numbers)
    first = float(numbers[known.argmax()])
    if np.nanmax(numbers) > 0.99 * 2**32:  # an Arduino's micros() wraps here
        numbers = numbers.copy()
        numbers[known] += 2**32 * np.cumsum(np.diff(numbers[known], prepend=first) < -0.99 * 2**32)
    notes = []
    if unit is None:
        steps = _sampled_steps(numbers[known])
        step = float(np.mean(steps[steps <= 20 * np.median(steps[steps > 0])]))
        low_hz, high_hz = (rate_hz / 2, rate_hz * 2) if rate_hz else _PLAUSIBLE_RATES_HZ
        fits = [
            u
            for u, size_s in TIME_UNITS_S.items()
            if u != "min" and step > 0 and low_hz <= 1 / (step * size_s) <= high_hz
        ]
        if len(fits) > 1:
            fits = [u for u in fits if step * known.sum() * TIME_UNITS_S[u] > 2]
        if len(fits) != 1:
            raise InputError(
                f"The time column {name!r} rises by {step:.4g} a row, which does not tell its unit. "
                "Give --time-unit s, ms or us."
            )
        unit = fits[0]
        notes.append(f"its unit was taken to be {unit}; --time-unit overrides that")
    first_s = first * TIME_UNITS_S[unit]
    if _UNIX_YEARS_S[0] < first_s < _UNIX_YEARS_S[1]:
        return Clock((numbers - first) * TIME_UNITS_S[unit], datetime.fromtimestamp(first_s, UTC), notes)
    return Clock(numbers if unit == "s" else numbers * TIME_UNITS_S[unit], None, notes)


def from_text(column: pd.Series) -> Clock | None:
    """Clock times such as 14:03:07.250, with or without a date; None if the column holds something else."""
    if (
        pd.api.types.is_numeric_dtype(column)
        or column.dropna().head(20).astype("str").str.contains(r"\d:\d\d").mean() < 0.5
    ):
        return None
    parts = column.astype("str").str.extract(_CLOCK_TIME)
    hours, minutes, seconds = (
        pd.to_numeric(parts[i].str.replace(",", "."), errors="coerce").to_numpy(float) for i in range(3)
    )
    half = parts[3].str.lower()
    hours = np.where(half.notna(), hours % 12 + 12 * (half == "p"), hours)
    times_s = 3600 * np.nan_to_num(hours) + 60 * minutes + seconds
    known = np.flatnonzero(np.isfinite(times_s))
    if len(known) < 2:
        return None
    turn_s = _DAY_S if np.isfinite(hours).any() else 3600
    times_s[known] += turn_s * np.cumsum(np.diff(times_s[known], prepend=0) < -turn_s / 2)
    first = str(column.iloc[known[0]]).strip("[]' ")
    if re.search(r"\d{4}|\d[/.-]\d+[/.-]\d", re.sub(_CLOCK_TIME, " ", first)):
        try:
            start = dates.parse(first, dayfirst=bool(re.match(r"\d\d?\.", first)))
            return Clock(times_s - times_s[known[0]], start)
        except (ValueError, OverflowError):
            pass
    if times_s[known[0]] < 600:  # elapsed time
        return Clock(times_s)
    return Clock(times_s - times_s[known[0]], datetime.min + timedelta(seconds=min(times_s[known[0]], _DAY_S)))


def evened(times_s: np.ndarray) -> tuple[np.ndarray, bool]:
    """Strictly rising times, and whether they were rebuilt.

    Stamps that are coarsely rounded, repeated or bunched are those of an even sampler, so they are smoothed
    between gaps. Other uneven times, such as a camera's, are real and stay.
    """
    steps_s = _sampled_steps(times_s)
    if not len(steps_s):
        return times_s, False
    gap_s = 3 * float(np.percentile(steps_s[steps_s > 0], 95))
    mean_s = float(steps_s[steps_s <= gap_s].mean())
    tick_s = 10.0 ** np.ceil(np.log10(mean_s / 10))
    ticks = steps_s / tick_s
    rounded = np.allclose(ticks, np.rint(ticks), atol=1e-2, rtol=0) and np.ptp(np.percentile(ticks, [1, 99])) > 0.5
    bunched = np.percentile(steps_s, 2) < 0.2 * mean_s
    result = times_s
    if rebuilt := bool(bunched or (rounded and tick_s > 0.11 * mean_s)):
        result = times_s.copy()
        for start, stop in runs(np.diff(times_s) <= gap_s):
            index = np.arange(stop + 1 - start)
            line_s = np.polyval(np.polyfit(index, times_s[start : stop + 1], 1), index)
            size = max(min(round(_SMOOTHING_S / mean_s), len(index)), 1)
            drift_s = times_s[start : stop + 1] - line_s
            for _ in range(2):
                drift_s = ndimage.uniform_filter1d(drift_s, size, mode="reflect")
            result[start : stop + 1] = line_s + drift_s
    if (result[1:] <= result[:-1]).any():
        nudge_s = max(1e-3 * mean_s, 4 * np.spacing(np.abs(result).max())) * np.arange(len(result))
        result = np.maximum.accumulate(result - nudge_s) + nudge_s
    return result, rebuilt
