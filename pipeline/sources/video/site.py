"""One region's cells, ready to be mixed into a pulse."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import ndimage

import evm
from camera.coding import Coding
from camera.skin import lit_through
from evm.pulse import Lock, cell_weights, lock
from evm.temporal import fitted_band
from pipeline.options import COLOR_METHODS
from pipeline.recording import Channel
from pipeline.signals.cleaning import VIDEO_BAND_HZ
from pipeline.signals.core import VIDEO_BRIDGE_S
from pipeline.signals.trace import runs
from pipeline.sources.video.scan import RegionScan

_BLOCK_FRAMES, _BLOCK_COLUMNS = 2048, 16  # cells are worked on in blocks, so that memory stays flat
_RESTLESS_SIZES_PER_S = 0.6
_KEPT_SHARE = 0.8  # of the significance, whose own estimate is no finer
_MOVEMENT_S, _DISTURBANCE_S = 0.15, 0.5


def log_color(rgb: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(rgb, 1))


@dataclass(frozen=True, eq=False)
class Clip:
    """What all sites of one video share. A table of colors has only times."""

    times_s: np.ndarray
    coding: Coding | None = None
    key_times_s: np.ndarray = field(default_factory=lambda: np.empty(0))
    background_rgb: np.ndarray | None = None  # (frames, parts, 3)
    background_may_be_skin: bool = False
    grey: bool = False


class Site:
    """A region's cells and their current weights. Arrays run over the frames in which it was seen, and at rest."""

    def __init__(self, name: str, scan: RegionScan, clip: Clip) -> None:
        self.name, self.scan, self.clip = name, scan, clip
        self.size_px = float(np.sqrt(scan.pixel_counts.sum()))
        seen_s = clip.times_s[scan.frames]
        self.fps = 1 / float(np.median(np.diff(seen_s)))
        speed = np.abs(np.gradient(ndimage.gaussian_filter1d(scan.path_px, _MOVEMENT_S * self.fps), seen_s))
        self._rows = np.flatnonzero(speed <= _RESTLESS_SIZES_PER_S * self.size_px)
        self.frames, self.times_s, self.path_px = scan.frames[self._rows], seen_s[self._rows], scan.path_px[self._rows]
        self._runs = [(a, b + 1) for a, b in runs(np.diff(self.times_s) <= max(VIDEO_BRIDGE_S, 3.5 / self.fps))]
        self.weights = scan.pixel_counts / scan.pixel_counts.sum()
        self.mean_rgb = self.weights @ np.median(scan.cells[:: len(seen_s) // 50 + 1], axis=0)

    @property
    def longest_stretch_s(self) -> float:
        return max((self.times_s[stop - 1] - self.times_s[start] for start, stop in self._runs), default=0.0)

    @property
    def is_finger(self) -> bool:
        return bool(lit_through(self.mean_rgb))

    def per_block(self, operation: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        starts = range(0, len(self._rows), _BLOCK_FRAMES)
        return np.concatenate([operation(self.scan.cells[self._rows[i : i + _BLOCK_FRAMES]]) for i in starts])

    def colors(self) -> np.ndarray:
        """The weighted mean of the cells' log colors, (frames, 3)."""
        return self.per_block(lambda cells: self.weights @ log_color(cells.astype(float)))

    def between_key_frames(self, colors: np.ndarray, *, strictly: bool = False) -> np.ndarray:
        """The colors without the jump at each key frame or, `strictly`, anything that repeats with key frames."""
        keys = np.flatnonzero(np.isin(self.times_s[2:-1], self.clip.key_times_s)) + 2
        if not 0 < len(keys) < len(colors) / 4:
            return colors
        steps = np.diff(colors, axis=0, prepend=colors[:1])
        steps[keys] = (steps[keys - 1] + steps[keys + 1]) / 2
        if strictly:
            rows = np.arange(len(steps))
            since = rows - np.r_[0, keys][np.searchsorted(keys, rows, "right")]
            steps -= np.column_stack([np.bincount(since, step) / np.bincount(since) for step in steps.T])[since]
        return np.cumsum(steps, axis=0)

    def locked_jumps(self, cycles: np.ndarray) -> Lock:
        """The colors' jumps at key frames, against the heart's phase. They cancel unless it keeps step with them."""
        colors = self.colors()
        return self.locked(self.band_passed(colors - self.between_key_frames(colors)), cycles)

    def band_passed(self, samples: np.ndarray, band_hz: tuple[float, float] = VIDEO_BAND_HZ) -> np.ndarray:
        """Filter columns of samples between the gaps, each taken at its frame's own time."""
        columns = samples.reshape(len(samples), -1)
        result = np.zeros(columns.shape, np.float32)
        for start, stop in self._runs:
            times_s = self.times_s[start:stop]
            even_s = np.arange(times_s[0], times_s[-1] + 0.5 / self.fps, 1 / self.fps)
            for first in range(0, columns.shape[1], _BLOCK_COLUMNS):
                block = np.s_[start:stop, first : first + _BLOCK_COLUMNS]
                even = np.column_stack([np.interp(even_s, times_s, column) for column in columns[block].T])
                even = evm.bandpass(even, self.fps, band_hz=fitted_band(band_hz, self.fps))
                result[block] = np.column_stack([np.interp(times_s, even_s, column) for column in even.T])
        return result.reshape(samples.shape)

    @cached_property
    def brightness(self) -> np.ndarray:
        """The weights that give the change of luma, which is what a codec keeps best."""
        shares = np.array(COLOR_METHODS["intensity"][0]) * np.maximum(self.mean_rgb, 1e-3)
        return -shares / shares.sum()

    @cached_property
    def trust(self) -> np.ndarray:
        """1 for each usual frame, and less around a jolt or a step of the light."""
        wave = self.per_block(lambda cells: cells.mean(axis=(1, 2)) + 1)
        unrest = ndimage.gaussian_filter1d(self.band_passed(wave) ** 2, _DISTURBANCE_S * self.fps) + 1e-20
        return np.minimum(2 * np.median(unrest) / unrest, 1)

    def mixed_cells(self, mix: np.ndarray) -> np.ndarray:
        """Each cell's band-passed pulse, (frames, cells)."""
        return self.band_passed(self.per_block(lambda cells: log_color(cells) @ mix.astype(np.float32)))

    def locked(self, samples: np.ndarray, cycles: np.ndarray) -> Lock:
        """Band-passed samples against the heart's phase, which `cycles` gives for every frame of the clip."""
        return lock(samples, cycles[self.frames], self.trust)

    def quiet_cells(self) -> None:
        """Before any rhythm is known, turn down the cells that differ most from the rest: eyes, lips, edges."""
        cells = self.mixed_cells(self.brightness)
        cells -= np.median(cells, axis=1, keepdims=True)
        unrest = np.einsum("fc,fc->c", cells, cells).astype(float)
        weights = np.sqrt(self.scan.pixel_counts) / (unrest + 0.5 * np.median(unrest) + 1e-20)
        self.weights = weights / weights.sum()

    def weigh_cells(self, mix: np.ndarray, cycles: np.ndarray) -> None:
        """Weight the cells by how cleanly each follows the heart, unless the site would come out worse."""
        cells = self.locked(self.mixed_cells(mix), cycles)
        pooled, lossy = cells @ self.weights, self.clip.coding and not self.clip.coding.lossless
        levels = self.scan.cells[len(self.scan.cells) // 2].mean(axis=1) if lossy else None
        options = cell_weights(cells, pooled, levels=levels), cell_weights(cells, pooled)
        self.weights = next(
            (w for w in options if (cells @ w).significance > _KEPT_SHARE * pooled.significance), self.weights
        )

    def channel(self, values: np.ndarray, unit: str = "%") -> Channel:
        """`values` as a channel over all frames, with gaps where the region was not seen or moved too much."""
        whole = np.full(len(self.clip.times_s), np.nan)
        for start, stop in self._runs:
            whole[self.frames[start:stop]] = values[start:stop] - values[start:stop].mean()
        return Channel(self.name, "video", self.clip.times_s, whole, unit)

    def positions_px(self) -> np.ndarray:
        """The weighted centre of the region in every frame of the clip, as x + iy."""
        weights = np.abs(self.weights)
        return np.interp(self.clip.times_s, self.times_s, self.path_px) + weights @ self.scan.centres_px / weights.sum()
