"""Eulerian video magnification of a stream of frames."""

import itertools
import math
import numbers
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from evm._color import ColorMagnifier, FilteredColor
from evm._motion import MotionMagnifier, motion_weights
from evm._phase import PhaseMagnifier
from evm._row_filter import SETTLE, taps_after
from evm._workers import Magnifier, Step, Unchanged, in_turn, side_by_side
from evm.errors import EvmError
from evm.temporal import DEFAULT_BAND_HZ, IIR_FILTERS, ideal_bandpass, resonance

DEFAULT_ALPHA = {"color": 50.0, "motion": 10.0, "phase": 20.0}
DEFAULT_CUTOFF_PX = {"color": 16.0, "motion": 16.0, "phase": 8.0}
MAX_ALPHA = 10_000.0
# A frame's time, and its planes: RGB as one of shape (height, width, 3), or else Y, U and V, (height, width, 1).
Timed = tuple[float, Sequence[np.ndarray]]


def magnify(
    frames: Iterable[np.ndarray],
    fps: float,
    *,
    mode: str = "color",
    band: tuple[float, float] = DEFAULT_BAND_HZ,
    alpha: float | None = None,
    cutoff_px: float | None = None,
    chroma: float = 1.0,
    temporal_filter: str = "butterworth",
    times_s: Iterable[float] | None = None,
    out: np.ndarray | None = None,
) -> Iterator[np.ndarray]:
    """Yield a new, magnified uint8 RGB frame for each of `frames`, which all have shape (height, width, 3).

    After Wu et al. 2012, "Eulerian Video Magnification for Revealing Subtle Changes in the World". Changes at
    the centre of `band` (Hz) come out 1 + `alpha` times as large. `mode="color"` magnifies the Gaussian level
    whose cells are about `cutoff_px` wide. `mode="motion"` magnifies Laplacian levels, less and less below the
    wavelength `cutoff_px`. `chroma` scales the change of color against that of brightness, from 0 to 1.
    `mode="phase"` shifts those levels of the brightness alone, which bears larger gains (Wadhwa et al. 2014).

    `temporal_filter` is `butterworth`, `lowpass-difference` or, for color, `ideal`. The first two stream. `ideal`
    goes through `frames` twice and stores only the small level; a one-shot iterator's frames must be stored too.

    `times_s` are the frames' own times, if they are uneven; `fps` is then their usual rate. With `out`, an array of
    shape (frames, height, width, 3), each result is written there. Frames in an array, list or tuple are worked on
    several at a time. From any other source, one is taken for each that is yielded.
    """
    recipe = Recipe(fps, mode, band, alpha, cutoff_px, chroma, temporal_filter)
    if recipe.reads_twice:
        frames = [np.array(frame) for frame in frames] if isinstance(frames, Iterator) else frames
        times_s = None if times_s is None else list(times_s)

    def timed() -> Iterator[Timed]:
        times = (number / fps for number in itertools.count()) if times_s is None else iter(times_s)
        for number, frame in enumerate(map(np.asarray, frames)):
            if frame.dtype != np.uint8 or frame.ndim != 3 or frame.shape[2] != 3 or not frame.size:
                raise EvmError(f"Frame {number} is {frame.dtype} {frame.shape}. Give uint8 RGB, (height, width, 3).")
            yield next(times, math.nan), [frame]

    held = isinstance(frames, np.ndarray | list | tuple)
    return (planes[0] for planes in recipe.magnified(timed(), again=timed(), read_ahead=held, out=out))


