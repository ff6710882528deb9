"""Draw each site's pulse from its cells, with one color mix for all sites."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from evm.pulse import SKIN_SIGNATURE, beat_locked, cell_weights, clearest_mix, color_mix
from pipeline.options import COLOR_METHODS
from pipeline.recording import Channel
from pipeline.signals.beats import Beats
from pipeline.signals.core import NO_PULSE_IN_VIDEO, find_beats
from pipeline.signals.pairing import nearest_within
from pipeline.sources.video.evidence import Evidence, why_not_motion_pulse, why_not_pulse
from pipeline.sources.video.scan import Scanner
from pipeline.sources.video.site import Site
from pipeline.timing.transit import measure_transit

Band = tuple[float, float] | None
_GREEN = np.array([0.0, 1.0, 0.0])
_GREEN_ADVANTAGE = 1.5  # more than chance gives over a few beats
_SHARED_LIGHT_LIMIT = 0.1  # light in step with the heart biases green without adding scatter


@dataclass(frozen=True, eq=False)
class SitePulse:
    channel: Channel
    beats: Beats | None = None
    shared_light: float = 0.0


def _color_channel(site: Site, mix: np.ndarray) -> Channel:
    return site.channel(100 * site.colors() @ mix, "%")


def _first_look(site: Site, mixes: list[np.ndarray], scanner: Scanner, band_hz: Band) -> Beats | str:
    """The beats under whichever mix shows the most good ones that pass for a pulse, or the reason for none."""
    best: Beats | None = None
    reason = NO_PULSE_IN_VIDEO
    for mix in mixes:
        found = find_beats(_color_channel(site, mix), band_hz=band_hz)
        if best is not None and found.beats.good.sum() <= best.good.sum():
            continue
        if doubt := found.reason or why_not_pulse(site, found.beats, mix, scanner):
            reason = doubt if reason == NO_PULSE_IN_VIDEO else reason
        else:
            best = found.beats
    return reason if best is None else best


def _clearest_mix(evidence: list[Evidence], skin_rgb: np.ndarray) -> np.ndarray:
    pulse, noise = np.zeros((3, 3)), np.zeros((3, 3))
    for item in evidence:
        # Each site counts by its pulse, so the noisiest one, which limits the timing, has the most say.
        # Slopes, because they carry the timing.
        pulse_slope, noise_slope = np.diff(item.pulse, axis=0), np.diff(item.noise, axis=0)
        scale = np.sum(pulse_slope[:, 1] ** 2) + 1e-30
        pulse += pulse_slope.T @ pulse_slope / scale
        noise += noise_slope.T @ noise_slope / scale
        # Light that flickers in step with the heart hides in the pulse; the background gives it away.
        noise += 4 * item.shared(_GREEN) ** 2 * np.ones((3, 3))
    return clearest_mix(pulse, noise, skin_rgb)


def _keeps_the_beats(mixes: list[np.ndarray], pulsing: list[tuple[Site, Beats]], band_hz: Band) -> np.ndarray:
    """The first mix under which all sites show the beats seen before, or else the one that comes closest."""
    kept_shares = []
    for mix in mixes:
        shares = []
        for site, beats in pulsing:
            found = find_beats(_color_channel(site, mix), band_hz=band_hz).beats
            same = nearest_within(beats.times_s[beats.good], found.times_s[found.good], 0.15) >= 0
            shares.append(same.mean())
        if min(shares) >= 0.85:
            return mix
        kept_shares.append(sum(shares))
    return mixes[int(np.argmax(kept_shares))]


def _timing_scatter_ms(mix: np.ndarray, pulsing: list[tuple[Site, Beats]], band_hz: Band) -> float:
    first, second = (find_beats(_color_channel(site, mix), band_hz=band_hz) for site, _ in pulsing[:2])
    ptt = measure_transit(first, second).intervals[0]
    return np.inf if ptt.ms is None else ptt.details["sd_ms"]


def _green_times_better(
    clearest: np.ndarray, pulsing: list[tuple[Site, Beats]], evidence: list[Evidence], band_hz: Band
) -> bool:
    """Cancelling brightness costs color noise, which a codec makes large; what it cancels may not harm the delay."""
    if len(pulsing) < 2 or (clearest <= 0).all():
        return False
    # Flicker that outweighs the pulse would pass for it, with no scatter and no delay.
    if any(item.noise[:, 1].std() > item.pulse[:, 1].std() for item in evidence):
        return False
    # A background of skin shares the pulse in both mixes; a lamp shows in green alone.
    if max(item.shared(_GREEN) - item.shared(clearest) for item in evidence) > _SHARED_LIGHT_LIMIT:
        return False
    green_ms, clearest_ms = (_timing_scatter_ms(mix, pulsing, band_hz) for mix in (-_GREEN, clearest))
    return _GREEN_ADVANTAGE * green_ms < clearest_ms


def color_pulses(sites: list[Site], method: str, scanner: Scanner, band_hz: Band) -> tuple[list[SitePulse], np.ndarray]:
    """Each site's pulse, and the RGB mix that all of them share."""
    sure = scanner.background is not None and not scanner.background.may_be_skin
    for site in sites:
        site.quiet_cells()
    colors = [site.band_passed(site.colors()) for site in sites]
    grey = scanner.background is not None and scanner.background.grey
    if grey and method in ("chrom", "pos"):
        reason = f"The video has no color, which --method {method} needs. Use --method auto."
        return [SitePulse(replace(_color_channel(s, SKIN_SIGNATURE), problem=reason)) for s in sites], np.zeros(3)
    names = [method] if method != "auto" else ["green"] if grey else ["pos", "green"]
    mixes = [color_mix(COLOR_METHODS[name], colors) for name in names]
    looks = [_first_look(site, mixes, scanner, band_hz) for site in sites]
    pulsing = [(site, look) for site, look in zip(sites, looks, strict=True) if isinstance(look, Beats)]
    mix = mixes[-1]
    if pulsing and len(mixes) > 1:
        skin_rgb = np.mean([site.mean_rgb() for site, _ in pulsing], axis=0)
        evidence = [Evidence.gather(site, beats, scanner) for site, beats in pulsing]
        clearest = _clearest_mix(evidence, skin_rgb)
        if _green_times_better(clearest, pulsing, evidence, band_hz):
            clearest = -_GREEN
        mix = _keeps_the_beats([clearest, *mixes], pulsing, band_hz)
        # A faint site may show its pulse under the mix that the others have found.
        looks = [
            _first_look(site, [mix], scanner, band_hz) if look == NO_PULSE_IN_VIDEO else look
            for site, look in zip(sites, looks, strict=True)
        ]
    pulses = []
    for site, look in zip(sites, looks, strict=True):
        if isinstance(look, str):
            pulses.append(SitePulse(replace(_color_channel(site, mix), problem=look)))
            continue
        site.weigh_cells(mix, look)
        shared = Evidence.gather(site, look, scanner).shared(mix) if sure else 0.0
        pulses.append(SitePulse(_color_channel(site, mix), look, shared))
    return pulses, mix


