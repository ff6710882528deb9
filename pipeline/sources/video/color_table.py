"""Tables of mean skin color, as other tools write them, enter the camera estimator as cell traces."""

import numpy as np

from pipeline.cell_traces import CellTraces, RegionTraces
from pipeline.recording import Channel
from pipeline.rppg.estimator import estimate_channels
from pipeline.settings import Settings

_USUAL_LEVEL, _USUAL_DEPTH = 128.0, 0.005  # of skin, for a table that no longer tells


def _as_levels(rgb: np.ndarray) -> np.ndarray:
    """On a scale of 0 to 255, from 0 to 1, from more bits, or from traces whose mean was taken away."""
    if (rgb.mean(axis=0) < -rgb.min(axis=0)).any():
        return _USUAL_LEVEL * (1 + _USUAL_DEPTH * rgb / rgb.std())
    top = np.percentile(rgb, 99)
    if top <= 1.5:
        return rgb * 255
    return rgb * 255 / top if top > 256 else rgb


def table_traces(times_s: np.ndarray, colors: dict[str, np.ndarray]) -> CellTraces:
    """One region of one cell for each site's colors, of shape (samples, 3)."""
    regions = []
    for name, rgb in colors.items():
        rows = np.flatnonzero(np.isfinite(rgb).all(axis=1) & rgb.any(axis=1))  # trackers write 0 for a lost region
        if len(rows):
            regions.append(RegionTraces.untracked(name, rows, _as_levels(rgb[rows])[:, None]))
    return CellTraces(times_s, tuple(regions))


def table_channels(times_s: np.ndarray, colors: dict[str, np.ndarray], settings: Settings) -> list[Channel]:
    """A channel for each site's colors, of shape (samples, 3)."""
    estimate = estimate_channels(table_traces(times_s, colors), settings)
    measured = {channel.name: channel for channel in estimate.channels}
    # The beat finder says why one is too short or too slow.
    return [measured.get(name) or Channel(name, "video", times_s, -rgb[:, 1]) for name, rgb in colors.items()]
