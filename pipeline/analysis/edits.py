"""A reviewer's corrections to the beats, kept beside the results and applied to every later analysis there."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from calibration.profile import stamp
from pipeline.errors import InputError
from pipeline.files import write_json
from pipeline.recording import PULSE_KINDS
from pipeline.signals.beats import Beats, ChannelBeats, Stretch, rolling_median, unbroken
from pipeline.signals.pulse_landmarks import pulse_features, pulse_landmarks_s, with_pressures
from pipeline.signals.quality import label_stretches
from pipeline.signals.trace import Trace
from pipeline.sources.belonging import EDITS_FILE, identity
from pipeline.sources.memory import Source

FORMAT = 1
_FIELDS = {
    "delete": ("time_s",),
    "add": ("time_s",),
    "move": ("time_s", "to_s"),
    "exclude": ("time_s", "to_s"),
}
_REACH_S, _SNAP_S = 0.2, 0.08
Edit = dict[str, Any]


def checked_edit(edit: Edit) -> Edit:
    """`action`, `channel`, `time_s` and, to move or exclude, `to_s`."""
    try:
        times = {name: float(edit[name]) for name in _FIELDS[edit["action"]]}
        if all(map(math.isfinite, times.values())):
            return {"action": edit["action"], "channel": str(edit["channel"]), **times}
    except (LookupError, TypeError, ValueError):
        pass
    raise InputError(f"{edit!r} is not an edit. It needs an action ({', '.join(_FIELDS)}), a channel and its times.")


@dataclass
class Edits:
    """The edits of one folder of results. They belong to the inputs with these names and sizes."""

    folder: Path
    inputs: list[list[Any]]
    edits: list[Edit] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def load(cls, folder: Path, sources: Sequence[Source]) -> "Edits":
        result = cls(folder, [identity(source) for source in sources])
        if not (path := folder / EDITS_FILE).is_file():
            return result
        try:
            saved = json.loads(path.read_bytes())
            if saved["format"] > FORMAT:
                raise ValueError("it is from a newer pulselag")
            edits, same_inputs = (
                [checked_edit(edit) for edit in saved["edits"]],
                saved["inputs"] == result.inputs,
            )
        except (ValueError, LookupError, TypeError) as error:
            raise InputError(f"{path} cannot be used: {error}. Upgrade, restore it, or move it away.") from error
        if edits and not same_inputs:
            return replace(result, warnings=[f"{path} holds edits of other inputs, which were not applied."])
        return replace(result, edits=edits)

    def save(self) -> None:
        if self.warnings:
            raise InputError(f"{self.warnings[0]} Move it away, or choose another --out.")
        content = {
            "format": FORMAT,
            "saved": stamp(datetime.now()),
            "inputs": self.inputs,
            "edits": self.edits,
        }
        write_json(self.folder / EDITS_FILE, content)


def _nearest(beats: Beats, time_s: float) -> int | None:
    distances_s = np.abs(beats.times_s - time_s)
    return int(distances_s.argmin()) if len(beats) and distances_s.min() <= _REACH_S else None


def _with_beat(found: ChannelBeats, beats: Beats, time_s: float) -> Beats:
    """A new beat at the main landmark nearest `time_s`. Its other landmarks are sought where its neighbours' lie."""
    wave, channel = found.clean, found.channel
    assert wave is not None
    is_pulse = channel.kind in PULSE_KINDS
    at_s = (wave.slope() if is_pulse else wave).peak_between(np.array([time_s - _SNAP_S]), np.array([time_s + _SNAP_S]))
    if not np.isfinite(wave.at(np.array([time_s])) + at_s).all() or np.abs(beats.times_s - at_s).min() < 0.1:
        return beats
    row = int(np.searchsorted(beats.times_s, at_s[0]))
    near = min(row, len(beats) - 1)
    marks_s = {name: np.full(1, np.nan) for name in beats.landmarks_s}
    if is_pulse:
        marks_s |= pulse_landmarks_s(wave, at_s, rolling_median(beats.periods_s, 9)[[near]])
    else:
        for name, times_s in beats.landmarks_s.items():
            usual_s = at_s + rolling_median(times_s - beats.times_s, 9)[near]
            marks_s[name] = wave.peak_between(usual_s - 0.03, usual_s + 0.03, sign=-1 if name in "ik" else 1)
    added = Beats(
        np.insert(beats.times_s, row, at_s),
        np.insert(beats.good, row, True),
        np.insert(beats.follows, row, False),
        {name: np.insert(times_s, row, marks_s[name]) for name, times_s in beats.landmarks_s.items()},
        {name: np.insert(values, row, np.nan) for name, values in beats.features.items()},
        None if beats.ectopic is None else np.insert(beats.ectopic, row, False),
        None if beats.paced is None else np.insert(beats.paced, row, False),
    )
    _mend_follows(added, wave, row, row + 1)
    if is_pulse:
        for name, values in pulse_features(wave, marks_s).items():
            added.features[name][row] = values[0]
    return with_pressures(added, wave) if channel.kind == "abp" else added


def _mend_follows(beats: Beats, wave: Trace, *rows: int) -> None:
    """Beside an edit, beats follow one another unless a gap, or room for another heartbeat, lies between."""
    longest_s, whole = 1.5 * np.median(np.diff(beats.times_s)), unbroken(wave, beats.times_s)
    for row in rows:
        if 0 < row < len(beats):
            beats.follows[row] = whole[row] and beats.times_s[row] - beats.times_s[row - 1] < longest_s


def apply_edits(found: ChannelBeats, edits: list[Edit]) -> ChannelBeats:
    own = [edit for edit in edits if edit["channel"] == found.channel.name]
    if not own or found.reason or found.clean is None:
        return found
    beats, excluded, unplaced = found.beats, [], 0
    for edit in own:
        before = beats
        if edit["action"] == "exclude":
            start_s, end_s = sorted((edit["time_s"], edit["to_s"]))
            excluded.append(Stretch(start_s, end_s, "excluded"))
            beats = beats.only((beats.times_s < excluded[-1].start_s) | (beats.times_s > excluded[-1].end_s))
        elif edit["action"] == "add":
            beats = _with_beat(found, beats, edit["time_s"])
        elif (row := _nearest(beats, edit["time_s"])) is not None:
            beats = beats.only(np.arange(len(beats)) != row)
            _mend_follows(beats, found.clean, row)
            if edit["action"] == "move":
                moved = _with_beat(found, beats, edit["to_s"])
                beats = before if moved is beats else moved
        unplaced += beats is before
        if beats.follows.sum() < 2 or beats.usable.sum() < 3:
            return replace(found, beats=Beats.none(), reason="The edits leave too few beats. Undo some.")
    faults = [stretch for stretch in found.stretches if stretch.quality in ("flat", "clipped")]
    warnings = [f"{unplaced} edits of {found.channel.name} match no beat or free place, and did nothing."] * bool(
        unplaced
    )
    stretches = label_stretches(found.clean, beats, faults + excluded)
    return replace(
        found,
        beats=beats,
        stretches=stretches,
        warnings=found.warnings + warnings,
        details=found.details | {"edits": len(own)},
    )
