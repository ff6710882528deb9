"""Rhythm first: find one heart phase in all sites and colors, and lock each site to it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from evm.pulse import amplitudes, color_mix, fitted_mix, timing_variance
from pipeline.options import COLOR_METHODS
from pipeline.signals.core import distinct_phase, heart_band_hz, raw_trace
from pipeline.signals.phase import HeartPhase, find_phase
from pipeline.sources.video.evidence import Verdict, background_share, color_measures
from pipeline.sources.video.site import Site

Band = tuple[float, float] | None
_FIT_ADVANTAGE = 2.5  # a fitted mix also chases noise, so it must clearly beat the fixed ones
_LEAST_PURITY = 0.7
_SHOWS_IT = 10.0
_CLEAR = 2.0


@dataclass(frozen=True, eq=False)
class Reading:
    """A rhythm, and what each site says of it. With no `phase`, nothing stood out of the noise."""

    mix: np.ndarray
    phase: HeartPhase | None = None
    verdicts: Sequence[Verdict] = field(default_factory=list)
    too_slow: bool = False
    strictly: bool = False  # all that repeats with the key frames was taken out first

    def wave(self, site: Site) -> np.ndarray:
        return site.between_key_frames(site.colors(), strictly=self.strictly) @ self.mix

    def pulsing(self, sites: Sequence[Site]) -> list[Site]:
        return [site for site, verdict in zip(sites, self.verdicts, strict=True) if verdict.cause is None]

    @property
    def is_pulse(self) -> bool:
        return not self.too_slow and any(verdict.cause is None for verdict in self.verdicts)

    @property
    def rank(self) -> tuple[bool, float]:
        """A pulse beats any impostor. Otherwise the rhythm that is clearest for longest stands."""
        return self.is_pulse, np.log1p(self.phase.clarity) * self.phase.seconds if self.phase else 0.0


def _fundamental(phase: HeartPhase, site: Site, wave: np.ndarray) -> HeartPhase:
    """The phase, slowed if it is only a harmonic: every lower line is then about as strong, and in step with it."""
    cycles, wave = phase.at(site.times_s), site.band_passed(wave, (0.15, 6.0))[:, None]
    for order in (4, 3, 2):
        multiples = np.r_[np.arange(1, order + 1), np.add.outer(np.arange(1, order), [-0.4, -0.25, 0.25, 0.4]).ravel()]
        lines = amplitudes(wave, np.nan_to_num(cycles), site.trust * np.isfinite(cycles), multiples / order)
        sizes = np.abs(lines[:, 0])
        lower, noise = sizes[: order - 1], np.sqrt(np.mean(sizes[order:].reshape(-1, 4) ** 2, axis=1))
        if (lower > np.maximum(0.8 * sizes[order - 1], 3.5 * noise)).all():
            return replace(phase, cycles=phase.cycles / order)
    return phase


def pooled_phase(sites: list[Site], waves: list[np.ndarray], band_hz: Band) -> HeartPhase | None:
    channels = [site.channel(wave) for site, wave in zip(sites, waves, strict=True)]
    fps = min(site.fps for site in sites)
    phase = find_phase([raw_trace(c) for c in channels], band_hz=heart_band_hz(band_hz, fps), source_rate_hz=fps)
    if phase is None or phase.clarity < _CLEAR:
        phase = next(filter(None, (distinct_phase(channel, band_hz) for channel in channels)), phase)
    if phase is None:
        return None
    # Only sites that show the rhythm may say that it is a harmonic, and they must all say so.
    cycles = phase.at(sites[0].clip.times_s)
    votes = [
        _fundamental(phase, site, wave)
        for site, wave in zip(sites, waves, strict=True)
        if site.locked(site.band_passed(wave), cycles).significance > _SHOWS_IT
    ]
    return max(votes, key=lambda each: each.rate_bpm, default=phase)


def _reading(
    sites: list[Site], colors: list[np.ndarray], mix: np.ndarray, band_hz: Band, guide: HeartPhase | None
) -> Reading:
    phase = guide or pooled_phase(sites, [rgb @ mix for rgb in colors], band_hz)
    if phase is None:
        return Reading(mix)
    cycles = phase.at(sites[0].clip.times_s)
    verdicts = [
        Verdict.of(color_measures(site, mix, site.locked(site.band_passed(rgb), cycles), phase), borrowed=bool(guide))
        for site, rgb in zip(sites, colors, strict=True)
    ]
    reading = Reading(mix, phase, verdicts, phase.rate_bpm < 54 * heart_band_hz(band_hz, sites[0].fps)[0])
    return replace(reading, verdicts=[replace(v, borrowed=True) for v in verdicts]) if reading.is_pulse else reading


def _is_overtone(reading: Reading, other: Reading) -> bool:
    """Whether it is only a harmonic of a clearer impostor, which its color mix has failed to cancel."""
    ours, theirs = reading.phase, other.phase
    if ours is None or theirs is None or other.is_pulse or theirs.clarity <= ours.clarity:
        return False
    if all(verdict.cause == "codec" for verdict in other.verdicts):  # a heart may keep step with the key frames
        return False
    order = round(ours.rate_bpm / theirs.rate_bpm)
    apart = ours.cycles - order * theirs.at(ours.times_s)
    apart = apart[np.isfinite(apart)]
    return order > 1 and len(apart) > 0 and bool(abs(np.exp(2j * np.pi * apart).mean()) > 0.8)


def _mixes(sites: list[Site], colors: list[np.ndarray], method: str) -> list[np.ndarray]:
    passed = [site.band_passed(rgb) for site, rgb in zip(sites, colors, strict=True)]
    if method != "auto":
        return [color_mix(COLOR_METHODS[method], passed)]
    if any(site.is_finger for site in sites):  # any of its colors may be saturated, or black
        return list(-np.eye(3))
    names = ["green"] if sites[0].clip.grey else ["green", "pos"]
    return [np.mean([site.brightness for site in sites], axis=0), *(color_mix(COLOR_METHODS[n], passed) for n in names)]


def _timing_mix(
    mixes: list[np.ndarray], found_in: np.ndarray, passed: dict[Site, np.ndarray], cycles: np.ndarray
) -> np.ndarray:
    """The one mix for all sites that times them best, of those in which nothing drowns the pulse."""
    pulsing = [(site, site.locked(colors, cycles)) for site, colors in passed.items()]

    def purity(mix: np.ndarray) -> float:
        return min(abs((colors @ mix).lines[0]) / (np.std(passed[site] @ mix) + 1e-30) for site, colors in pulsing)

    def cost(mix: np.ndarray) -> float:
        if purity(mix) < _LEAST_PURITY * purity(found_in):
            return np.inf
        # Light that flickers in step with the heart hides in the pulse; the background gives it away.
        shares = [background_share(site, mix, colors @ mix, cycles) or (0, 0) for site, colors in pulsing]
        bias_rad = 0.3 * max(max(share - 2 * error, 0) for share, error in shares)
        return timing_variance([colors @ mix for _, colors in pulsing]) + bias_rad**2

    best, fitted = min(mixes, key=cost), fitted_mix([colors for _, colors in pulsing])
    return fitted if _FIT_ADVANTAGE * cost(fitted) < cost(best) else best


def read_colors(sites: list[Site], method: str, band_hz: Band, guide: HeartPhase | None = None) -> Reading:
    """The best account of the sites' colors. The cells of those that pulse are left weighted by it."""
    for site in sites:
        site.quiet_cells()
    colors = [site.colors() for site in sites]
    mixes = _mixes(sites, colors, method)
    readings: list[Reading] = []
    for strictly in (False, True):  # the codec's own rhythm may hide a fainter pulse
        seen = [site.between_key_frames(rgb, strictly=strictly) for site, rgb in zip(sites, colors, strict=True)]
        readings += [replace(_reading(sites, seen, mix, band_hz, guide), strictly=strictly) for mix in mixes]
        own = [each for each in readings if not any(_is_overtone(each, other) for other in readings)]
        reading = max(own, key=lambda each: each.rank)
        if reading.is_pulse or not any(v.weights.get("key_frames", 0) < 0 for r in readings for v in r.verdicts):
            break
    if reading.phase is None or not reading.is_pulse:
        return reading
    cycles, mix = reading.phase.at(sites[0].clip.times_s), reading.mix
    passed = {
        site: site.band_passed(site.between_key_frames(rgb, strictly=reading.strictly))
        for site, rgb, verdict in zip(sites, colors, reading.verdicts, strict=True)
        if verdict.cause is None
    }
    if method == "auto" and not sites[0].clip.grey:
        mix = _timing_mix(mixes, mix, passed, cycles)
    for site in passed:
        site.weigh_cells(mix, cycles)
    return replace(reading, mix=mix)
