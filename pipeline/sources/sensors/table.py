"""A text table of samples to signals."""

import re

import numpy as np
import pandas as pd
from scipy import ndimage

from pipeline.errors import InputError
from pipeline.settings import Settings
from pipeline.sources.sensors import clock
from pipeline.sources.sensors.file import SensorFile, Signal
from pipeline.sources.sensors.text import TextTable

_COUNTER_NAME = re.compile(
    r"(sample|index|idx|frame|row|count(er)?|n?seq|no?|nr|i|#)[ _]?(#|no|nr|number|index)?\.?", re.I
)
_STATED_RATE = re.compile(
    r"(?:sampl\w*[ _]*(?:rate|freq\w*)|\bfs)\W*(?:\(?hz\)?\W*)?(\d+(?:[.,]\d{1,2}(?!\d))?)\s*(k?)(?:hz|[\s,;\"]*$)",
    re.I,
)
_UNIT_SUFFIX = re.compile(r"[(\[]([^()\[\]]{1,8})[)\]]$|_(mv|uv|mmhg|kpa)$", re.I)
_SHORTEST_BLANK_GAP = 5


def _find_clock(table: TextTable, numbers: dict[str, np.ndarray], settings: Settings) -> tuple[str, clock.Clock] | None:
    names = [name for name in table.cells if name not in settings.channel_kinds]
    named = [name for name in names if clock.is_time_name(name)]
    for name in named:
        if clock.rises(numbers[name]):
            unit = settings.time_unit or clock.unit_in_name(table.units.get(name) or name)
            counts = unit is None and settings.rate_hz and np.nanmedian(np.diff(numbers[name])) == 1
            if not counts:
                return name, clock.from_numbers(name, numbers[name], unit, settings.rate_hz)
    for name in named + names:
        if found := clock.from_text(table.cells[name]):
            return name, found
    for name in named:
        known = np.flatnonzero(np.isfinite(numbers[name]))
        if len(back := np.flatnonzero(np.diff(numbers[name][known]) < 0)) and not settings.rate_hz:
            raise InputError(_backwards(name, table.cells.index[known[back[0] + 1]]))
    first = names[0] if len(table.cells.columns) > 1 and names else ""
    may_be_time = first == table.cells.columns[0] and not _COUNTER_NAME.fullmatch(first) and clock.rises(numbers[first])
    if may_be_time and (settings.time_unit or np.nanmedian(np.diff(numbers[first])) != 1):
        return first, clock.from_numbers(first, numbers[first], settings.time_unit, settings.rate_hz)
    return None


def _backwards(name: str, line: int) -> str:
    return f"The time in column {name!r} runs backwards near line {line}. Sort the rows, or split the file there."


def _in_order(name: str, times_s: np.ndarray, lines: pd.Index) -> np.ndarray | slice:
    """The rows with a usable time. A lone stamp out of order is a damaged line; a lasting jump is an error."""
    if len(times_s) > 1 and (times_s[1:] >= times_s[:-1]).all() and times_s[-1] > times_s[0]:
        return slice(None)  # the usual case needs no copy of any column
    known = np.flatnonzero(np.isfinite(times_s))
    stamps_s = times_s[known]
    if len(known) > 2:
        before, here, after = stamps_s[:-2], stamps_s[1:-1], stamps_s[2:]
        lone = np.r_[
            False,
            (before <= after) & ((here < before) | (here > after)),
            stamps_s[-1] < stamps_s[-2] >= stamps_s[-3],
        ]
        known = known[~lone]
    if len(back := np.flatnonzero(np.diff(times_s[known]) < 0)):
        raise InputError(_backwards(name, lines[known[back[0] + 1]]))
    if len(known) < 2 or times_s[known[0]] == times_s[known[-1]]:
        raise InputError(
            f"The time in column {name!r} never advances. Save it with more digits, or remove it and give --rate."
        )
    return known


def _sample_rows(table: TextTable, numbers: dict[str, np.ndarray]) -> np.ndarray:
    """With no clock, each row is a tick: a long run of empty ones is a gap, but stray ones and words are not."""
    valued = np.any([np.isfinite(values) for values in numbers.values()], axis=0)
    empty = table.cells.isna().all(axis=1).to_numpy()
    gaps = ndimage.binary_opening(empty, np.ones(_SHORTEST_BLANK_GAP, bool))
    gaps[np.flatnonzero(valued)[-1] :] = False
    return np.flatnonzero(valued | gaps | (empty & table.spelled_missing))


def read_table(table: TextTable, settings: Settings) -> SensorFile:
    numbers = {name: table.numbers(name) for name in table.cells}
    found = _find_clock(table, numbers, settings)
    time_name = found[0] if found else None
    filled = table.cells.notna()
    signals = {
        name: values
        for name, values in numbers.items()
        if name != time_name and np.isfinite(values).sum() > 0.5 * filled[name].sum()
    }
    if not signals:
        raise InputError("It has no column of samples. Give a table with a column for each signal.")
    file = SensorFile("table", [], notes=[f"{table.description}, {'a' if table.has_header else 'no'} header"])
    times_s = None
    rows: np.ndarray | slice
    if found is None:
        rows = _sample_rows(table, signals)
        if not settings.rate_hz and (stated := _STATED_RATE.search(" hz ".join([*table.titles, ""]))):
            rate_hz = float(stated[1].replace(",", ".")) * (1000 if stated[2] else 1)
            times_s = np.arange(len(table.cells.index[rows])) / rate_hz if rate_hz else None
            file.notes.append(f"{rate_hz:g} Hz, as its title states")
    else:
        rows = _in_order(found[0], found[1].times_s, table.cells.index)
        times_s, rebuilt = clock.evened(found[1].times_s[rows])
        file.start = found[1].start
        file.notes += [f"time from column {time_name!r}", *found[1].notes]
        if rebuilt:
            file.notes.append("rounded or repeated stamps were smoothed to an even clock")
    if bad := table.long_lines + int(filled.any(axis=1).sum() - filled.iloc[rows].any(axis=1).sum()):
        file.warnings.append(f"{bad} bad lines were skipped.")
    for name, values in signals.items():
        suffix = _UNIT_SUFFIX.search(name)
        unit = table.units.get(name) or (suffix[1] or suffix[2] if suffix else "")
        if words := int((filled[name].to_numpy() & np.isnan(values))[rows].sum()):
            file.warnings.append(f"{words} cells of column {name!r} are not numbers, and count as missing.")
        file.signals.append(Signal(name, values[rows], times_s, unit))
    file.table = table.cells.iloc[rows]
    return file
