"""Eulerian video magnification of a stream of frames."""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from evm._color import ColorMagnifier, GaussianLevel
from evm._motion import MotionMagnifier
from evm._row_filter import coefficients
from evm._workers import RowWorkers
from evm.errors import EvmError
from evm.temporal import IIR_FILTERS, ideal_bandpass, resonance

DEFAULT_BAND_HZ = (0.7, 2.0)
DEFAULT_ALPHA = {"color": 50.0, "motion": 10.0}
MAX_ALPHA = 10_000.0
Magnifier = Callable[[np.ndarray, np.ndarray], None]


def magnify(
    frames: Iterable[np.ndarray],
    fps: float,
    *,
    mode: str = "color",
    band: tuple[float, float] = DEFAULT_BAND_HZ,
    alpha: float | None = None,
    cutoff_px: float = 16.0,
    chroma: float = 1.0,
    temporal_filter: str = "butterworth",
) -> Iterator[np.ndarray]:
    """Yield a new, magnified uint8 RGB frame for each of `frames`, which all have shape (height, width, 3).

    After Wu et al. 2012, "Eulerian Video Magnification for Revealing Subtle Changes in the World". Changes at
    the centre of `band` (Hz) come out 1 + `alpha` times as large. `mode="color"` magnifies the Gaussian level
    whose cells are about `cutoff_px` wide. `mode="motion"` magnifies Laplacian levels, less and less below the
    wavelength `cutoff_px`. `chroma` scales the change of color against that of brightness, from 0 to 1.

    `temporal_filter` is `butterworth`, `lowpass-difference` or, for color, `ideal`. The first two stream. `ideal`
    goes through `frames` twice and stores only the small level; a one-shot iterator's frames must be stored too.
    """
    if mode not in DEFAULT_ALPHA:
        raise EvmError(f"Unknown mode {mode!r}. Choose color or motion.")
    gain = DEFAULT_ALPHA[mode] if alpha is None else alpha
    if not 0 <= gain <= MAX_ALPHA:
        raise EvmError(f"alpha must lie between 0 and {MAX_ALPHA:g}, not {gain:g}.")
    if not 2 <= cutoff_px < math.inf:
        raise EvmError(f"The cut-off wavelength must be 2 px or more, not {cutoff_px:g}.")
    if not 0 <= chroma <= 1:
        raise EvmError(f"chroma must lie between 0 and 1, not {chroma:g}.")
    ideal = temporal_filter == "ideal"
    if ideal and mode != "color":
        raise EvmError(f"The ideal filter is for color mode. For motion, choose {' or '.join(IIR_FILTERS)}.")
    taps = coefficients(*resonance(band, fps, "butterworth" if ideal else temporal_filter))

    def build(height: int, width: int, workers: RowWorkers) -> Magnifier:
        if mode == "motion":
            return MotionMagnifier(height, width, gain, cutoff_px, chroma, taps, workers)
        level = GaussianLevel(height, width, round(math.log2(cutoff_px)), workers)
        color = ColorMagnifier(level, gain, chroma, taps)
        # Frames that are all in memory can be read ahead; a stream's buffer may change under a second thread.
        if not ideal and workers.has_spare_core and isinstance(source, np.ndarray | list | tuple):
            reduced = workers.ahead(level.reduce_alone, _byte_rows(source))
            return lambda rows, out: color.finish(rows, next(reduced), out)
        if not ideal:
            return color
        smalls = np.stack([level.reduce(rows) for rows in _byte_rows(source)])
        for row in range(smalls.shape[2]):  # row by row, so that the transform needs little room
            smalls[:, :, row] = ideal_bandpass(smalls[:, :, row], fps, band_hz=band)
        passed = iter(smalls)
        return lambda rows, out: color.add(rows, next(passed), out)

    source = [np.array(frame) for frame in frames] if ideal and isinstance(frames, Iterator) else frames
    return _stream(source, build)


def _byte_rows(frames: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """Each frame as contiguous rows of interleaved bytes. Kernels check no bounds, so shapes are settled here."""
    shape = None
    for number, frame in enumerate(map(np.asarray, frames)):
        if frame.dtype != np.uint8 or frame.ndim != 3 or frame.shape[2] != 3 or not frame.size:
            raise EvmError(f"Frame {number} is {frame.dtype} {frame.shape}. Give uint8 RGB, (height, width, 3).")
        if frame.shape != (shape := shape or frame.shape):
            raise EvmError(f"Frame {number} is {frame.shape}, but the first was {shape}. Keep one size.")
        rows = np.ascontiguousarray(frame).reshape(len(frame), -1)
        rows.flags.writeable = False  # one array type, so one compilation
        yield rows


def _stream(frames: Iterable[np.ndarray], build: Callable[[int, int, RowWorkers], Magnifier]) -> Iterator[np.ndarray]:
    magnifier = None
    with contextlib.ExitStack() as cleanup:
        for rows in _byte_rows(frames):
            height, width = len(rows), rows.shape[1] // 3
            if magnifier is None:
                magnifier = build(height, width, cleanup.enter_context(contextlib.closing(RowWorkers(height, width))))
            out = np.empty((height, width, 3), np.uint8)
            magnifier(rows, out.reshape(height, -1))
            yield out
