"""`calibrate`, `estimate`, `validate` and `study` on files."""

import contextlib
import itertools
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from dateutil import parser as dates

import calibration
from calibration import CalibrationError, Estimates, Profile, Study, Validation
from pipeline.analysis import Analysis
from pipeline.errors import InputError, as_input_error
from pipeline.files import AnyPath, make_folder, refuse_overwriting, write_csv, write_json, write_text
from pipeline.pressure.cuffs import gather_cuffs
from pipeline.pressure.reading import BeatFile, joined, load_profile, read_beat_files, with_phases
from pipeline.report.pressure import study_page, validation_page

Tables = AnyPath | Sequence[AnyPath]


@dataclass(frozen=True)
class Calibrated:
    profile: Profile
    notes: list[str]


def _started(files: list[BeatFile], start: str | None) -> list[BeatFile]:
    if start is None:
        return files
    try:
        moment = dates.parse(start)
    except (ValueError, OverflowError):
        raise InputError(f"--start {start!r} is not a date and time, such as '2026-03-01 14:05:00'.") from None
    if len(files) > 1:
        raise InputError("--start fits only one table. Calibrate with one at a time; the profile keeps each reading.")
    return [replace(files[0], start=moment if moment.tzinfo else moment.astimezone())]


def _same_person(out: Path, subjects: set[str]) -> Profile | None:
    with contextlib.suppress(InputError):
        older = load_profile(out)
        if older.kind == "personal" and len({*older.subjects, *subjects} - {""}) <= 1:
            return older
    return None


def _set_aside(out: Path) -> str:
    spare = next(path for n in itertools.count(1) if not (path := out.with_name(f"{out.name}.{n}.bak")).exists())
    shutil.copyfile(out, spare)
    return f"The earlier {out.name} was kept as {spare.name}."


@as_input_error()
def calibrate(
    tables: Tables,
    *,
    cuff: Sequence[str] = (),
    prior: AnyPath | None = None,
    model: str | None = None,
    interval: str | None = None,
    arm_length_cm: float | None = None,
    start: str | None = None,
    fresh: bool = False,
    out: AnyPath | None = None,
) -> Calibrated:
    """See `calibration.calibrate`. If `out` is this person's profile already, its readings are kept too.

    Any other file at `out`, or any with `fresh`, is first copied aside.
    """
    files = _started(read_beat_files(tables), start)
    table, (cuffs, notes) = joined(files), gather_cuffs([cuff] if isinstance(cuff, str) else cuff, files)
    target, earlier = Path(out) if out else None, None
    if target and target.is_file():
        refuse_overwriting(target, [file.path for file in files] + [Path(text) for text in cuff])
        subjects = set(table.subject.dropna()) if "subject" in table else set()
        earlier = None if fresh or len(subjects) > 1 else _same_person(target, subjects)
    group = load_profile(prior) if prior else None
    if group and group.kind == "personal":
        group, earlier = None, group
    taken = max((file.start for file in files if file.start), default=None)
    profile = calibration.calibrate(
        table,
        cuffs=cuffs,
        model=model,
        interval=interval,
        prior=group,
        earlier=earlier,
        arm_length_cm=arm_length_cm,
        taken=taken,
    )
    if earlier:
        notes.append(f"The {len(earlier.readings)} earlier readings were kept. --fresh starts anew.")
    if target:
        if target.is_file() and (earlier is None or earlier != _same_person(target, set())):
            notes.append(_set_aside(target))
        write_text(target, profile.to_json())
    return Calibrated(profile, notes)


@as_input_error()
def estimate(table: AnyPath, profile: AnyPath, *, out: AnyPath | None = None) -> Estimates:
    """See `calibration.estimate`. The saved CSV has the input's own cells, then the estimates."""
    (file,) = read_beat_files(table)
    result = calibration.estimate(file.table, load_profile(profile), when=file.start)
    if out is not None:
        refuse_overwriting(Path(out), [file.path, Path(profile)])
        added = {name: result.table[name].to_numpy() for name in result.added_columns}
        write_csv(Path(out), file.cells.assign(**added), decimals=None)
    return result


def with_pressure(analysis: Analysis, profile: Profile) -> Analysis:
    """A profile that does not fit the recording costs only the pressure, not the rest of the analysis."""
    start = analysis.recording.start
    try:
        result = calibration.estimate(
            analysis.beats, profile, when=start if start and start.year > 1 else datetime.now()
        )
    except CalibrationError as error:
        return replace(analysis, warnings=[*analysis.warnings, f"No pressure was estimated. {error}"])
    return replace(analysis, beats=result.table, pressure=result.summary, warnings=analysis.warnings + result.warnings)


@as_input_error()
def validate(
    tables: Tables,
    *,
    model: str | None = None,
    interval: str | None = None,
    profile: AnyPath | None = None,
    out: AnyPath | None = None,
) -> Validation:
    """See `calibration.validate`. `out` gets summary.json, windows.csv and report.html."""
    table = joined(read_beat_files(tables))
    result = calibration.validate(
        table, model=model, interval=interval, profile=load_profile(profile) if profile else None
    )
    if out is not None:
        folder = make_folder(Path(out))
        write_csv(folder / "windows.csv", result.windows)
        validation_page(result).save(folder / "report.html")
        fields = {name: getattr(result, name) for name in ("model", "features", "why", "warnings")}
        write_json(folder / "summary.json", {"format": 1, "held_out": result.scores} | fields)
    return result


@as_input_error()
def study(
    tables: Tables, *, phases: AnyPath | None = None, cuff: Sequence[str] = (), out: AnyPath | None = None
) -> Study:
    """See `calibration.study`. `out` gets summary.json, points.csv, people.csv, quartiles.csv and report.html."""
    files = read_beat_files(tables)
    table = with_phases(joined(files), Path(phases)) if phases else joined(files)
    result = calibration.study(table, cuffs=gather_cuffs(cuff, files)[0])
    if out is not None:
        folder = make_folder(Path(out))
        for name in ("points", "people", "quartiles"):
            write_csv(folder / f"{name}.csv", getattr(result, name))
        study_page(result).save(folder / "report.html")
        records = {name: getattr(result, name).to_dict("records") for name in ("people", "quartiles")}
        write_json(folder / "summary.json", {"format": 1, "best_interval": result.best_interval} | records)
    return result
