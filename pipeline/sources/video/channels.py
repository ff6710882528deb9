"""A reading of the sites as channels: with the heart's phase and a signal quality, or with a reason."""

from dataclasses import replace
from typing import Any

import numpy as np

from pipeline.recording import Channel
from pipeline.sources.video.extract import Reading
from pipeline.sources.video.site import Site
from pipeline.sources.video.verdict import Verdict

_DARK_GREEN, _DARK_LEVEL = 20, 40
REASONS = {
    "noise": "No pulse stands out from the noise. Film bare, still skin in brighter, steady light, closer, and "
    "compress less.",
    "light": "{rhythm} is a flickering light or the camera's exposure, not a pulse. Use daylight or a steady lamp, "
    "lock the exposure, and film bare skin.",
    "movement": "{rhythm} comes from something that moves, not from blood. Film still, bare skin.",
    "codec": "{rhythm} follows the codec's key frames, not a heart. Film bare skin, at a higher quality setting.",
    "slow": "{rhythm} is too slow for a heart. If the clip is in slow motion, give --capture-fps, the rate it was "
    "filmed at.",
    "dark": "The region is too dark to show a pulse. Add steady light on the skin.",
}


def unmeasured(name: str, cause: str, reason: str) -> Channel:
    return Channel(name, "video", np.empty(0), np.empty(0), problem=reason, facts=_facts(cause))


def _facts(cause: str | None, quality_db: float | None = None, verdict: Verdict | None = None) -> dict[str, Any]:
    weights = {name: round(weight, 1) for name, weight in verdict.weights.items()} if verdict else {}
    odds = round(replace(verdict, borrowed=False).odds, 1) if verdict else None
    return {"signal_quality_db": quality_db, "pulse_log_odds": odds, "cause": cause, "evidence": weights}


def _quality_db(site: Site, channel: Channel, cycles: np.ndarray) -> float:
    """The power that repeats with the heart, over the rest of the pulse's band."""
    wave = site.band_passed(np.nan_to_num(channel.values[site.frames]))
    pulse = max(np.sum(np.abs(site.locked(wave, cycles).lines) ** 2) / 2, 1e-20)
    total = np.average(wave**2, weights=site.trust * np.isfinite(cycles[site.frames]) + 1e-12)
    return round(float(10 * np.log10(pulse / max(total - pulse, 1e-3 * pulse))), 1)


def judged(site: Site, channel: Channel, reading: Reading, verdict: Verdict | None) -> Channel:
    cause: str | None = "noise"
    quality_db, rhythm = None, ""
    if reading.phase and verdict:
        cause, cycles = "slow" if reading.too_slow else verdict.cause, reading.phase.at(site.clip.times_s)
        quality_db, rhythm = (
            _quality_db(site, channel, cycles),
            f"The rhythm at {reading.phase.rate_bpm:.0f} per minute",
        )
    if cause is None:
        return replace(channel, cycles=cycles, facts=_facts(None, quality_db, verdict))
    if (
        cause == "noise"
        and len(site.mean_rgb) == 3
        and site.mean_rgb[1] < _DARK_GREEN
        and site.mean_rgb.max() < _DARK_LEVEL
    ):
        cause = "dark"
    return replace(channel, problem=REASONS[cause].format(rhythm=rhythm), facts=_facts(cause, quality_db, verdict))


def color_channels(sites: list[Site], reading: Reading) -> list[Channel]:
    return [
        judged(
            site, site.channel(100 * reading.wave(site)), reading, reading.verdicts[index] if reading.phase else None
        )
        for index, site in enumerate(sites)
    ]
