"""Text that LabChart, wristbands, watches and labelling sketches write. Each reader gives None for other text."""

import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd

from pipeline.sources.memory import as_text_table
from pipeline.sources.sensors.clock import is_time_name
from pipeline.sources.sensors.continuity import RESTART_GAP_S, restart_warning
from pipeline.sources.sensors.file import MAX_SPAN_S, SensorFile, Signal, distinct_names
from pipeline.sources.sensors.headed_text import number, start_time
from pipeline.sources.sensors.text import MAX_COLUMNS, TextTable, parse_table

EXCEL_EPOCH = datetime(1899, 12, 30)
_HEAD_CHARACTERS = 20_000
_WATCH_RATE = re.compile(r'^[^,;\t\n]+[,;\t][" ]*(\d+(?:[.,]\d+)?)\s*hertz', re.I | re.M)
_WATCH_UNIT = re.compile(r'^[^,;\t\n]+[,;\t][" ]*([u\u00b5\u03bc]V)[",;\t ]*$', re.M)
_LABELLED = re.compile(r"([A-Za-z][\w ]{0,30}?) ?[:=\[]\s*(-?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?)(?![\d:])")
_LEADING_TIME = re.compile(r"\s*(?:(\d\d:\d\d:\d\d\.\d{3}) ->|(\d+(?:\.\d+)?)[\s,;])")
_LIGHTS = {"r", "red", "ir", "g", "green"}


def read_labchart(text: str) -> SensorFile | None:
    """Each block has a header of its own, and a time that starts again."""
    if not text.startswith("Interval="):
        return None
    file, parts, end_s, restarts = SensorFile("LabChart", []), dict[str, list[Signal]](), -np.inf, list[float]()
    for block in re.split(r"^(?=Interval=)", text, flags=re.M)[1:]:
        lines = [line.split("\t") for line in block.split("\n") if line.strip()]
        facts = {row[0].rstrip("="): row[1:] for row in lines if row[0].endswith("=")}
        rows = [row for row in lines if not row[0].endswith("=")]
        size, _, unit = facts["Interval"][0].partition(" ")
        step_s = number(size) * {"ms": 1e-3, "min": 60}.get(unit.strip(), 1)
        if not rows:
            continue
        titles = distinct_names(facts.get("ChannelTitle") or [""] * (len(rows[0]) - 1))
        first = min(sum(not cell.startswith("#") for cell in row) for row in rows[:20]) - len(titles)  # after any time
        cells = np.array(
            [[number(cell) for cell in [*row[max(first, 0) :], *[""] * len(titles)][: len(titles)]] for row in rows]
        )
        days = number(facts.get("ExcelDateTime", [""])[0])
        began = EXCEL_EPOCH + timedelta(days=days) if np.isfinite(days) else None
        file.start = file.start or began
        start_s = (began - file.start).total_seconds() if began and file.start else 0.0
        start_s += np.nan_to_num(number(rows[0][0])) if first > 0 and facts.get("TimeFormat") != ["StartOfFile"] else 0
        if parts and not end_s <= start_s < MAX_SPAN_S / 2:
            start_s, restarts = end_s + RESTART_GAP_S, [*restarts, end_s]
        end_s = start_s + step_s * len(rows)
        for title, values, unit in zip(titles, cells.T, facts.get("UnitName", []) + [""] * len(titles), strict=False):
            parts.setdefault(title, []).append(Signal.even(title, values, 1 / step_s, unit.strip("*"), start_s))
    file.signals = [Signal.joined(blocks) for blocks in parts.values()]
    file.notes.append(f"{max(map(len, parts.values()), default=0)} blocks")
    file.warnings += [restart_warning(len(restarts), f"at {restarts[0]:.1f} s")] if restarts else []
    return file


def wristband_file(table: TextTable, name: str) -> SensorFile | None:
    """Empatica's layout: a start time, a rate, then samples. Only the file's name says of what."""
    if table.cells.shape[1] > 3 or len(head := table.cells.head(9).dropna(how="all")) < 5:
        return None
    opening = replace(table, cells=head).numbers(table.cells.columns[0])
    first = str(head.iloc[0, 0])
    dated = re.fullmatch(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d", first)
    if not (dated or 1e9 < opening[0] < 4e9) or opening[1] not in (1, 4, 32, 64):
        return None
    start = datetime.fromisoformat(first).replace(tzinfo=UTC) if dated else datetime.fromtimestamp(opening[0], UTC)
    sensor = re.search(r"(?<![a-z])(bvp|eda|acc|temp|hr)(?![a-z])", name, re.I)
    label = {"HR": "bpm", "ACC": "wrist motion"}.get(word := sensor[1].upper() if sensor else "", word)
    rows = table.cells.notna().any(axis=1).to_numpy()
    columns = [table.numbers(column)[rows][2:] for column in table.cells if table.cells[column].count()]
    return SensorFile("wristband", [Signal.even(label, column, opening[1]) for column in columns], start)


def read_watch_ecg(text: str) -> SensorFile | None:
    """Apple Health's layout, in any language: facts in pairs, then one sample a line."""
    head = text[:_HEAD_CHARACTERS]
    if not ((rate := _WATCH_RATE.search(head)) and (unit := _WATCH_UNIT.search(head))):
        return None
    body = text[unit.end() :].strip()
    table = parse_table(body, decimal="." if "." in body[:_HEAD_CHARACTERS] else ",")
    values = table.numbers(table.cells.columns[0])[table.cells.notna().any(axis=1).to_numpy()]
    recorded = re.search(r"(\d{4}-\d\d-\d\d) (\d\d:\d\d:\d\d(?: [-+]\d{4})?)", head)
    start = start_time(*recorded.groups()) if recorded else None
    return SensorFile("watch ECG", [Signal.even("ecg", values, number(rate[1]), unit[1])], start)


def read_labelled_lines(text: str) -> TextTable | None:
    """Lines such as `red=97808, ir=112680`, `R[97808] IR[112680]` or `>ppg:512`. A label met again starts a row."""
    head = [line for line in text[:_HEAD_CHARACTERS].split("\n") if line.strip()]
    if len(head) < 5 or sum(bool(_LABELLED.search(line)) for line in head) < 0.7 * len(head):
        return None
    counts = pd.Series([label for line in head for label, _ in _LABELLED.findall(line)]).value_counts(sort=False)
    labels = list(counts.index[counts > 0.5 * counts.max()])
    if counts.max() < 5 or len(labels) > MAX_COLUMNS:
        return None
    rows: list[dict[str, float]] = []
    stamps: list[str | None] = []
    per_line, bad = max(len(_LABELLED.findall(line)) for line in head[len(head) // 2 :][:9]) > 1, 0
    for line in text.split("\n"):
        found = {label: number(value) for label, value in _LABELLED.findall(line) if label in labels}
        if not found or (per_line and len(found) < len(labels)):
            bad += bool(line.strip())
        elif not rows or found.keys() & rows[-1].keys():
            rows.append(found)
            stamps.append(lead[1] or lead[2] if (lead := _LEADING_TIME.match(line)) else None)
        else:
            rows[-1] |= found
    cells = pd.DataFrame(rows, columns=labels)
    timed = stamps.count(None) < 0.1 * len(stamps) and not any(map(is_time_name, labels))
    table = as_text_table(cells.assign(time=stamps) if timed else cells)
    table.format, table.description, table.long_lines = "serial log", "labelled lines", bad
    if "ir" in map(str.lower, labels):  # an oximeter's lights, not a camera's colors
        table.hints = {
            label: "ppg" for label in labels if label.lower() in _LIGHTS and table.cells[label].nunique() > 1
        }
    return table
