"""Magnify a video file, with decoding, the kernels and encoding running side by side."""

import contextlib
import itertools
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeVar

import numpy as np

import evm
from camera import CameraError, Rect, VideoReader, VideoWriter
from camera.follower import RegionFollower
from evm.magnification import DEFAULT_ALPHA, DEFAULT_BAND_HZ
from evm.temporal import band_around, fitted_band
from pipeline.analysis.stages import analyze_recording
from pipeline.errors import InputError, NothingMeasured, as_input_error
from pipeline.files import AnyPath
from pipeline.options import MAGNIFY_PRESETS
from pipeline.recording import Progress
from pipeline.settings import Settings
from pipeline.sources.video.source import read_video
from pulselag.keeping import refuse_overwriting, result_file

_COMMENT = "Magnified by pulselag"
_FRAMES_AHEAD = 3
_FACE_SEARCH_S = 5.0
Item = TypeVar("Item")


@dataclass(frozen=True)
class Magnified:
    """What was written, and with which arguments of `evm.magnify`."""

    path: Path
    frames: int
    options: dict[str, Any]
    warnings: list[str]


def _ahead(items: Iterator[Item]) -> Generator[Item, None, None]:
    """The same items, made on another thread a few steps early."""
    end: Any = object()
    with ThreadPoolExecutor(1) as pool:
        coming = deque(pool.submit(next, items, end) for _ in range(_FRAMES_AHEAD))
        while (item := coming.popleft().result()) is not end:
            coming.append(pool.submit(next, items, end))
            yield item


def _frame_rate(path: Path) -> float:
    """From the first frames' own times, since headers of variable-rate files mislead."""
    with VideoReader(path) as video:
        steps_s = np.diff([frame.time_s for frame, _ in zip(video, range(30), strict=False)])
    if not len(steps_s):
        return video.nominal_fps or 30.0
    return 1 / float(steps_s[steps_s < 2.5 * np.median(steps_s)].mean())


def _is_magnified(path: Path) -> bool:
    with contextlib.suppress(CameraError), VideoReader(path) as video:
        return video.tags.get("comment") == _COMMENT
    return False


def _rectangles(path: Path, settings: Settings) -> list[Rect]:
    with VideoReader(path) as video:
        regions = settings.regions if settings.roi else []
        for region in regions:
            region.check_inside(video.width, video.height)
        if any(not (region.rect or region.is_face_part) for region in regions):  # these are found by their pulse
            found = read_video(path, settings)
            if missing := [channel for channel in found.channels if channel.name not in found.inputs[0]["regions"]]:
                raise NothingMeasured(missing[0].problem)
            return [Rect(*rect) for rect in found.inputs[0]["regions"].values()]
        rects = [region.rect for region in regions if region.rect]
        if not (face_parts := [region for region in regions if not region.rect]):
            return rects or [Rect(0, 0, video.width, video.height)]
        follower = RegionFollower(face_parts, pixel_aspect=float(video.pixel_aspect))
        for frame in video:
            if places := follower.locate(frame):
                return rects + [place.rect.clipped(frame.width, frame.height) for place in places.values()]
            if frame.time_s > _FACE_SEARCH_S:
                break
    raise NothingMeasured("No face was found at the start. Set the part to magnify with --roi NAME=X,Y,W,H.")


class _Crops:
    """A file's frames inside a rectangle, decoded anew each time: the ideal filter reads them twice."""

    def __init__(self, path: Path, box: Rect) -> None:
        self._path, self._box = path, box

    def __iter__(self) -> Iterator[np.ndarray]:
        with VideoReader(self._path) as video:
            yield from (frame.rgb()[self._box.slices] for frame in video)


def _composed(
    pictures: Iterator[tuple[float, np.ndarray]],
    path: Path,
    rects: list[Rect],
    fps: float,
    options: dict[str, Any],
) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
    """Each frame's time, original and magnified pixels."""
    left, top = min(r.x for r in rects), min(r.y for r in rects)
    box = Rect(left, top, max(r.x + r.width for r in rects) - left, max(r.y + r.height for r in rects) - top)
    waiting: deque[np.ndarray] = deque()
    crops: Iterable[np.ndarray] = (waiting.popleft() for _ in itertools.count())
    ideal = options.get("temporal_filter") == "ideal"
    magnified = evm.magnify(_Crops(path, box) if ideal else crops, fps, **options)
    for time_s, original in pictures:
        if not ideal:
            waiting.append(original[box.slices])
        result = part = next(magnified)
        if part.shape != original.shape or len(rects) > 1:
            result = original.copy()
            for rect in rects:
                result[rect.slices] = part[rect.moved(-left, -top).slices]
        yield time_s, original, result


