"""Find where the frame pulses: the harmonic fit of every cell of the survey, and its connected patches."""

import cv2
import numpy as np
from scipy import ndimage

from camera.skin import DARKEST_LEVEL, same_surface
from evm.cells import MAX_CELLS
from pipeline.cell_traces import CellTraces, RegionTraces
from pipeline.rppg.harmonic_fit import HarmonicFit, fit_harmonics
from pipeline.rppg.preprocessing import (
    band_pass,
    log_color,
    remove_key_frame_steps,
    timeline_of,
    weigh_frames,
)
from pipeline.signals.phase import CardiacPhase
from pipeline.sources.video.survey import SurveyGrid

# Design choices, which the "finding" set of `python -m benchmarks.video` checks.
POOLING_CELLS = 1.2  # the SD of the Gaussian over which neighbouring cells are pooled
_TILES_A_SIDE = 3  # each is half as wide and high as the frame, so they overlap
_QUIET_PERCENTILE, _STRONG_PERCENTILE = 30, 80  # of the cells: a usual quiet one, and a usual one on skin
_HALO_SHARE = 0.35  # pooling spreads a pulse beyond its skin; at a straight edge, half of it is left
# Noise alone passes these ratios of power to noise with the probabilities 0.007 and 2e-6.
_CELL_SNR, _PATCH_SNR = 5.0, 16.0
_SMALLEST_PATCH_SHARE = 0.004  # of the frame: about ten cells


def _inverse_variances(grid: SurveyGrid, variances: np.ndarray) -> np.ndarray:
    """Weights over the grid. Black cells get none, and a floor keeps frozen cells from outweighing the rest."""
    lit = grid.cells.cells[0].max(axis=1).reshape(grid.shape) > DARKEST_LEVEL
    variances = variances.reshape(grid.shape)
    floor = np.percentile(variances[lit], _QUIET_PERCENTILE) if lit.any() else 0
    return lit / (variances + floor + 1e-12)


def tiles(grid: SurveyGrid) -> list[RegionTraces]:
    """Overlapping parts of the frame as regions, in which a rhythm is looked for when there is no face to go by."""
    cells = grid.cells.cells.reshape(-1, *grid.shape, 3)
    rows, columns = (max(side // 2, 1) for side in grid.shape)
    pooled = max(int(np.ceil(np.sqrt(rows * columns / MAX_CELLS))), 1)
    regions = []
    for top in np.linspace(0, grid.shape[0] - rows, _TILES_A_SIDE).astype(int):
        for left in np.linspace(0, grid.shape[1] - columns, _TILES_A_SIDE).astype(int):
            tile = cells[:, top : top + rows, left : left + columns]
            for axis in (1, 2):
                starts = np.arange(0, tile.shape[axis], pooled)
                counts = np.diff(starts, append=tile.shape[axis]).astype(np.float32)
                tile = np.add.reduceat(tile, starts, axis) / counts.reshape(-1, *[1] * (3 - axis))
            tile = tile.reshape(len(tile), -1, 3)
            regions.append(RegionTraces.untracked("tile", grid.cells.frames, tile, pooled * grid.cell_px))
    return regions


def fit_cells(grid: SurveyGrid, video: CellTraces, projection: np.ndarray, phase: CardiacPhase) -> HarmonicFit:
    """Each cell, in one color projection, against the phase. The last two axes are the grid's."""
    timeline = timeline_of(grid.cells.frames, video)
    waves = log_color(grid.cells.cells).reshape(-1, 3) @ projection.astype(np.float32)
    waves = waves.reshape(-1, *grid.shape)
    passed = band_pass(remove_key_frame_steps(waves - waves[0], timeline), timeline)
    frame_weights = weigh_frames(passed.mean(axis=(1, 2)), timeline.fps)
    return fit_harmonics([passed], phase.at(timeline.times_s), frame_weights)[0]


def pool_neighbours(grid: SurveyGrid, cells: HarmonicFit, sd_cells: float = POOLING_CELLS) -> HarmonicFit:
    """Each cell's inverse-variance mean with its neighbours."""
    weights = _inverse_variances(grid, np.mean(cells.errors**2, axis=0))

    def smoothed(values: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter(values * weights, sd_cells, mode="constant", axes=(-2, -1))

    total = smoothed(np.ones(grid.shape)) + 1e-12
    return HarmonicFit(smoothed(cells.harmonics) / total, smoothed(cells.noise) / total)


def _components(mask: np.ndarray) -> list[np.ndarray]:
    labels, count = ndimage.label(mask)
    return [labels == label for label in range(1, count + 1)]


def pulsing_patches(
    grid: SurveyGrid, pooled: HarmonicFit, allowed: np.ndarray, expected: complex | None
) -> list[np.ndarray]:
    """The patches of one color that pulse together.

    Parameters
    ----------
    grid : SurveyGrid
    pooled : HarmonicFit
        From `pool_neighbours`.
    allowed : bool ndarray, of the grid's shape
        The cells to consider.
    expected : complex or None
        A cell's fundamental must lie within a quarter of a cycle of this. None stands for the mean of all cells.

    Returns
    -------
    list of bool ndarray, of the shape of `grid.rgb`
        The largest first. Each keeps clear of its skin's edge, where movement imitates a pulse.
    """
    fundamentals = pooled.harmonics[0]
    chosen = allowed & (np.abs(fundamentals / pooled.errors[0]) ** 2 > _CELL_SNR) & (pooled.errors[0] > 1e-8)
    if expected is None:
        expected = np.exp(1j * np.angle(fundamentals[chosen])).sum()
    chosen &= (fundamentals * np.conj(expected)).real > 0
    if not chosen.any():
        return []
    chosen &= np.abs(fundamentals) > _HALO_SHARE * np.percentile(np.abs(fundamentals[chosen]), _STRONG_PERCENTILE)
    side = grid.cell_px // grid.step_px
    patches = []
    for cells in _components(ndimage.binary_opening(chosen, np.ones((2, 2)))):
        if pooled.snr[cells].max() > _PATCH_SNR:
            samples = np.zeros(grid.rgb.shape[:2], bool)
            samples[: side * grid.shape[0], : side * grid.shape[1]] = np.kron(cells, np.ones((side, side), bool))
            inner = cv2.erode(same_surface(grid.rgb, samples).astype(np.uint8), np.ones((3, 3), np.uint8)) > 0
            patches += _components(inner & samples)
    return sorted((patch for patch in patches if patch.mean() > _SMALLEST_PATCH_SHARE), key=lambda patch: -patch.sum())
