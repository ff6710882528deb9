"""Files of arrays and cells: MATLAB, NumPy and spreadsheets. Each becomes a table, and is read like a CSV."""

import csv
import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterator, Mapping
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.sources.memory import as_text_table
from pipeline.sources.sensors.continuity import RESTART_GAP_S, restart_warning
from pipeline.sources.sensors.file import MAX_FILE_BYTES, SensorFile, Signal, distinct_names
from pipeline.sources.sensors.text import MAX_COLUMNS, TextTable, parse_table

_RATE = r"(?:f_?s|sr|s?freq|srate|sampl\w*?_?(?:rate|freq\w*)|rate)(?:_?hz)?"
_PLAIN_NAME = re.compile(r"data|values?|signal|samples|y", re.I)
_LABELS_NAME = re.compile(r"(.*[._])?(labels?|names|columns|channels|ch(annel)?_?names|titles)", re.I)
_SHORTEST_SIGNAL = 8


def _check_unpacked(path: Path) -> None:
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
                raise InputError(f"It unpacks to more than the limit of {MAX_FILE_BYTES >> 30} GB. Cut it into parts.")


def _flattened(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for name, value in variables.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}.")
        elif not name.startswith(("__", "#")):
            value = np.asarray(value, object if isinstance(value, list) else None).squeeze()
            yield from _flattened({key: value[key] for key in value.dtype.names or ()}, f"{prefix}{name}.")
            yield prefix + name, value


def _labels(variables: dict[str, np.ndarray], count: int) -> list[str] | None:
    for name, value in variables.items():
        if _LABELS_NAME.fullmatch(name) and value.dtype.kind in "UO" and value.size == count:
            return [str(label).strip() for label in value.ravel()]
    return None


def _labchart_export(variables: dict[str, np.ndarray]) -> SensorFile:
    """All channels and blocks lie end to end in `data`, and are told apart by counts from 1."""
    names = [str(title).strip() for title in np.atleast_1d(variables["titles"])]
    starts, ends, rates_hz = (variables[key].reshape(len(names), -1) for key in ("datastart", "dataend", "samplerate"))
    lengths_s = np.where(starts > 0, (ends - starts + 1) / np.maximum(rates_hz, 1e-9), 0).max(axis=0)
    begins_s, file = np.r_[0, np.cumsum(lengths_s + RESTART_GAP_S)], SensorFile("LabChart", [])
    for name, *blocks in zip(names, starts, ends, rates_hz, strict=True):
        parts = [
            Signal.even(name, variables["data"][int(start) - 1 : int(end)], rate_hz, start_s=begin_s)
            for start, end, rate_hz, begin_s in zip(*blocks, begins_s, strict=False)
            if start > 0
        ]
        file.signals += [Signal.joined(parts)] if parts else []
    file.warnings += [restart_warning(len(lengths_s) - 1, f"at {lengths_s[0]:.1f} s")] * (len(lengths_s) > 1)
    return file


def _rate_hz(name: str, scalars: dict[str, float]) -> float | None:
    """From a number named for this array, as `ecg_fs` or `fs_ecg`; or else from a plain `fs` in its struct or above."""
    parent, _, leaf = map(re.escape, name.rpartition("."))
    inside = rf"{parent}\." if parent else ""
    for pattern in (rf"{inside}({leaf}_?{_RATE}|{_RATE}_?{leaf})", inside + _RATE, _RATE):
        if len(found := {value for key, value in scalars.items() if re.fullmatch(pattern, key, re.I)}) == 1:
            return found.pop()
    return None


def _columns(name: str, array: np.ndarray, variables: dict[str, np.ndarray]) -> list[tuple[str, np.ndarray]]:
    rows = np.atleast_2d(array if array.shape[-1] > array.shape[0] else array.T)
    if len(rows) > MAX_COLUMNS:
        raise InputError(f"{name} has the shape {array.shape}, and the limit is {MAX_COLUMNS} signals.")
    *parents, leaf = name.split(".")
    name = parents[-1] if parents and parents[-1] and _PLAIN_NAME.fullmatch(leaf) else leaf
    numbered = [f"{name}_{n + 1}" if name else f"ch{n + 1}" for n in range(len(rows))]
    names = _labels(variables, len(rows)) or ([name] if len(rows) == 1 else numbered)
    return list(zip(names, rows.astype(float), strict=True))