@dataclass(frozen=True)
class Recipe:
    """The checked arguments of `magnify`, for frames in RGB or in a decoder's own planes."""

    fps: float
    mode: str = "color"
    band: tuple[float, float] = DEFAULT_BAND_HZ
    alpha: float | None = None
    cutoff_px: float | None = None
    chroma: float = 1.0
    temporal_filter: str = "butterworth"

    def __post_init__(self) -> None:
        if self.mode not in DEFAULT_ALPHA:
            raise EvmError(f"Unknown mode {self.mode!r}. Choose color, motion or phase.")
        if not 0 <= self.gain <= MAX_ALPHA:
            raise EvmError(f"alpha must lie between 0 and {MAX_ALPHA:g}, not {self.gain:g}.")
        if not 2 <= self._cutoff_px < math.inf:
            raise EvmError(f"The cut-off wavelength must be 2 px or more, not {self._cutoff_px:g}.")
        if not 0 <= self.chroma <= 1:
            raise EvmError(f"chroma must lie between 0 and 1, not {self.chroma:g}.")
        if self.reads_twice and self.mode != "color":
            raise EvmError(f"The ideal filter is for color mode. For {self.mode}, choose {' or '.join(IIR_FILTERS)}.")
        self._resonance()

    @property
    def gain(self) -> float:
        return DEFAULT_ALPHA[self.mode] if self.alpha is None else self.alpha

    @property
    def _cutoff_px(self) -> float:
        return DEFAULT_CUTOFF_PX[self.mode] if self.cutoff_px is None else self.cutoff_px

    @property
    def reads_twice(self) -> bool:
        return self.temporal_filter == "ideal"

    def _resonance(self) -> tuple[float, float]:
        return resonance(self.band, self.fps, "butterworth" if self.reads_twice else self.temporal_filter)

    def _magnifier(self, shape: tuple[int, int, int], is_chroma: bool) -> Magnifier:
        """U and V have half as many pixels each way."""
        gain = self.gain * (self.chroma * (self.mode != "phase") if is_chroma else 1)
        cutoff_px, chroma = self._cutoff_px / (1 + is_chroma), self.chroma if shape[2] == 3 else 1
        if self.mode == "color":
            return ColorMagnifier(shape, gain, round(math.log2(cutoff_px)), chroma)
        if self.mode == "phase":
            return PhaseMagnifier(shape, gain, cutoff_px) if gain and min(shape[:2]) > 2 else Unchanged()
        weights = motion_weights(*shape[:2], gain, cutoff_px)
        return MotionMagnifier(shape, weights, chroma) if weights.any() else Unchanged()

    def magnified(
        self, frames: Iterator[Timed], *, again: Iterator[Timed], read_ahead: bool, out: np.ndarray | None = None
    ) -> Iterator[Sequence[np.ndarray]]:
        """Each frame's new planes. `again` gives the same frames, and is read only if the recipe `reads_twice`."""
        if (first := next(frames, None)) is None:
            return
        shapes = [plane.shape for plane in first[1]]
        magnifiers = [self._magnifier(shape, index > 0) for index, shape in enumerate(shapes)]
        if self.reads_twice:
            magnifiers = self._filtered_whole(magnifiers, _checked(again, shapes))
        steps = self._steps(_checked(itertools.chain([first], frames), shapes), shapes, out)
        for step in (side_by_side if read_ahead else in_turn)(magnifiers, steps):
            yield [rows.reshape(shape) for rows, shape in zip(step.outs, shapes, strict=True)]

    def _steps(self, frames: Iterator[Timed], shapes: list[tuple[int, ...]], out: np.ndarray | None) -> Iterator[Step]:
        if out is not None and not (
            isinstance(out, np.ndarray)
            and out.dtype == np.uint8
            and out.shape[1:] == shapes[0]
            and out.flags.c_contiguous
            and out.flags.writeable
        ):
            raise EvmError(f"out must be one contiguous, writable uint8 array of frames of {shapes[0]}.")
        tuning, last_s = self._resonance(), 0.0
        for number, (time_s, planes) in enumerate(frames):
            taps = taps_after(round((time_s - last_s) * self.fps, 3), *tuning) if number else SETTLE
            if out is not None and number == len(out):
                raise EvmError(f"out has room for {len(out)} frames, and there are more.")
            outs = [np.empty_like(rows) for rows in planes] if out is None else [out[number].reshape(planes[0].shape)]
            yield Step(planes, taps, outs)
            last_s = time_s

    def _filtered_whole(self, magnifiers: Sequence[Magnifier], frames: Iterator[Timed]) -> list[Magnifier]:
        times_s, rooms = [], [magnifier.room() for magnifier in magnifiers]
        smalls: list[list[np.ndarray]] = [[] for _ in magnifiers]
        for time_s, planes in frames:
            times_s.append(time_s)
            for magnifier, room, rows, kept in zip(magnifiers, rooms, planes, smalls, strict=True):
                magnifier.split(rows, room)
                kept.append(room.small.copy())
        filtered: list[Magnifier] = []
        for magnifier in magnifiers:
            levels = np.stack(smalls.pop(0))
            for row in range(levels.shape[1]):  # row by row, so that the transform needs little room
                levels[:, row] = ideal_bandpass(levels[:, row], self.fps, band_hz=self.band, times_s=np.array(times_s))
            assert isinstance(magnifier, ColorMagnifier)
            filtered.append(FilteredColor(magnifier, levels))
        return filtered


def _checked(frames: Iterable[Timed], shapes: list[tuple[int, ...]]) -> Iterator[Timed]:
    """Each plane as contiguous rows of bytes. Kernels check no bounds, so shapes are settled here."""
    last_s = -math.inf
    for number, (time_s, planes) in enumerate(frames):
        if [plane.shape for plane in planes] != shapes:
            raise EvmError(f"Frame {number} is {planes[0].shape}, but the first was {shapes[0]}. Keep one size.")
        if not (isinstance(time_s, numbers.Real) and last_s < float(time_s) < math.inf):
            raise EvmError(
                f"Frame {number} has the time {time_s}. Give seconds for each frame, each later than the last."
            )
        byte_rows, last_s = [np.ascontiguousarray(plane).reshape(len(plane), -1) for plane in planes], time_s
        for rows in byte_rows:
            rows.flags.writeable = False  # one array type, so one compilation
        yield time_s, byte_rows
