"""Cuff readings: typed, or from a file and matched to a recording by time."""

import contextlib
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from os import PathLike
from pathlib import Path

import numpy as np
from dateutil import parser as dates

from calibration import CalibrationError, Cuff
from calibration.readings import CUFF_REACH_S
from pipeline.errors import InputError
from pipeline.files import AnyPath
from pipeline.sources.pressure.reading import CUFF_FILE, BeatFile, column_named, read_cells, source_name

_NUMBER = r"\d+(?:[.,]\d+)?"
_TYPED = re.compile(rf"\s*({_NUMBER})\s*/\s*({_NUMBER})\s*(?:mmhg)?\s*(?:@\s*(.+?)\s*)?", re.I)


def typed_cuff(text: str) -> Cuff | None:
    """From 120/80, 120/80@SECONDS or 120/80@PHASE."""
    if not (match := _TYPED.fullmatch(text)):
        return None
    sbp, dbp = (float(number.replace(",", ".")) for number in match.groups()[:2])
    if match[3] and re.fullmatch(rf"-?{_NUMBER}s?", match[3]):
        return Cuff(sbp, dbp, time_s=float(match[3].rstrip("s").replace(",", ".")))
    return Cuff(sbp, dbp, phase=match[3])


def _meanings(text: str, start: datetime) -> list[datetime]:
    """Each moment that a spelled date may mean: 03/04 is read both ways, and the recording decides."""
    found = []
    for day_first in (False,) if re.match(r"\s*\d{4}", text) else (False, True):
        with contextlib.suppress(ValueError, OverflowError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            moment = dates.parse(
                text, dayfirst=day_first, default=start.replace(hour=0, minute=0, second=0, microsecond=0)
            )
            found.append(moment)
    return found


def _inside(file: BeatFile, time_s: float) -> bool:
    return bool((file.table.time_s - time_s).abs().min() <= CUFF_REACH_S)


def _place(when: str | float, files: list[BeatFile]) -> tuple[BeatFile, float] | None:
    """The recording in which a time falls, and the second."""
    options = []
    for file in files:
        if isinstance(when, float):
            options.append((file, when))
        elif file.start:
            options += [(file, (moment - file.start) / timedelta(seconds=1)) for moment in _meanings(when, file.start)]
    fitting = [(file, time_s) for file, time_s in options if _inside(file, time_s)]
    return min(fitting, key=lambda option: (option[0].table.time_s - option[1]).abs().min(), default=None)


def file_cuffs(path: Path, files: list[BeatFile]) -> tuple[list[Cuff], list[str]]:
    """The readings of a plain CSV or an Omron export that fall in the recordings, and a note on the rest."""
    table = read_cells(path)
    systolic, diastolic = column_named(table, r"^\W*(?:sys|sbp)"), column_named(table, r"^\W*(?:dia|dbp)")
    when = [name for name in table.cells if re.search(r"date|datum|time(?! ?zone)|zeit|heure", name, re.I)][:2]
    if not (systolic and diastolic and when):
        raise InputError(f"{path} needs columns for systolic, diastolic, and either time_s or a date and time.")
    if "kpa" in systolic.lower():
        raise InputError(f"{path} gives pressures in kPa. Export them in mmHg, or multiply by 7.5.")
    seconds = table.numbers(when[0])
    in_seconds = (
        np.isfinite(seconds).mean() > 0.5 and not table.cells[when[0]].str.contains(r":|\..*\.", na=False).any()
    )
    if in_seconds and len(files) > 1:
        raise InputError(f"{path} gives times in seconds, which fit only one recording. Give one table, or dates.")
    if not in_seconds and not any(file.start for file in files):
        raise InputError(
            f"{path} gives dates, but the recording's start is unknown. Give --start '2026-03-01 14:05:00'."
        )
    times = seconds.tolist() if in_seconds else table.cells[when].fillna("").agg(" ".join, axis=1).tolist()
    cuffs, outside = [], []
    for line, time, sbp, dbp in zip(
        table.cells.index, times, table.numbers(systolic), table.numbers(diastolic), strict=True
    ):
        if np.isfinite(sbp + dbp):
            if place := _place(time, files):
                try:
                    cuffs.append(Cuff(float(sbp), float(dbp), time_s=place[1], source=source_name(place[0])))
                except CalibrationError as error:
                    raise InputError(f"{path}, line {line}: {error}") from error
            else:
                outside.append(time)
    if not cuffs and not outside:
        raise InputError(f"{path} has no row with both a systolic and a diastolic pressure.")
    if not cuffs:
        first = files[0]
        span = (
            f"{first.table.time_s.min():.0f} to {first.table.time_s.max():.0f} s"
            if in_seconds
            else f"from {first.start}"
        )
        raise InputError(
            f"Every reading in {path} is outside the recording ({span}), such as {outside[0]}. Check the cuff's clock."
        )
    return cuffs, [f"{len(outside)} readings of {path.name} are outside the recording, and were left out."] * bool(
        outside
    )


def gather_cuffs(given: Sequence[str], files: list[BeatFile]) -> tuple[list[Cuff], list[str]]:
    """The readings that the user gave or, with none, those entered while recording. Also any warnings."""
    cuffs: list[Cuff] = []
    notes: list[str] = []
    sources = [(Path(text), files) for text in given if not _TYPED.fullmatch(text)]
    if not given:
        sources = [
            (path, [f]) for f in files if f.path.name == "beats.csv" and (path := f.path.with_name(CUFF_FILE)).is_file()
        ]
    for path, among in sources:
        if not path.is_file():
            raise InputError(f"--cuff {path} is neither a reading such as 120/80 nor a file.")
        found, left_out = file_cuffs(path, among)
        cuffs, notes = cuffs + found, notes + left_out
    typed = [cuff for text in given if (cuff := typed_cuff(text))]
    if typed and len(files) > 1:
        if len(typed) != len(files):
            raise InputError(
                f"There are {len(files)} tables and {len(typed)} typed readings. Give one --cuff for each, in order."
            )
        typed = [replace(cuff, source=source_name(file)) for cuff, file in zip(typed, files, strict=True)]
    return cuffs + typed, notes


def cuff_texts(given: AnyPath | Sequence[AnyPath]) -> list[str]:
    """From one reading or file, or a list of them."""
    return [str(item) for item in ([given] if isinstance(given, str | PathLike) else given)]