def _from_variables(found: Mapping[str, Any], format_name: str) -> SensorFile | TextTable:
    """The arrays of the commonest length as columns, with any rate and names that lie beside them."""
    variables = dict(_flattened(found))
    if {"data", "datastart", "dataend", "samplerate", "titles"} <= set(variables):
        return _labchart_export(variables)
    numeric = {name: value for name, value in variables.items() if value.dtype.kind in "iuf"}
    arrays = {name: v for name, v in numeric.items() if v.ndim in (1, 2) and max(v.shape) >= _SHORTEST_SIGNAL}
    if not arrays:
        raise InputError("It holds no array of samples. Save each signal as a plain vector, or all as one matrix.")
    scalars = {name: float(value) for name, value in numeric.items() if value.ndim == 0 and value > 0}
    if "isi" in scalars and str(variables.get("isi_units")) == "ms":  # as BIOPAC exports it
        scalars["fs"] = 1000 / scalars["isi"]
    rates_hz, sizes = {name: _rate_hz(name, scalars) for name in arrays}, Counter[int]()
    for value in arrays.values():
        sizes[max(value.shape)] += value.size
    if len(set(rates_hz.values())) > 1:
        signals = [
            Signal.even(label, row, rate_hz) if (rate_hz := rates_hz[name]) else Signal(label, row)
            for name, array in arrays.items()
            for label, row in _columns(name, array, variables)
        ]
        return SensorFile(format_name, signals)
    left_out = [name for name, value in arrays.items() if max(value.shape) != sizes.most_common(1)[0][0]]
    columns = [
        each for name, array in arrays.items() if name not in left_out for each in _columns(name, array, variables)
    ]
    names = distinct_names([name for name, _ in columns])
    table = as_text_table(pd.DataFrame(dict(zip(names, (row for _, row in columns), strict=True))))
    table.format, table.description, table.has_header = format_name, f"{len(names)} arrays", "" not in arrays
    table.rate_hz = next(iter(rates_hz.values()))
    table.warnings += [f"Arrays of another length were left out: {', '.join(left_out[:8])}."] * bool(left_out)
    return table


def _hdf5_variables(group: Any) -> dict[str, Any]:
    import h5py

    found: dict[str, Any] = {}
    for name in group:
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        if isinstance(item := group[name], h5py.Group):
            found[name] = _hdf5_variables(item)
        elif item.nbytes > MAX_FILE_BYTES:
            raise InputError(f"{name} is larger than the limit of {MAX_FILE_BYTES >> 30} GB. Cut it into parts.")
        elif item.attrs.get("MATLAB_class") == b"char":
            found[name] = np.array(["".join(map(chr, row)) for row in np.atleast_2d(item[()].T)])
        elif item.dtype.kind in "iuf":
            found[name] = item[()].T  # MATLAB stores columns first
    return found


def read_mat(path: Path) -> SensorFile | TextTable:
    import h5py
    from scipy.io import loadmat

    if h5py.is_hdf5(path):  # version 7.3
        with h5py.File(path) as file:
            return _from_variables(_hdf5_variables(file), "MATLAB")
    return _from_variables(loadmat(path, simplify_cells=True), "MATLAB")


def read_numpy(path: Path) -> SensorFile | TextTable:
    _check_unpacked(path)
    with path.open("rb") as file:
        try:
            loaded = np.load(file, allow_pickle=False)
            variables = {"": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
        except ValueError as error:
            raise InputError(f"It holds no plain arrays ({error}). Save numbers, not objects.") from error
    return _from_variables(variables, "NumPy")


def workbook_text(path: Path) -> tuple[str, list[str]]:
    """The fullest sheet as tab-separated text, and a warning if another holds data too."""
    from python_calamine import CalamineWorkbook

    _check_unpacked(path)
    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    sheets = [sheet for name in book.sheet_names if (sheet := book.get_sheet_by_name(name)).height]
    if not sheets:
        raise InputError("Its sheets are empty. Check that it is the recording.")
    fullest, text = max(sheets, key=lambda sheet: sheet.height * sheet.width), io.StringIO()
    rows = (
        [cell.total_seconds() if isinstance(cell, timedelta) else cell for cell in row] for row in fullest.to_python()
    )
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(rows)
    others = [sheet.name for sheet in sheets if sheet is not fullest and sheet.height > 0.1 * fullest.height]
    return text.getvalue(), [f"Only the sheet {fullest.name!r} was read, not {', '.join(others)}."] * bool(others)


def read_workbook(path: Path) -> TextTable:
    text, warnings = workbook_text(path)
    table = parse_table(text)
    table.format, table.description, table.warnings = "workbook", "its fullest sheet", warnings
    return table
