"""One region's scanned cells, ready to be mixed into a pulse."""

from collections.abc import Callable

import numpy as np

import evm
from evm.pulse import beat_locked, cell_weights
from evm.temporal import fitted_band
from pipeline.recording import Channel
from pipeline.signals.beats import Beats
from pipeline.signals.cleaning import VIDEO_BAND_HZ
from pipeline.signals.core import VIDEO_BRIDGE_S
from pipeline.signals.trace import runs
from pipeline.sources.video.scan import RegionScan

_BLOCK_FRAMES = 2048  # cells are worked on in blocks, so that memory stays flat


def log_color(rgb: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(rgb, 1))


class Site:
    """A region's cells and their current weights. Arrays run over the frames in which it was seen."""

    def __init__(self, name: str, scan: RegionScan, frame_times_s: np.ndarray, *, motion: bool) -> None:
        self.name, self.scan, self._motion = name, scan, motion
        self._frame_times_s = frame_times_s
        self.times_s = frame_times_s[scan.frames]
        self.fps = 1 / float(np.median(np.diff(self.times_s)))
        self._runs = [(a, b + 1) for a, b in runs(np.diff(self.times_s) <= max(VIDEO_BRIDGE_S, 3.5 / self.fps))]
        self.weights = scan.pixel_counts / scan.pixel_counts.sum()

    @property
    def longest_stretch_s(self) -> float:
        return max((self.times_s[stop - 1] - self.times_s[start] for start, stop in self._runs), default=0.0)

    def _per_block(self, operation: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        blocks = (self.scan.cells[i : i + _BLOCK_FRAMES] for i in range(0, len(self.times_s), _BLOCK_FRAMES))
        return np.concatenate([operation(b if self._motion else log_color(b.astype(float))) for b in blocks])

    def colors(self) -> np.ndarray:
        """The weighted mean of the cells' log colors, (frames, 3)."""
        return self._per_block(lambda cells: self.weights @ cells)

    def mean_rgb(self) -> np.ndarray:
        return self.weights @ np.median(self.scan.cells[:: len(self.times_s) // 50 + 1], axis=0)

    def band_passed(self, samples: np.ndarray) -> np.ndarray:
        """Filter columns of samples between the gaps, each taken at its frame's own time."""
        columns = samples.reshape(len(samples), -1)
        result = np.zeros(columns.shape, np.float32)
        band_hz = fitted_band(VIDEO_BAND_HZ, self.fps)
        for start, stop in self._runs:
            times_s = self.times_s[start:stop]
            even_s = np.arange(times_s[0], times_s[-1] + 0.5 / self.fps, 1 / self.fps)
            for column, out in zip(columns[start:stop].T, result[start:stop].T, strict=True):
                even = evm.bandpass(np.interp(even_s, times_s, column), self.fps, band_hz=band_hz)
                out[:] = np.interp(times_s, even_s, even)
        return result.reshape(samples.shape)

    def mixed_cells(self, mix: np.ndarray) -> np.ndarray:
        """Each cell's band-passed pulse, (frames, cells)."""
        mixed = self._per_block(lambda cells: (cells @ mix).astype(np.float32))
        return self.band_passed(mixed)

    def quiet_cells(self) -> None:
        """Before any beat is known, turn down the cells that differ most from the rest: eyes, lips, edges."""
        cells = self.mixed_cells(np.array([0.0, 1.0, 0.0]))
        live = self.scan.pixel_counts > 0
        cells -= np.median(cells[:, live], axis=1, keepdims=True)
        unrest = np.einsum("fc,fc->c", cells, cells).astype(float)
        weights = np.sqrt(self.scan.pixel_counts) / (unrest + 0.5 * np.median(unrest[live]) + 1e-20)
        self.weights = weights / weights.sum()

    def weigh_cells(self, mix: np.ndarray, beats: Beats) -> None:
        """Weight the cells by how cleanly each follows the beats."""
        inside, phase_rad = beats.phase_rad(self.times_s)
        if inside.sum() > self.fps:
            cells = self.mixed_cells(mix)[inside]
            reference = beat_locked(cells @ self.weights.astype(np.float32), phase_rad).astype(np.float32)
            weights = cell_weights(cells, reference) * (self.scan.pixel_counts > 0)
            if weights.sum() > 0:
                self.weights = weights / weights.sum()

    def channel(self, values: np.ndarray, unit: str) -> Channel:
        """`values` as a channel over all frames, with gaps where the region was not seen."""
        whole = np.full(len(self._frame_times_s), np.nan)
        for start, stop in self._runs:
            whole[self.scan.frames[start:stop]] = values[start:stop] - values[start:stop].mean()
        return Channel(self.name, "video", self._frame_times_s, whole, unit)

    def positions_px(self) -> np.ndarray:
        """The weighted centre (x, y) of the region in every frame of the clip."""
        weights = np.abs(self.weights)
        centres_px = self.scan.corners_px + weights @ self.scan.centres_px / weights.sum()
        return np.column_stack([np.interp(self._frame_times_s, self.times_s, axis) for axis in centres_px.T])
