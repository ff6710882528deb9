"""Maps of the pulse's strength and arrival time over the whole picture."""

from itertools import islice
from pathlib import Path

import cv2
import numpy as np

import evm
from camera import Frame, Rect, VideoReader
from camera.skin import DARKEST_LEVEL
from evm.pulse import beat_locked
from evm.temporal import band_around, fitted_band
from pipeline.recording import Progress, PulseMaps
from pipeline.signals.beats import ChannelBeats
from pipeline.signals.cleaning import VIDEO_BAND_HZ
from pipeline.signals.trace import Trace, vertex_offset
from pipeline.sources.video.site import log_color

_MAX_CELLS, _SMALLEST_CELL_PX = 2400, 16
_BLOCK_FRAMES = 450
_LAGS = 41
_MIN_SIGNIFICANCE = 4.5  # standard errors; the best of all lags rarely gets there by chance
_SLICE_S, _SLICE_HEIGHT_PX = 10.0, 240


def _cell_colors(frame: Frame, cell_px: int) -> np.ndarray:
    columns, rows = -(-frame.width // cell_px), -(-frame.height // cell_px)
    whole = Rect(0, 0, columns * cell_px, rows * cell_px)
    planes = (frame.plane(index, whole).astype(np.float32) for index in range(3))
    return frame.to_rgb(
        np.dstack([cv2.resize(plane, (columns, rows), interpolation=cv2.INTER_AREA) for plane in planes])
    )


def _steady_pulse(reference: ChannelBeats) -> Trace:
    """The reference's average beat at each of its beats, so that none of its noise is matched. NaN elsewhere."""
    wave, beats = reference.clean, reference.beats
    assert wave is not None
    inside, phase_rad = beats.phase_rad(wave.times_s)
    steady = np.full(len(wave.values), np.nan)
    steady[inside] = beat_locked(np.nan_to_num(wave.values[inside]), phase_rad)
    return wave.with_values(steady)


class _Correlation:
    """Running sums of every cell against the pulse at every lag, so that memory does not grow with length."""

    def __init__(self, pulse: Trace, lags_s: np.ndarray) -> None:
        self._pulse, self._lags_s = pulse, lags_s
        self.products = self.cell_power = self.pulse_power = np.zeros(())
        self.seconds = 0.0

    def add(self, times_s: np.ndarray, cells: np.ndarray) -> None:
        if len(times_s) < 16:
            return
        fps = (len(times_s) - 1) / np.ptp(times_s)
        band_hz = fitted_band(VIDEO_BAND_HZ, fps)
        lagged = self._pulse.windows(times_s, -self._lags_s)
        known = np.isfinite(lagged).all(axis=1)
        # Both sides pass the same filter at the same frames, so uneven frames shift neither.
        lagged, cells = (evm.bandpass(x, fps, band_hz=band_hz)[known] for x in (np.nan_to_num(lagged), cells))
        self.products = self.products + lagged.T @ cells
        self.cell_power = self.cell_power + np.sum(cells**2, axis=0)
        self.pulse_power = self.pulse_power + np.sum(lagged**2, axis=0)
        self.seconds += known.sum() / fps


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
    path: Path,
    reference: ChannelBeats,
    *,
    mix: np.ndarray,
    slice_x_px: int,
    readout_ms: float,
    progress: Progress | None,
) -> PulseMaps:
    """Read the video again, and match each cell against the beats of `reference`. Cells are not tracked."""
    period_s = float(np.nanmedian(reference.beats.periods_s))
    lags_s = np.linspace(-0.4, 0.4, _LAGS) * period_s
    pulse = _steady_pulse(reference)
    sums = _Correlation(pulse, lags_s)
    with VideoReader(path) as video:
        cell_px = _SMALLEST_CELL_PX
        while video.width * video.height > _MAX_CELLS * cell_px**2:
            cell_px += 8
        frames, lit = iter(video), np.zeros((), bool)
        while block := [(frame.time_s, _cell_colors(frame, cell_px)) for frame in islice(frames, _BLOCK_FRAMES)]:
            times_s = np.array([time_s for time_s, _ in block])
            sums.add(times_s, np.array([100 * (log_color(colors) @ mix).ravel() for _, colors in block]))
            lit = lit | (block[-1][1][..., 1] > DARKEST_LEVEL)
            if progress:
                progress(times_s[-1], video.duration_s)
    strength, arrival_ms = _peaks(sums, lags_s, lit.shape)
    y_px, x_px = (np.indices(lit.shape) + 0.5) * cell_px
    arrival_ms += readout_ms * video.orientation.scan_fraction(x_px, y_px, video.width, video.height)
    strength *= np.nanmax(pulse.values) - np.nanmin(pulse.values)
    strength[~lit] = arrival_ms[~lit] = np.nan
    fps = 1 / float(np.median(np.diff(reference.channel.times_s)))
    return PulseMaps(
        reference.channel.name, cell_px, strength, arrival_ms, *_slices(path, slice_x_px, 60 / period_s, fps)
    )


def _peaks(sums: _Correlation, lags_s: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's gain and lag in ms where it matches the pulse best."""
    if not sums.seconds:
        return np.full(shape, np.nan), np.full(shape, np.nan)
    match = (sums.products / np.sqrt(np.outer(sums.pulse_power, sums.cell_power) + 1e-20)).T
    best, cells = match.argmax(axis=1), np.arange(len(match))
    lag_s = lags_s[best] + vertex_offset(match.ravel(), cells * _LAGS + best) * (lags_s[1] - lags_s[0])
    peak = match[cells, best]
    # Real noise is mostly slow, so a second counts for only four independent samples.
    significance = peak * np.sqrt(4 * sums.seconds / np.maximum(1 - peak**2, 1e-6))
    pulsing = (significance > _MIN_SIGNIFICANCE) & (best > 0) & (best < _LAGS - 1) & (sums.cell_power > 1e-8)
    gain = sums.products[best, cells] / sums.pulse_power[best]
    return np.where(pulsing, gain, np.nan).reshape(shape), np.where(pulsing, 1000 * lag_s, np.nan).reshape(shape)
