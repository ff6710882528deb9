"""Tell a pulse from other rhythms in a video: lamps, fans, movement and the codec itself."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from camera.skin import skin_colored
from evm.pulse import beat_locked
from pipeline.signals.beats import Beats
from pipeline.sources.video.scan import Scanner
from pipeline.sources.video.site import Site, log_color

_STRONGEST_PULSE = 0.025  # RMS; skin seen from a distance changes by about a tenth of this
_MIN_GREEN_EXCESS = 0.12  # skin gives about 0.4 and a lamp 0
_MAX_TINT = 0.35
_MAX_SHARED = 0.5
_MIN_AGREEMENT = 0.6
_MIN_SLOPE_SKEW = 0.4  # skin darkens fast and clears slowly; a lamp does both alike
_COLOR_LOST_SHARE = 0.7
_MACHINE_JITTER = 0.008  # of a period
_LARGEST_BEAT_PX = 0.5  # RMS
_TOO_FEW_BEATS = "Too few good beats follow one another. Keep still, in brighter and steady light."


@dataclass(frozen=True, eq=False)
class Evidence:
    """The beat-locked part of a site's colors, and of the background, over the frames in good beats."""

    pulse: np.ndarray
    noise: np.ndarray
    background_pulse: np.ndarray | None
    background_noise: np.ndarray | None

    @classmethod
    def gather(cls, site: Site, beats: Beats, scanner: Scanner) -> "Evidence":
        inside, phase_rad = beats.phase_rad(site.times_s)
        parts: list[np.ndarray | None] = []
        background = scanner.background_rgb
        for colors in (
            site.colors(),
            None if background is None else log_color(background[site.scan.frames]),
        ):
            if colors is None:
                parts += [None, None]
            else:
                filtered = site.band_passed(colors)[inside].astype(float)
                locked = beat_locked(filtered, phase_rad)
                parts += [locked, filtered - locked]
        return cls(*parts)  # type: ignore[arg-type]

    def shared(self, mix: np.ndarray) -> float:
        """How much of the site's pulse, in this color mix, the background shows too."""
        if self.background_pulse is None or self.background_noise is None:
            return 0.0
        ours, theirs = self.pulse @ mix, self.background_pulse @ mix
        share = abs(ours @ theirs) / (ours @ ours + 1e-30)
        by_chance = 2 * np.std(self.background_noise @ mix) / np.sqrt(ours @ ours + 1e-30)
        return float(share) if share > 3 * by_chance else 0.0


def _machine_like(beats: Beats) -> bool:
    """Whether the beats keep to a straight line in time, but for the noise in placing them."""
    count = np.cumsum(np.rint(np.diff(beats.times_s, prepend=beats.times_s[0]) / np.nanmedian(beats.periods_s)))
    period_s, first_s = np.polyfit(count, beats.times_s, 1)
    wander = (beats.times_s - first_s) / period_s - count
    # Noise in placing a beat is forgotten by the next one; a heart's wandering is not.
    return bool(wander[1:] @ wander[:-1] / len(wander) < _MACHINE_JITTER**2 + 0.3 * wander.var())


def _follows_key_frames(beats: Beats, key_times_s: np.ndarray) -> bool:
    period_s = float(np.nanmedian(beats.periods_s))
    keys_s = key_times_s[(key_times_s > beats.times_s[0]) & (key_times_s < beats.times_s[-1])]
    if len(keys_s) < 3 or np.median(np.diff(keys_s)) < 0.9 * period_s:
        return False
    phases = 2 * np.pi * np.interp(keys_s, beats.times_s, np.arange(len(beats)))
    return bool(abs(np.exp(1j * phases).mean()) > 0.93)


def _agreement(site: Site, beats: Beats, mix: np.ndarray) -> float:
    """1 if every cell darkens together, as skin does; near 0 if some brighten, as at moving edges."""
    inside, phase_rad = beats.phase_rad(site.times_s)
    cells = site.mixed_cells(mix)[inside]
    gains = beat_locked(cells @ site.weights, phase_rad) @ cells
    return float(site.weights @ gains / (site.weights @ np.abs(gains) + 1e-30))


def why_not_pulse(site: Site, beats: Beats, mix: np.ndarray, scanner: Scanner) -> str | None:
    """The reason to doubt that this rhythm is a pulse, or None."""
    if beats.phase_rad(site.times_s)[0].sum() < site.fps:
        return _TOO_FEW_BEATS
    rhythm = f"The rhythm at {60 / np.nanmedian(beats.periods_s):.0f} per minute"
    evidence = Evidence.gather(site, beats, scanner)
    green = evidence.pulse[:, 1]
    red_share, _, blue_share = green @ evidence.pulse / (green @ green + 1e-30)
    grey = scanner.background is not None and scanner.background.grey
    like_blood = 1 - (red_share + blue_share) / 2 > _MIN_GREEN_EXCESS and max(red_share, blue_share) < 1.15
    shared = evidence.shared(np.array([0.0, 1.0, 0.0])) > _MAX_SHARED
    sure_background = scanner.background is not None and not scanner.background.may_be_skin
    moving = f"{rhythm} comes from something that moves, not from blood. Choose a region of still, bare skin."
    flicker = (
        f"{rhythm} is a flickering light or the camera's exposure, not a pulse: {{}}. "
        "Use daylight or a steady lamp, lock the exposure, and film bare skin."
    )
    if _agreement(site, beats, mix) < _MIN_AGREEMENT:
        return moving
    if shared and (not like_blood or (sure_background and evidence.shared(mix) > _MAX_SHARED)):
        return flicker.format("the background has it too")
    if green.std() > _STRONGEST_PULSE * (2 if like_blood else 1):
        return f"{rhythm} is far too strong for a pulse. Film still, bare skin in steady light."
    if _follows_key_frames(beats, scanner.key_times_s) and not (like_blood and skin_colored(site.mean_rgb())):
        return f"{rhythm} follows the codec's key frames, not a heart. Film bare skin, with less compression."
    still_background = evidence.background_pulse is not None
    if like_blood or (grey and still_background):
        return None
    # Codecs drop faint color first, so a real pulse can come out grey. Then it must behave like one.
    lopsided = stats.skew(np.diff(-green)) > _MIN_SLOPE_SKEW
    color_lost = grey or site.scan.probe.frozen_color_share > _COLOR_LOST_SHARE
    colorless = max(abs(red_share - 1), abs(blue_share - 1)) < _MAX_TINT
    alive = (lopsided and color_lost) or (still_background and (lopsided or not _machine_like(beats)))
    if not (colorless and alive):
        return flicker.format("it lacks the color of blood")
    return None if grey or skin_colored(site.mean_rgb()) else moving


def why_not_motion_pulse(site: Site, beats: Beats, scanner: Scanner) -> str | None:
    """Movement has no color signature, so only its size and its steadiness tell a machine from an artery."""
    rhythm = f"The movement at {60 / np.nanmedian(beats.periods_s):.0f} per minute"
    if beats.phase_rad(site.times_s)[0].sum() < site.fps:
        return _TOO_FEW_BEATS
    if _follows_key_frames(beats, scanner.key_times_s) and _machine_like(beats):
        return f"{rhythm} follows the codec's key frames, not a heart. Record with less compression."
    largest_px = np.percentile(site.band_passed(site.scan.cells).std(axis=0), 75)
    if largest_px > _LARGEST_BEAT_PX or not (
        site.scan.skin_share > 0.5 or (scanner.background and scanner.background.grey)
    ):
        return f"{rhythm} is not that of skin over an artery. Rest the wrist on a table and choose a region on it."
    return None
