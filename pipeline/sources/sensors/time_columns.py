"""Which columns of a table are clocks, and which signals each one times."""

import re
from dataclasses import replace

import numpy as np

from pipeline.settings import Settings
from pipeline.sources.sensors import clock
from pipeline.sources.sensors.clock import Clock
from pipeline.sources.sensors.text import TextTable

_COUNTER_NAME = re.compile(
    r"(samples?|index|idx|frame|row|count(er)?|n?seq|no?|nr|i|#)[ _]?(#|no|nr|number|index)?\.?", re.I
)
_IN_SAMPLES = re.compile(r"(?<![a-z])(samples?|ticks?|counts?|frames?|index)\W*$", re.I)


def _usual_step(numbers: np.ndarray) -> float:
    return float(np.nanmedian(np.diff(numbers[:100_000])))


def _counted(numbers: np.ndarray, rate_hz: float) -> Clock:
    """A count of samples is a clock too, and shows which were lost."""
    return Clock((numbers - numbers[np.isfinite(numbers).argmax()]) / rate_hz)


def _named_clock(table: TextTable, name: str, numbers: np.ndarray, settings: Settings) -> Clock | None:
    if not clock.rises(numbers):
        return clock.from_text(table.cells[name])
    label = table.units.get(name) or name
    unit = settings.time_unit or clock.unit_in_name(label)
    if unit is None and _usual_step(numbers) == 1 and (settings.rate_hz or _IN_SAMPLES.search(label)):
        return _counted(numbers, settings.rate_hz) if settings.rate_hz else None
    return clock.from_numbers(name, numbers, unit, settings.rate_hz)


def _unnamed_clock(table: TextTable, numbers: dict[str, np.ndarray], settings: Settings) -> dict[str, Clock]:
    for name in numbers:
        if found := clock.from_text(table.cells[name]):
            return {name: found}
    first = table.cells.columns[0]
    if first not in numbers or len(table.cells.columns) < 2 or not clock.rises(numbers[first]):
        return {}
    counts = _usual_step(numbers[first]) == 1 and not (settings.time_unit and not _COUNTER_NAME.fullmatch(first))
    if counts and settings.rate_hz and not (np.diff(numbers[first]) < 0).any():
        return {first: _counted(numbers[first], settings.rate_hz)}
    if counts or _COUNTER_NAME.fullmatch(first):
        return {}
    return {first: clock.from_numbers(first, numbers[first], settings.time_unit, settings.rate_hz)}


def _shared_letters(first: str, second: str) -> int:
    return next(
        (n for n, (a, b) in enumerate(zip(first, second, strict=False)) if a != b), min(len(first), len(second))
    )


def _owner(name: str, clocks: list[str], order: list[str]) -> str:
    """The clock whose name begins as the signal's does, or else the first of the last run of clocks before it."""
    shared = {each: _shared_letters(each.lower(), name.lower()) for each in clocks}
    ranked = sorted(clocks, key=lambda each: -shared[each])
    if len(clocks) > 1 and shared[ranked[0]] >= shared[ranked[1]] + 3:
        return ranked[0]
    starts = [each for each in clocks if order[order.index(each) - 1] not in clocks or each == clocks[0]]
    if order[-1] in starts and order[0] not in clocks and len(starts) > 1:  # each clock follows its signals
        return next(each for each in starts if order.index(each) > order.index(name))
    return next((each for each in reversed(starts) if order.index(each) < order.index(name)), clocks[0])


def find_clocks(
    table: TextTable, numbers: dict[str, np.ndarray], settings: Settings
) -> tuple[dict[str, Clock], dict[str, str]]:
    """The clocks that are in use, on one origin, and the name of each other column's clock."""
    free = {name: values for name, values in numbers.items() if name not in settings.channel_kinds}
    named = [name for name in free if clock.is_time_name(name) and clock.may_be_clock(table.cells[name], free[name])]
    order, clocks = list(numbers), dict[str, Clock]()
    while named:  # a column that only looks like a clock gives way to the next
        owners = {name: _owner(name, named, order) for name in order if name not in named}
        tried = {name: _named_clock(table, name, free[name], settings) for name in dict.fromkeys(owners.values())}
        clocks = {name: found for name, found in tried.items() if found}
        if len(clocks) == len(tried):
            break
        named, clocks = [name for name in named if name in clocks or name not in tried], {}
    if not clocks:
        clocks = _unnamed_clock(table, free, settings)
        return clocks, {name: each for each in clocks for name in order if name != each}
    first = next(iter(clocks.values()))
    for name, each in clocks.items():
        if each is not first and each.start and first.start:
            clocks[name] = replace(each, times_s=each.times_s + (each.start - first.start).total_seconds())
    return clocks, owners