@as_input_error()
def magnify_video(
    video: AnyPath,
    out: AnyPath,
    *,
    preset: str | None = None,
    mode: str | None = None,
    band: tuple[float, float] | Literal["auto"] | None = None,
    alpha: float | None = None,
    cutoff_px: float | None = None,
    chroma: float | None = None,
    temporal_filter: str | None = None,
    roi: Sequence[str] = (),
    side_by_side: bool = False,
    progress: Progress | None = None,
) -> Magnified:
    """Write a magnified copy of a video, upright and with its frame times.

    Parameters
    ----------
    video : path
    out : path
        An `.mp4` (H.264) or a lossless `.mkv`.
    preset : {"face", "wrist", "breathing", "paper"}, optional
        Settings that the other options override.
    mode, alpha, cutoff_px, chroma, temporal_filter : optional
        As for `evm.magnify`.
    band : (float, float) or "auto", optional
        In Hz. "auto" centres on the heart rate in `roi`, or else in the face.
    roi : list of str
        Magnify these regions alone.
    side_by_side : bool
        Show the original on the left.
    progress : callable, optional
        Called with the seconds of video done and, if known, in all.

    Returns
    -------
    Magnified
        The `path`, the number of `frames`, the `options` used, and `warnings`.

    Examples
    --------
    >>> pulselag.magnify_video("samples/neck_wrist.mp4", "flush.mp4", alpha=40).frames
    600
    """
    source, target, settings = Path(video), Path(out), Settings(roi=roi)
    if preset is not None and preset not in MAGNIFY_PRESETS:
        raise InputError(f"Unknown preset {preset!r}. Choose from {', '.join(MAGNIFY_PRESETS)}.")
    fps = _frame_rate(source)
    refuse_overwriting(target, [source])
    given = {
        "mode": mode,
        "alpha": alpha,
        "cutoff_px": cutoff_px,
        "chroma": chroma,
        "temporal_filter": temporal_filter,
    }
    options: dict[str, Any] = {"mode": "color", "band": DEFAULT_BAND_HZ} | MAGNIFY_PRESETS.get(preset or "", {})
    options |= {name: value for name, value in given.items() if value is not None}
    options["band"] = fitted_band(options["band"], fps) if band in (None, "auto") else band
    evm.magnify((), fps, **options)  # refuses bad options before the long part
    options.setdefault("alpha", DEFAULT_ALPHA[options["mode"]])
    rects = _rectangles(source, settings)
    if band == "auto":
        analysis = analyze_recording(read_video(source, settings, progress), settings)
        if analysis.heart_rate_bpm is None:
            raise NothingMeasured(f"--band auto found no heart rate. {analysis.reason} Or give --band LO,HI.")
        options["band"] = band_around(analysis.heart_rate_bpm / 60, fps)
    count = 0
    with contextlib.ExitStack() as stack:
        reader = stack.enter_context(VideoReader(source))
        draft = stack.enter_context(result_file(target, [source], is_ours=_is_magnified))
        writer = VideoWriter(
            draft, comment=_COMMENT, fps=fps, time_base=reader.time_base, pixel_aspect=reader.pixel_aspect
        )
        stack.enter_context(writer)
        pictures = stack.enter_context(contextlib.closing(_ahead((f.time_s, f.rgb()) for f in reader)))
        results = stack.enter_context(contextlib.closing(_ahead(_composed(pictures, source, rects, fps, options))))
        for time_s, original, result in results:
            writer.write(np.hstack([original, result]) if side_by_side else result, reader.start_s + time_s)
            count += 1
            if progress:
                progress(time_s, reader.duration_s)
    return Magnified(target, count, options, reader.warnings + writer.warnings)
