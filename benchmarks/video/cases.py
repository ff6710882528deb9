"""The benchmark's sets. A case is the cell traces of a clip, with what is true of it."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.data import DATA
from benchmarks.video.cache import clip_path, remembered
from benchmarks.video.decoys import CAUSES, Decoy, decoys
from benchmarks.video.encoding import FPS, Codec, encode
from benchmarks.video.fingers import finger_pictures, strap_bpm
from benchmarks.video.flat import FlatScene, flat_scenes
from benchmarks.video.plain import plain_delay_ms, spectral_peak_bpm
from benchmarks.video.raspberry_pi import PiClip, pi_clips
from benchmarks.video.scenes import PhoneScene, key_frame_scenes, phone_scenes
from camera import Frame, Rect, VideoReader
from pipeline.cell_traces import CellTraces
from pipeline.settings import Settings
from pipeline.sources.video.extraction import Extraction, extract
from pipeline.sources.video.source import extract_video

# Rates on which independent methods agree; 0 is a clip with no pulse, and None one with no reference.
_CLIPS = {"face.mp4": 52.7, "wrist.mp4": 56, "light_100.mp4": None, "fan.MOV": 0, "light_0.mp4": 0, "skin_patch.avi": 0}
_WEBCAM_CLIPS = {"p1.mp4": 68, "sitting.mkv": 53, "standing.mkv": 80.5, "ppgdata.mp4": 93, "ppg.mp4": 68}
_DARKENED_SHARE = 0.2


@dataclass(frozen=True)
class Case:
    """`causes` are the true reasons for a refusal; a pulse that is there, but too faint, is rightly only noise."""

    set_name: str
    name: str
    extract: Callable[[], Extraction]
    settings: Settings
    true_bpm: float | None = None
    true_delay_ms: float | None = None
    causes: tuple[str, ...] = ("noise",)
    has_pulse: bool = True
    people: frozenset[str] = frozenset()
    encoder: str = ""
    plain_delay_ms: Callable[[], float] | None = None


def cut(traces: CellTraces, start_s: float, seconds: float) -> CellTraces:
    """A part of a clip."""
    first, last = np.searchsorted(traces.times_s, [start_s, start_s + seconds])
    regions = []
    for region in traces.regions:
        kept = (region.frames >= first) & (region.frames < last)
        regions.append(
            replace(region, frames=region.frames[kept] - first, cells=region.cells[kept], path_px=region.path_px[kept])
        )
    keys_s = traces.key_times_s
    return replace(
        traces,
        times_s=traces.times_s[first:last],
        regions=tuple(regions),
        key_times_s=keys_s[(keys_s >= start_s) & (keys_s < start_s + seconds)],
        background=traces.background and replace(traces.background, rgb=traces.background.rgb[first:last]),
    )


def _roi_options(rects: dict[str, tuple[int, int, int, int]]) -> list[str]:
    return [f"{name}={Rect(*rect)}" for name, rect in rects.items()]


def _decoded(path: Callable[[], Path], settings: Settings) -> Extraction:
    with VideoReader(path()) as video:
        return extract_video(video, settings)


def _extracting(name: str, path: Callable[[], Path], settings: Settings) -> Callable[[], Extraction]:
    return partial(remembered, name + ("" if settings.roi else "-found"), partial(_decoded, path, settings))


def _encoded(name: str, codec: Codec, pictures: Callable[[], Iterator[np.ndarray]]) -> Path:
    return clip_path(name + codec.suffix, lambda path: encode(path, codec, pictures()))


def _plain_delay_ms(name: str, path: Callable[[], Path], rects: list[Rect]) -> float:
    return remembered(f"{name}-plain", lambda: plain_delay_ms(path(), rects))


def scene_case(set_name: str, scene: PhoneScene, *, regions: bool = True) -> Case:
    name = f"scene-{scene.number}" + ("" if scene.seconds == 30 else f"-{scene.seconds}s")
    path = partial(_encoded, name, scene.codec, scene.pictures)
    settings = Settings(roi=_roi_options(scene.roi) if regions else (), readout_ms=0)
    plain = partial(_plain_delay_ms, name, path, [Rect(*rect) for rect in scene.roi.values()])
    return Case(
        set_name,
        f"{name} tone {scene.tone}",
        _extracting(name, path, settings),
        settings,
        true_bpm=scene.pulse()[1],
        true_delay_ms=scene.delay_ms,
        people=frozenset({f"face {scene.face_index}", scene.pulse_file.name.partition("_")[0]}),
        encoder=scene.codec.encoder,
        plain_delay_ms=plain if regions else None,
    )


def decoy_case(decoy: Decoy) -> Case:
    name, settings = f"decoy-{decoy.number}", Settings(roi=decoy.roi)
    return Case(
        "no pulse",
        f"{name} {decoy.kind}",
        _extracting(name, partial(_encoded, name, decoy.codec, decoy.pictures), settings),
        settings,
        causes=CAUSES[decoy.kind],
        has_pulse=False,
        people=frozenset({f"face {decoy.face_index}"}),
        encoder=decoy.codec.encoder,
    )


def flat_case(flat: FlatScene) -> Case:
    settings = Settings(roi=flat.scene.roi, readout_ms=0)
    return Case(
        f"flat, CRF {flat.crf}" if flat.crf else "flat, lossless",
        flat.file_name,
        _extracting(flat.file_name, partial(clip_path, flat.file_name, flat.write), settings),
        settings,
        true_bpm=spectral_peak_bpm(flat.pulse()(np.arange(round(flat.scene.seconds * FPS)) / FPS)),
        true_delay_ms=flat.scene.patches[1].delay_ms,
        encoder="libx264" if flat.crf else "ffv1",
    )


def _finger_case(table: Path) -> Case:
    name, codec = f"finger-{table.stem}", Codec("libx264", 0.25)
    extracting = _extracting(name, partial(_encoded, name, codec, partial(finger_pictures, table)), Settings())
    return Case("fingers", name, extracting, Settings(), strap_bpm(table), people=frozenset({name}), encoder="libx264")


def _file_case(set_name: str, name: str, path: Path, true_bpm: float | None) -> Case:
    case = Case(set_name, name, _extracting(name, partial(Path, path), Settings()), Settings(), true_bpm or None)
    return replace(case, causes=("noise", "dark", "movement"), has_pulse=False) if true_bpm == 0 else case


def _real_clips(_: int) -> list[Case]:
    """PULSELAG_WEBCAM_CLIPS may name a folder of further clips, whose licences keep them out of the data."""
    paths = {DATA / "video" / name: bpm for name, bpm in _CLIPS.items()}
    if folder := os.environ.get("PULSELAG_WEBCAM_CLIPS"):
        paths |= {Path(folder, name): bpm for name, bpm in _WEBCAM_CLIPS.items()}
    return [_file_case(path.name, path.name, path, bpm) for path, bpm in paths.items()]


def _darkened(clip: PiClip, settings: Settings) -> Extraction:
    """At a fifth of the brightness, rounded to whole grey levels again."""
    levels = np.rint(_DARKENED_SHARE * np.arange(256)).astype(np.uint8)
    with VideoReader(clip.video) as video:
        frames = (Frame.from_rgb(levels[frame.rgb()], frame.time_s) for frame in video)
        return extract(frames, settings, lambda: replace(video.coding(), codec="ffv1"))


def _ten_seconds(whole: Callable[[], Extraction], start_s: float) -> Extraction:
    extraction = whole()
    return replace(extraction, traces=cut(extraction.traces, start_s, 10))


def _pi_halves(_: int) -> list[Case]:
    """The PTT from the left half of each face to the right, which is about zero."""
    cases = []
    for clip in pi_clips():
        name = f"pi-{clip.name}"
        settings = Settings(roi=_roi_options(remembered(f"{name}-halves", clip.halves)), readout_ms=0)
        whole = _extracting(name, partial(Path, clip.video), settings)
        dark = partial(remembered, f"{name}-dark", partial(_darkened, clip, settings))
        cases.append(Case("Pi halves", name, whole, settings, clip.ecg_bpm(), 0.0))
        green = replace(cases[-1], settings=replace(settings, method="green"))
        for title, extracting in (("Pi halves, green", whole), ("Pi halves, green, darkened", dark)):
            cases.append(replace(green, set_name=title, extract=extracting))
            for start_s in (0, 10, 20):
                part = partial(_ten_seconds, extracting, start_s)
                cases.append(replace(green, set_name=f"{title}, 10 s", name=f"{name} at {start_s} s", extract=part))
    return cases


def _scenes(regions: bool, draw: int) -> list[Case]:
    ending = "" if regions else ", sites found"
    return [
        scene_case(name + ending, s, regions=regions) for name, scenes in phone_scenes(draw).items() for s in scenes
    ]


# Each takes the number of the draw, which only generated sets heed.
SETS: dict[str, Callable[[int], list[Case]]] = {
    "scenes": partial(_scenes, True),
    "finding": partial(_scenes, False),
    "key-frames": lambda draw: [scene_case("heart at the key frames' rate", s) for s in key_frame_scenes(draw)],
    "flat": lambda draw: [flat_case(flat) for flat in flat_scenes(draw)],
    "decoys": lambda draw: [decoy_case(decoy) for decoy in decoys(draw)],
    "fingers": lambda _: [_finger_case(path) for path in sorted((DATA / "finger-camera").glob("*.csv"))],
    "clips": _real_clips,
    "pi": lambda _: [_file_case("Pi, no options", f"pi-{c.name}", c.video, c.ecg_bpm()) for c in pi_clips()],
    "pi-halves": _pi_halves,
}
