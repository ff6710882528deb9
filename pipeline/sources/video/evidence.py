"""Measure the clues that the verdict weighs."""

import numpy as np

from evm.pulse import Lock
from pipeline.signals.phase import HeartPhase
from pipeline.sources.video.site import Site, log_color
from pipeline.sources.video.verdict import CLUES, Measures

_HEART_WANDER_CYCLES, _MACHINE_WANDER_CYCLES = 0.05, 0.004
_COLOR_LOST_LEVELS = 0.2  # a codec may drop all the color of a pulse this faint, and less of a stronger one


def _ratio(part: Lock, whole: Lock) -> tuple[float, float]:
    """How much of `whole`'s fundamental `part` has, and the error of that."""
    line = whole.lines[0] + 1e-30
    return float((part.lines[0] / line).real), float(part.errors[0] / abs(line))


def rhythm_measures(site: Site, wave: Lock, phase: HeartPhase, *, strictly: bool = False) -> Measures:
    """The clues that any wave gives, of color or of movement."""
    first, second = wave.lines[:2] + 1e-30
    noise_cycles = (
        wave.errors[0] / abs(first) * np.sqrt(phase.seconds / (7 * max(phase.smoothing_s, 0.3))) / (2 * np.pi)
    )
    heart, machine = np.log(np.hypot(noise_cycles, [_HEART_WANDER_CYCLES, _MACHINE_WANDER_CYCLES]))
    heart = max(heart, machine + 1e-3)
    measures = {
        "strength": (np.log(wave.significance + 1e-9), 0.0),
        "clarity": (np.log(phase.clarity), 0.0),
        "shape": (min((second * first.conjugate() ** 2).imag / abs(first) ** 3, 0.5), wave.errors[1] / abs(first)),
        "steadiness": ((np.log(phase.wander_cycles + 1e-9) - machine) / (heart - machine), 0.35 / (heart - machine)),
    }
    keys = phase.at(site.clip.key_times_s)
    if 3 <= len(keys := keys[np.isfinite(keys)]) < 1.1 * phase.seconds * phase.rate_bpm / 60:
        in_step, at_their_rate = abs(np.exp(2j * np.pi * keys).mean()), np.cos(2 * np.pi * np.diff(keys)).mean()
        # Once all that repeats with them is taken out, whatever stays near their rate is only its remains.
        measures["key_frames"] = max(in_step, at_their_rate * strictly), 0.8 / len(keys)
    return measures


def background_share(site: Site, mix: np.ndarray, wave: Lock, cycles: np.ndarray) -> tuple[float, float] | None:
    if site.clip.background_rgb is None or site.is_finger:
        return None
    behind = site.locked(site.band_passed(log_color(site.clip.background_rgb[site.frames]) @ mix), cycles)
    # A lamp lights every part, so the one that surely shows least speaks for all. The others may hold skin.
    ratios = [_ratio(behind @ part, wave) for part in np.eye(behind.lines.shape[1])]
    share, error = min(ratios, key=lambda ratio: abs(ratio[0]) + 2 * ratio[1])
    return abs(share), error + 0.22 * site.clip.background_may_be_skin


def _between_keys(site: Site, mix: np.ndarray, phase: HeartPhase) -> float:
    """1 if the beats between key frames are like those on them, as a codec's are not; otherwise 0."""
    steps = np.diff(phase.at(site.clip.key_times_s))
    if not np.isfinite(steps).any() or (beats := round(np.nanmedian(steps))) < 2:
        return 0.0
    wave, cycles = site.band_passed(site.between_key_frames(site.colors()) @ mix), phase.at(site.clip.times_s)
    beat, lower = (abs(site.locked(wave, cycles * share).lines[0]) for share in (1, 1 - 1 / beats))
    return float(lower < 0.3 * beat)


def color_measures(site: Site, mix: np.ndarray, colors: Lock, phase: HeartPhase, strictly: bool) -> Measures:
    wave, cycles, coding = colors @ mix, phase.at(site.clip.times_s), site.clip.coding
    measures = rhythm_measures(site, wave, phase, strictly=strictly)
    if "key_frames" in measures:  # a codec's own rhythm is a fraction of a percent
        measures["key_frames"] = (
            measures["key_frames"][0],
            measures["key_frames"][1] + 15 * abs(wave.lines[0]) + (not strictly and _between_keys(site, mix, phase)),
        )
    if behind := background_share(site, mix, wave, cycles):
        measures["background"] = behind
    if coding and coding.reuses_frames and not site.is_finger:
        measures["brightness"] = _ratio(colors @ site.brightness, wave)
    if len(site.weights) > 1:
        cells = site.locked(site.mixed_cells(mix), cycles)
        noise = site.weights @ cells.errors[0] ** 2
        power = max(site.weights @ np.abs(cells.lines[0]) ** 2 - noise, abs(wave.lines[0]) ** 2, 1e-30)
        measures["agreement"] = abs(wave.lines[0]) ** 2 / power, 0.3 * noise / power
    if not site.is_finger:
        moves = site.locked(site.band_passed(np.column_stack([site.path_px.real, site.path_px.imag])), cycles)
        moved_px = np.sqrt(max(np.sum(np.abs(moves.lines[0]) ** 2 - 2 * moves.errors[0] ** 2), 0))
        measures |= {"stillness": (moved_px / site.size_px, 0.0), "size": (abs(colors.lines[0, 1]), 0.0)}
    if not (site.is_finger or site.clip.grey):
        excess, error = _ratio(colors @ np.array([-0.5, 1, -0.5]), colors @ np.array([0.0, 1, 0]))
        # Codecs drop faint color first, so there its absence says little.
        may_be_lost = coding is None or not coding.lossless or site.scan.probe.frozen_color_share > 0.7
        levels = abs(colors.lines[0, 1]) * site.mean_rgb[1] + 1e-9
        doubt = 0.3 * np.clip(_COLOR_LOST_LEVELS / levels, 0.3, 1) if excess < CLUES["color"].pulse / 2 else 0.1
        measures["color"] = min(excess, 1.4 - excess), error + doubt * may_be_lost
    return measures
