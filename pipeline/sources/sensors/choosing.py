"""Which signals of a file become channels: those that the user names, or else those recognized."""

from dataclasses import replace
from pathlib import Path

from pipeline.errors import InputError
from pipeline.recording import Channel
from pipeline.settings import Settings
from pipeline.signals.core import why_unusable
from pipeline.sources.sensors.file import SensorFile
from pipeline.sources.sensors.kinds import as_channel, guess_channels, is_clock


def _named(file: SensorFile, name: str) -> int | None:
    names = [signal.name for signal in file.signals]
    folded = [item.casefold() for item in names]
    if name in names or folded.count(name.casefold()) == 1:
        return names.index(name) if name in names else folded.index(name.casefold())
    return None


def file_channels(file: SensorFile, path: Path, settings: Settings) -> tuple[list[Channel], list[str]]:
    """The channels that the settings choose or that are guessed, and a note on any guess."""
    if any(signal.times_s is None for signal in file.signals):
        raise InputError(
            f"{path} has no time column, and a sampling rate is never assumed. Give it with --rate HZ"
            + (" (stock PulseSensor sketches print about 50 lines a second)." if file.format == "serial log" else ".")
        )
    if settings.channel:
        found = {name: (_named(file, name), kind) for name, kind in settings.channel_kinds.items()}
        nameless = file.format == "serial log" or "no header" in " ".join(file.notes)
        if nameless and len(found) == len(file.signals) and all(index is None for index, _ in found.values()):
            found = {name: (index, kind) for index, (name, (_, kind)) in enumerate(found.items())}
        return [
            as_channel(replace(file.signals[i], name=name), kind) for name, (i, kind) in found.items() if i is not None
        ], []
    channels = guess_channels(file.signals, settings)
    if not channels:
        offered = [signal for signal in file.signals if not is_clock(signal)] or file.signals
        problem = (
            f"No ECG or pulse was recognized among {', '.join(signal.name for signal in offered[:12])}. If one holds "
            "heartbeats, say which with --channel NAME=KIND (ecg, ppg, bcg, scg or abp)."
        )
        # Flatness and shortness are reasons of their own, whatever the kind.
        channels = [as_channel(signal, "ppg") for signal in offered[:4]]
        return [c if why_unusable(c) else replace(c, problem=problem) for c in channels], []
    guess = ", ".join(f"{channel.name}={channel.kind}" for channel in channels)
    return channels, [f"{path.name}: guessed {guess}. --channel NAME=KIND overrides this."]
