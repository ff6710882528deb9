"""Tables of mean skin color, as other tools write them, through the same mixing and verdict as video."""

from dataclasses import replace

import numpy as np

from pipeline.recording import Channel
from pipeline.settings import Settings
from pipeline.signals.rhythm import MIN_STRETCH_S
from pipeline.sources.video.footage import Filmed
from pipeline.sources.video.scan import RegionScan
from pipeline.sources.video.site import Clip, Site

_USUAL_LEVEL, _USUAL_DEPTH = 128.0, 0.005


def _as_levels(rgb: np.ndarray) -> np.ndarray:
    """On a scale of 0 to 255, from 0 to 1, from more bits, or from traces whose mean was taken away."""
    if (rgb.mean(axis=0) < -rgb.min(axis=0)).any():
        return _USUAL_LEVEL * (1 + _USUAL_DEPTH * rgb / rgb.std())
    top = np.percentile(rgb, 99)
    return rgb * 255 if top <= 1.5 else rgb * 255 / top if top > 256 else rgb


def trace_channels(times_s: np.ndarray, colors: dict[str, np.ndarray], settings: Settings) -> list[Channel]:
    """A channel for each site's colors, (samples, 3)."""
    clip, sites = Clip(times_s), []
    for name, rgb in colors.items():
        if len(rows := np.flatnonzero(np.isfinite(rgb).all(axis=1))) > 8:
            cells = _as_levels(rgb[rows])[:, None]
            site = Site(name, RegionScan(rows, cells, np.ones(1), np.zeros(len(rows), complex), np.zeros(1)), clip)
            sites += [site] if site.longest_stretch_s >= 0.98 * MIN_STRETCH_S and site.fps >= 4 else []
    filmed = Filmed(sites, replace(settings, method="auto") if settings.method == "motion" else settings)
    measured = {channel.name: channel for channel in filmed.channels(filmed.read())}
    # The beat finder says why one is too short or too slow.
    return [measured.get(name) or Channel(name, "video", times_s, -rgb[:, 1]) for name, rgb in colors.items()]
