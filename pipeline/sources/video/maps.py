"""Maps of the pulse's strength and arrival time over the whole picture."""

from itertools import islice
from pathlib import Path

import cv2
import numpy as np

import evm
from camera import Frame, VideoReader
from evm.pulse import ORDERS
from evm.temporal import band_around
from pipeline.recording import PulseMaps
from pipeline.signals.phase import HeartPhase
from pipeline.sources.video.site import Site
from pipeline.sources.video.survey import Survey

_SLICE_S, _SLICE_HEIGHT_PX = 10.0, 240
_POOLING_CELLS = (0.5, 1.0, 2.0)
_FAINTEST_SHARE = 0.2
_READABLE_MS, _MAPPED_SIGNIFICANCE = 3.0, 15.0


def _slices(path: Path, x_px: int, bpm: float, fps: float) -> tuple[np.ndarray, np.ndarray, float]:
    with VideoReader(path) as video:
        scale = min(_SLICE_HEIGHT_PX / video.height, 1)
        size = max(round(video.width * scale), 1), max(round(video.height * scale), 1)
        column, before = min(round(x_px * scale), size[0] - 1), []

        def small(frame: Frame) -> np.ndarray:
            picture = cv2.resize(frame.rgb(), size, interpolation=cv2.INTER_AREA)
            before.append(picture[:, column].copy())
            return picture

        frames = map(small, islice(video, round(_SLICE_S * fps)))
        after = [frame[:, column].copy() for frame in evm.magnify(frames, fps, band=band_around(bpm / 60, fps))]
    return np.stack(before, axis=1), np.stack(after, axis=1), len(before) / fps


def pulse_maps(
    path: Path, survey: Survey, reference: Site, mix: np.ndarray, phase: HeartPhase, readout_ms: float
) -> PulseMaps:
    """Each cell of the survey against `reference`, pooled with as few neighbours as give a readable time."""
    cycles = phase.at(reference.clip.times_s)
    lines = reference.locked(reference.band_passed(reference.colors() @ mix), cycles).lines[:, None, None]
    speeds = 2 * np.pi * ORDERS[:, None, None] * phase.rate_bpm / 60_000  # radians a ms
    turns = np.exp(2j * np.pi * np.outer(np.arange(32) / 32, ORDERS))
    strength, arrival_ms = np.full((2, *survey.shape), np.nan)
    each, green = survey.locked(mix, cycles), survey.locked(np.array([0.0, 1.0, 0.0]), cycles)
    for pooling_cells in _POOLING_CELLS[::-1]:
        cells = survey.pooled(each, pooling_cells)
        lag_ms = -np.angle(cells.lines[0] / lines[0]) / speeds[0]
        weights = (speeds * np.abs(lines * cells.lines[0] / lines[0]) / cells.errors) ** 2 + 1e-30
        rest_ms = -np.angle(cells.lines / lines * np.exp(1j * speeds * lag_ms)) / speeds
        lag_ms += np.sum(weights * rest_ms, axis=0) / weights.sum(axis=0)
        if pooling_cells == _POOLING_CELLS[-1]:
            chosen = cells.significance > _MAPPED_SIGNIFICANCE
        else:
            chosen = weights.sum(axis=0) > 0.5 / _READABLE_MS**2
        arrival_ms[chosen] = lag_ms[chosen]
        strength[chosen] = 100 * np.ptp((turns @ survey.pooled(green, pooling_cells).lines[:, chosen]).real, axis=0)
    # Pooling lends a pulse to cells that have none of their own.
    own = survey.pooled(each, _POOLING_CELLS[0])
    absent = ~(np.abs(own.lines[0]) > np.maximum(1.5 * own.errors[0], 1e-6))
    if np.isfinite(strength).any():  # among so many cells, a few pass by chance, with a tiny pulse
        absent |= strength < _FAINTEST_SHARE * np.nanpercentile(strength, 90)
    strength[absent] = arrival_ms[absent] = np.nan
    y_px, x_px = (np.indices(survey.shape) + 0.5) * survey.cell_px
    centre = reference.positions_px().mean()
    with VideoReader(path) as video:
        rows = [
            video.orientation.scan_fraction(x, y, video.width, video.height)
            for x, y in ((x_px, y_px), (centre.real, centre.imag))
        ]
    slices = _slices(path, round(centre.real), phase.rate_bpm, reference.fps)
    return PulseMaps(reference.name, survey.cell_px, strength, arrival_ms + readout_ms * (rows[0] - rows[1]), *slices)
