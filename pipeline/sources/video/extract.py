"""Rhythm first: find one heart phase in all sites and colors, and lock each site to it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from evm.pulse import amplitudes
from pipeline.signals.core import distinct_phase, heart_band_hz, raw_trace
from pipeline.signals.phase import HeartPhase, find_phase
from pipeline.sources.video.evidence import color_measures
from pipeline.sources.video.mixing import candidate_mixes, is_hue, timing_mix
from pipeline.sources.video.site import Site
from pipeline.sources.video.verdict import Verdict, together

Band = tuple[float, float] | None
_SHOWS_IT = 10.0
_CLEAR, _SURE_IMPOSTOR = 2.0, -3.0
_KEY_FRAMES_FOR_A_RHYTHM = 5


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
    sites: list[Site], colors: list[np.ndarray], trial: Reading, band_hz: Band, guide: HeartPhase | None
) -> Reading:
    colors = [site.between_key_frames(rgb, strictly=trial.strictly) for site, rgb in zip(sites, colors, strict=True)]
    phase = guide or pooled_phase(sites, [rgb @ trial.mix for rgb in colors], band_hz)
    if phase is None:
        return trial
    cycles, verdicts = phase.at(sites[0].clip.times_s), []
    for site, rgb in zip(sites, colors, strict=True):
        measures = color_measures(site, trial.mix, site.locked(site.band_passed(rgb), cycles), phase, trial.strictly)
        verdicts.append(Verdict.of(measures, borrowed=bool(guide)))
    verdicts = verdicts if guide else together(verdicts)
    too_slow = phase.rate_bpm < 54 * heart_band_hz(band_hz, sites[0].fps)[0]
    reading = replace(trial, phase=phase, verdicts=verdicts, too_slow=too_slow)
    return replace(reading, verdicts=[replace(v, borrowed=True) for v in verdicts]) if reading.is_pulse else reading


def _is_leak(reading: Reading, other: Reading) -> bool:
    """Whether it is only what its color mix has failed to cancel of a clearer impostor."""
    ours, theirs = reading.phase, other.phase
    if ours is None or theirs is None or other.is_pulse or theirs.clarity <= ours.clarity:
        return False
    if (order := ours.order_in(theirs)) == 1:  # a pulse also moves the head, but it drives no lamp
        return all(verdict.cause == "light" and verdict.odds < _SURE_IMPOSTOR for verdict in other.verdicts)
    return order > 1 and any(verdict.cause != "codec" for verdict in other.verdicts)  # hearts can keep step with it


def read_colors(sites: list[Site], method: str, band_hz: Band, guide: HeartPhase | None = None) -> Reading:
    """The best account of the sites' colors. The cells of those that pulse are left weighted by it."""
    for site in sites:
        site.quiet_cells()
    colors = [site.colors() for site in sites]
    mixes = candidate_mixes(sites, colors, method)
    readings: list[Reading] = []
    # A codec renews hue mostly at its key frames, so in hue nothing that repeats with them can be believed.
    keyed = len(sites[0].clip.key_times_s) >= _KEY_FRAMES_FOR_A_RHYTHM
    first = [Reading(mix, strictly=keyed and is_hue(mix)) for mix in mixes]
    # The second round looks for a fainter pulse behind the codec's own rhythm.
    for trials in (first, [replace(trial, strictly=True) for trial in first if not trial.strictly]):
        readings += [_reading(sites, colors, trial, band_hz, guide) for trial in trials]
        own = [each for each in readings if not any(_is_leak(each, other) for other in readings)]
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
        mix = timing_mix(mixes, mix, passed, cycles)
    for site in passed:
        site.weigh_cells(mix, cycles)
    return replace(reading, mix=mix)
