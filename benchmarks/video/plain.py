"""The plain methods that pulselag is scored beside. They share no code with its estimator."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy import signal

from benchmarks.video.encoding import FPS
from camera import Rect, VideoReader


def _passed(waves: np.ndarray, *band_hz: float) -> np.ndarray:
    return signal.sosfiltfilt(signal.butter(2, band_hz, "band", fs=FPS, output="sos"), waves, axis=0)


def spectral_peak_bpm(wave: np.ndarray) -> float:
    hz, power = signal.welch(_passed(wave, 0.6, 3.5), FPS, nperseg=15 * FPS, nfft=4096)
    return 60 * float(hz[power.argmax()])


def plain_delay_ms(path: Path, rects: Sequence[Rect]) -> float:
    """Mean green with no tracking, one phase for both sites, and three harmonics of each."""
    with VideoReader(path) as video:
        greens = (frame.rgb()[..., 1] for frame in video)
        waves = -np.log([[green[rect.slices].mean() for rect in rects] for green in greens])
    peak_hz = spectral_peak_bpm(waves.sum(axis=1)) / 60
    phase = np.unwrap(np.angle(signal.hilbert(_passed(waves.sum(axis=1), 0.75 * peak_hz, 1.3 * peak_hz))))
    speed, lags_s = FPS * np.diff(phase[FPS:-FPS]).mean(), np.arange(-0.2, 0.3, 0.00025)
    lines = [np.exp(-1j * order * phase) @ _passed(waves, 0.5, 8) for order in (1, 2, 3)]
    fit = sum((a.conjugate() * b * np.exp(1j * order * speed * lags_s)).real for order, (a, b) in enumerate(lines, 1))
    return float(1000 * lags_s[np.argmax(fit)])
