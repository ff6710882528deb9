"""Which signal of a file is which kind of channel."""

import re
from dataclasses import replace

import numpy as np

from pipeline.recording import Channel, site_and_light
from pipeline.settings import Settings
from pipeline.signals.recognizing import looks_like_ecg, looks_like_pulse, looks_like_scg
from pipeline.sources.sensors.clock import rises
from pipeline.sources.sensors.file import Signal

_ACCELEROMETER = "accelerometer"
# The first pattern that matches decides; None is a signal that holds no heartbeats.
_BY_NAME: tuple[tuple[str, str | None], ...] = (
    (
        r"\b(eda|gsr|resp\w*|rsp|emg|eeg|eog|temp\w*|events?|markers?|trigger|status|sp?o2|sao2|bpm|ibi|cvp|icp|co2"
        r"|noise|ref(erence)?|sync|flash|sample|index|frame|n?seq|rate)\b|time",
        None,
    ),
    (r"bcg|ballisto", "bcg"),
    (r"scg|seismo", "scg"),
    (r"e[ck]g|\blead\b|^(ml ?)?i{1,3}$|^av[rlf]$|^(v|mcl) ?\d?$", "ecg"),
    (r"ppg|pleth|bvp|\d ?nm\b", "ppg"),
    (
        r"\b((air)?flow|volume\w*|breath\w*|thor\w*|abd\w*|gyr\w*|mag|motion|position|angle|force|torque|speed|rpm"
        r"|gear|battery|audio|sound|pcg)\b|^[xyz]$",
        None,
    ),
    (r"\b(acc\w*|a[xyz])\b", _ACCELEROMETER),
    (r"\b(abp|art|bp|arterial|mmhg|finapres|nibp)\b", "abp"),
    (r"pulse|carotid|brachial|\b(finger|ear|wrist|neck|toe|forehead|ir|red|green)\b", "ppg"),
)
_OTHER_UNIT = re.compile(r"cm ?h2o|m?l(/.*)?|\u00b0.*|deg.*|rpm|bpm|[u\u00b5]S|k?ohms?|Pa|N|kg|mm|m/s", re.I)
_SHAPE_SAMPLE_S = 90.0
_MAX_UNNAMED, _CLOCK_ROWS = 16, 20_000
_COLOR = re.compile(r"(.*?)[ _-]*(?<![a-z])(r|g|b|red|green|blue|n?ir)", re.I)
_MMHG_PER_KPA = 7.50062


def _words(text: str) -> str:
    return re.sub(r"[_\W]+|(?<=[a-z]{2})(?=\d)", " ", text.lower()).strip()


def as_channel(signal: Signal, kind: str) -> Channel:
    assert signal.times_s is not None
    if kind == "abp" and signal.unit.lower() == "kpa":
        signal = replace(signal, values=signal.values * _MMHG_PER_KPA, unit="mmHg")
    known = np.isfinite(signal.values)
    # A slow signal in a fast table fills only some rows; those are its own samples.
    sparse = 2 < known.sum() < len(known) and np.median(np.diff(np.flatnonzero(known))) > 1
    rows = known if sparse else slice(None)
    assert signal.times_s is not None
    return Channel(signal.name, kind, signal.times_s[rows], signal.values[rows], signal.unit)


def is_clock(signal: Signal) -> bool:
    return rises(signal.values[:_CLOCK_ROWS]) and rises(signal.values[:: len(signal.values) // _CLOCK_ROWS + 1])


def _excerpt(signal: Signal) -> Signal | None:
    """The middle of the time in which it changes."""
    assert signal.times_s is not None
    changing = np.flatnonzero((signal.values[1:] > signal.values[:-1]) | (signal.values[1:] < signal.values[:-1]))
    if not len(changing):
        return None
    middle_s = signal.times_s[changing[len(changing) // 2]]
    part = slice(*np.searchsorted(signal.times_s, middle_s + np.array([-0.5, 0.5]) * _SHAPE_SAMPLE_S))
    return replace(signal, times_s=signal.times_s[part], values=signal.values[part])


def _kind_by_shape(signal: Signal, *, accelerometer: bool) -> str | None:
    if (excerpt := _excerpt(signal)) is None:
        return None
    if accelerometer:
        return "scg" if looks_like_scg(as_channel(excerpt, "scg")) else None
    if looks_like_ecg(as_channel(excerpt, "ecg")):
        return "ecg"
    if looks_like_pulse(as_channel(excerpt, "ppg")):
        return "abp" if signal.unit.lower() == "mmhg" else "ppg"
    return None


def _sites_first(channels: list[Channel]) -> list[Channel]:
    """Pulses of one light before those of the next, so that the first transit time is between two sites."""
    places = [index for index, channel in enumerate(channels) if channel.kind == "ppg"]
    lights = [site_and_light(channels[index].name)[1] for index in places]
    ordered = sorted(zip(places, lights, strict=True), key=lambda pair: lights.index(pair[1]))
    moved = {place: channels[index] for place, (index, _) in zip(places, ordered, strict=True)}
    return [moved.get(index, channel) for index, channel in enumerate(channels)]


def _color_channels(signals: list[Signal], settings: Settings) -> tuple[list[Channel], list[Signal]]:
    """Each triple of red, green, and blue or infrared as one camera channel, and the signals left over."""
    groups: dict[str, dict[str, Signal]] = {}
    for signal in signals:
        if not signal.hint and (match := _COLOR.fullmatch(signal.name)):
            groups.setdefault(match[1], {})[match[2][0].lower()] = signal
    for group in groups.values():
        if infrared := group.pop("i", None) or group.pop("n", None):
            group.setdefault("b", infrared)
    groups = {name: group for name, group in groups.items() if len(group) == 3}
    if not groups:
        return [], signals
    used = [signal for group in groups.values() for signal in group.values()]
    times_s = used[0].times_s
    assert times_s is not None
    colors = {
        name or "camera": np.column_stack([_on_clock(group[color], times_s) for color in "rgb"])
        for name, group in groups.items()
    }
    from pipeline.sources.video.color_table import table_channels  # few tables hold colors

    return table_channels(times_s, colors, settings), [signal for signal in signals if signal not in used]


def _on_clock(signal: Signal, times_s: np.ndarray) -> np.ndarray:
    assert signal.times_s is not None
    return signal.values if signal.times_s is times_s else np.interp(times_s, signal.times_s, signal.values)


def guess_channels(signals: list[Signal], settings: Settings) -> list[Channel]:
    """By name or, failing that, by a shape that leaves no doubt. Other signals are left out."""
    channels, signals = _color_channels(signals, settings)
    unnamed = 0
    for signal in signals:
        words = _words(signal.hint if signal.hint.upper() not in ("", "RAW") else signal.name)
        kinds = [kind for pattern, kind in _BY_NAME if re.search(pattern, words)]
        kinds = kinds or [None] * bool(_OTHER_UNIT.fullmatch(signal.unit))
        kind = kinds[0] if kinds else None
        if not kinds or kind == _ACCELEROMETER:
            tried, unnamed = unnamed < _MAX_UNNAMED and not is_clock(signal), unnamed + 1
            kind = _kind_by_shape(signal, accelerometer=bool(kinds)) if tried else None
        if kind:
            channels.append(as_channel(signal, kind))
    return _sites_first(channels)
