"""Which mixes of red, green and blue to look for a pulse in, and which to time it in."""

import numpy as np

from evm.pulse import color_mix, fitted_mix, timing_variance
from pipeline.options import COLOR_METHODS
from pipeline.sources.video.compression import key_frame_error_rad
from pipeline.sources.video.evidence import background_share
from pipeline.sources.video.site import Site

_FIT_ADVANTAGE = 2.5  # a fitted mix also chases noise, so it must clearly beat the fixed ones
_LEAST_PURITY = 0.7


def is_hue(mix: np.ndarray) -> bool:
    """Whether it is blind to brightness."""
    return bool(abs(mix.sum()) < 0.1 * np.abs(mix).sum())


def candidate_mixes(sites: list[Site], colors: list[np.ndarray], method: str) -> list[np.ndarray]:
    passed = [site.band_passed(rgb) for site, rgb in zip(sites, colors, strict=True)]
    if method != "auto":
        return [color_mix(COLOR_METHODS[method], passed)]
    if any(site.is_finger for site in sites):  # any of its colors may be saturated, or black
        return list(-np.eye(3))
    names = ["green"] if sites[0].clip.grey else ["green", "pos"]
    return [np.mean([site.brightness for site in sites], axis=0), *(color_mix(COLOR_METHODS[n], passed) for n in names)]


def timing_mix(
    mixes: list[np.ndarray], found_in: np.ndarray, passed: dict[Site, np.ndarray], cycles: np.ndarray
) -> np.ndarray:
    """The one mix for all sites that times them best, of those in which nothing drowns the pulse."""
    pulsing = [(site, site.locked(colors, cycles)) for site, colors in passed.items()]
    jumps = {site: site.locked_jumps(cycles) for site in passed}

    def purity(mix: np.ndarray) -> float:
        return min(abs((colors @ mix).lines[0]) / (np.std(passed[site] @ mix) + 1e-30) for site, colors in pulsing)

    def cost(mix: np.ndarray) -> float:
        if purity(mix) < _LEAST_PURITY * purity(found_in):
            return np.inf
        # Light that flickers in step with the heart hides in the pulse; the background gives it away.
        shares = [background_share(site, mix, colors @ mix, cycles) or (0, 0) for site, colors in pulsing]
        bias_rad = 0.3 * max(max(share - 2 * error, 0) for share, error in shares)
        keys_rad = max(key_frame_error_rad(jumps[site] @ mix, colors @ mix) for site, colors in pulsing)
        return timing_variance([colors @ mix for _, colors in pulsing]) + bias_rad**2 + keys_rad**2

    best, fitted = min(mixes, key=cost), fitted_mix([colors for _, colors in pulsing])
    return fitted if _FIT_ADVANTAGE * cost(fitted) < cost(best) else best
