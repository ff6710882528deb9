"""Find where the frame pulses: the harmonic fit of every cell of the survey, and its connected patches."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from scipy import ndimage

from camera.skin import DARKEST_LEVEL, same_surface
from pipeline.cell_traces import CellTraces
from pipeline.rppg.cardiac_phase import Band, Rhythm
from pipeline.rppg.harmonic_fit import HarmonicFit, fit_harmonics
from pipeline.rppg.preprocessing import (
    Timeline,
    band_pass,
    log_color,
    remove_key_frame_steps,
    timeline_of,
    weigh_frames,
)
from pipeline.signals.limits import VIDEO_BRIDGE_S, heart_band_hz
from pipeline.signals.phase import CardiacPhase, find_phase
from pipeline.signals.trace import Trace
from pipeline.sources.video.survey import SurveyGrid

# Design choices, which the "finding" set of `python -m benchmarks.video` checks.
POOLING_CELLS = 1.2  # the SD of the Gaussian over which neighbouring cells are pooled
_TILES_A_SIDE = 3  # each is half as wide and high as the frame, so they overlap
_HALO_SHARE = 0.35  # pooling spreads a pulse beyond its skin; at a straight edge, half of it is left
# Noise alone passes these ratios of power to noise with the probabilities 0.007 and 2e-6.
_CELL_SNR, _PATCH_SNR = 5.0, 16.0
_SMALLEST_PATCH_SHARE = 0.004  # of the frame: about ten cells


@dataclass(frozen=True, eq=False)
class ProjectedGrid:
    """The survey's cells in one color projection."""

    grid: SurveyGrid
    timeline: Timeline
    projection: np.ndarray
    waves: np.ndarray  # (frames, cells), without key-frame steps
    passed: np.ndarray  # the same, band-passed


def project(grid: SurveyGrid, video: CellTraces, projection: np.ndarray) -> ProjectedGrid:
    timeline = timeline_of(grid.cells.frames, video)
    waves = log_color(grid.cells.cells).reshape(-1, 3) @ projection.astype(np.float32)
    waves = waves.reshape(len(timeline.frames), -1)
    waves = remove_key_frame_steps(waves - waves[0], timeline)
    return ProjectedGrid(grid, timeline, projection, waves, band_pass(waves, timeline))


def _inverse_variances(grid: SurveyGrid, variances: np.ndarray) -> np.ndarray:
    """Weights over the grid. Black cells get none, and a floor keeps frozen cells from outweighing the rest."""
    lit = grid.cells.cells[0].max(axis=1).reshape(grid.shape) > DARKEST_LEVEL
    variances = variances.reshape(grid.shape)
    floor = np.percentile(variances[lit], 30) if lit.any() else 0
    return lit / (variances + floor + 1e-12)


def clearest_rhythm(projected: Sequence[ProjectedGrid], band_hz: Band) -> Rhythm | None:
    """With no face to go by: the most prominent rhythm in any tile of the frame, in any of the projections."""
    rhythms = []
    for each in projected:
        timeline, shape = each.timeline, each.grid.shape
        weights = _inverse_variances(each.grid, np.mean(each.passed**2, axis=0))
        places = (np.indices(shape) + 0.5) / np.reshape(shape, (2, 1, 1))
        for centre in np.ndindex(_TILES_A_SIDE, _TILES_A_SIDE):
            inside = np.abs(places - (np.reshape(centre, (2, 1, 1)) + 1) / (_TILES_A_SIDE + 1)).max(axis=0) < 0.25
            wave = each.waves @ (weights * inside).ravel().astype(np.float32)
            trace = Trace.from_samples(timeline.times_s, wave.astype(float), bridge_s=VIDEO_BRIDGE_S)
            phase = find_phase([trace], band_hz=heart_band_hz(band_hz, timeline.fps), source_rate_hz=timeline.fps)
            if phase:
                rhythms.append(Rhythm(phase, each.projection, comb_filtered=False))
    return max(rhythms, key=lambda rhythm: rhythm.prominence, default=None)


def fit_cells(projected: ProjectedGrid, phase: CardiacPhase) -> HarmonicFit:
    """Each cell against the phase. The last two axes are the grid's."""
    timeline = projected.timeline
    frame_weights = weigh_frames(projected.passed.mean(axis=1), timeline.fps)
    passed = projected.passed.reshape(-1, *projected.grid.shape)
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
    chosen &= np.abs(fundamentals) > _HALO_SHARE * np.percentile(np.abs(fundamentals[chosen]), 80)
    side = grid.cell_px // grid.step_px
    patches = []
    for cells in _components(ndimage.binary_opening(chosen, np.ones((2, 2)))):
        if pooled.snr[cells].max() > _PATCH_SNR:
            samples = np.zeros(grid.rgb.shape[:2], bool)
            samples[: side * grid.shape[0], : side * grid.shape[1]] = np.kron(cells, np.ones((side, side), bool))
            inner = cv2.erode(same_surface(grid.rgb, samples).astype(np.uint8), np.ones((3, 3), np.uint8)) > 0
            patches += _components(inner & samples)
    return sorted((patch for patch in patches if patch.mean() > _SMALLEST_PATCH_SHARE), key=lambda patch: -patch.sum())