def motion_pulse(site: Site, scanner: Scanner, band_hz: Band) -> SitePulse:
    """The skin's own movement over an artery: the strongest rhythm that its cells' displacements share."""
    raw = site.scan.cells.reshape(len(site.times_s), -1)
    moves = site.band_passed(raw)
    sizes = moves.std(axis=0) + 1e-9
    directions = np.linalg.eigh((moves / sizes).T @ (moves / sizes))[1][:, :-5:-1].T / sizes
    looks = [find_beats(site.channel(_rising(raw, moves, way), "px"), band_hz=band_hz) for way in directions]
    best = int(np.argmax([look.beats.good.sum() * np.nanmedian(np.r_[0, look.beats.periods_s]) for look in looks]))
    beats = looks[best].beats
    if reason := looks[best].reason or why_not_motion_pulse(site, beats, scanner):
        return SitePulse(replace(looks[best].channel, problem=reason))
    inside, phase_rad = beats.phase_rad(site.times_s)
    weights = cell_weights(moves[inside], beat_locked(moves[inside] @ directions[best], phase_rad), signed=True)
    site.weights = np.abs(weights).reshape(-1, 2).sum(axis=1)
    return SitePulse(site.channel(_rising(raw, moves, weights), "px"), beats)


def _rising(raw: np.ndarray, moves: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Movement has no natural sign; a pulse rises faster than it falls."""
    return raw @ weights * (1 if stats.skew(np.diff(moves @ weights)) >= 0 else -1)
