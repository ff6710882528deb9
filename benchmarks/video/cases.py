"""The bench's sets, and how each case is measured."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import signal

import pulselag
from benchmarks.data import DATA
from benchmarks.video.decoys import CAUSES, Decoy, decoys
from benchmarks.video.encoding import FPS, Codec, encode
from benchmarks.video.fingers import finger_pictures, strap_bpm
from benchmarks.video.scenes import PhoneScene, phone_scenes
from camera import Rect, VideoReader

Row = dict[str, Any]
# Rates on which independent methods agree; 0 is a clip with no pulse, and None one with no reference.
_CLIPS = {"face.mp4": 52.7, "wrist.mp4": 56, "light_100.mp4": None, "fan.MOV": 0, "light_0.mp4": 0, "skin_patch.avi": 0}
_WEBCAM_CLIPS = {"p1.mp4": 68, "sitting.mkv": 53, "standing.mkv": 80.5, "ppgdata.mp4": 93, "sitting2.avi": None}


@dataclass(frozen=True)
class Case:
    set_name: str
    name: str
    score: Callable[[Path], list[Row]]  # given a folder for its clip


def _clip(folder: Path, name: str, codec: Codec, pictures: Callable[[], Iterator[np.ndarray]]) -> Path:
    path = folder / f"{name}{codec.suffix}"
    return path if path.exists() else encode(path, codec, pictures())


def _row(result: pulselag.Result, true_bpm: float | None, causes: tuple[str, ...] = ("noise",)) -> Row:
    """A pulse that is there, but too faint, is rightly refused only as noise."""
    first = next(iter(result.channels.values())).channel.facts
    row = {"bpm": result.heart_rate_bpm, "true_bpm": true_bpm, "sites": " ".join(result.channels)} | first
    return row | ({"true_cause": first.get("cause", "noise") in causes} if result.reason else {})


def baseline_delay_ms(path: Path, rects: list[Rect]) -> float:
    """The plain method: mean green with no tracking, one phase for both sites, and three harmonics of each."""
    with VideoReader(path) as video:
        greens = np.array([[frame.rgb()[rect.slices][..., 1].mean() for rect in rects] for frame in video])

    def passed(waves: np.ndarray, *band_hz: float) -> np.ndarray:
        return signal.sosfiltfilt(signal.butter(2, band_hz, "band", fs=FPS, output="sos"), waves, axis=0)

    waves = -np.log(greens)
    hz, power = signal.welch(passed(waves.sum(axis=1), 0.6, 3.5), FPS, nperseg=15 * FPS, nfft=4096)
    peak_hz = hz[power.argmax()]
    phase = np.unwrap(np.angle(signal.hilbert(passed(waves.sum(axis=1), 0.75 * peak_hz, 1.3 * peak_hz))))
    speed, lags_s = FPS * np.diff(phase[FPS:-FPS]).mean(), np.arange(-0.2, 0.3, 0.00025)
    lines = [np.exp(-1j * order * phase) @ passed(waves, 0.5, 8) for order in (1, 2, 3)]
    fit = sum((a.conjugate() * b * np.exp(1j * order * speed * lags_s)).real for order, (a, b) in enumerate(lines, 1))
    return float(1000 * lags_s[np.argmax(fit)])


def _scene(scene: PhoneScene, regions: bool, folder: Path) -> list[Row]:
    path = _clip(folder, f"scene-{scene.number}", scene.codec, scene.pictures)
    result = pulselag.analyze(path, roi=scene.roi if regions else (), readout_ms=0)
    row = _row(result, scene.pulse()[1]) | {"tone": scene.tone}
    if result.intervals and (ptt := result.intervals[0]).ms is not None:
        row |= {"error_ms": ptt.ms - scene.delay_ms, "margin_ms": ptt.margin_ms}
        if regions:
            row["baseline_error_ms"] = baseline_delay_ms(path, [Rect(*r) for r in scene.roi.values()]) - scene.delay_ms
    return [row]


def _decoy(decoy: Decoy, folder: Path) -> list[Row]:
    path = _clip(folder, f"decoy-{decoy.number}", decoy.codec, decoy.pictures)
    return [_row(pulselag.analyze(path, roi=decoy.roi), None, CAUSES[decoy.kind])]


def _finger(path: Path, folder: Path) -> list[Row]:
    clip = _clip(folder, f"finger-{path.stem}", Codec("libx264", 0.25), partial(finger_pictures, path))
    return [_row(pulselag.analyze(clip), strap_bpm(path))]


def _face_wave(path: Path, _: Path) -> list[Row]:
    true_bpm = pulselag.analyze(path, channel="ppg=ppg").heart_rate_bpm
    return [_row(pulselag.analyze(path, channel="pos=ppg"), true_bpm)]


def _file(path: Path, true_bpm: float | None, _: Path) -> list[Row]:
    causes = ("noise", "dark", "movement") if true_bpm == 0 else ("noise",)
    return [_row(pulselag.analyze(path), true_bpm or None, causes)]


def _scenes(regions: bool, draw: int) -> list[Case]:
    return [
        Case(name + ("" if regions else ", no regions"), str(scene.number), partial(_scene, scene, regions))
        for name, scenes in phone_scenes(draw).items()
        for scene in scenes
    ]


def _clips() -> list[Case]:
    """PULSELAG_WEBCAM_CLIPS may name a folder of further clips, whose licences keep them out of the data."""
    paths = {DATA / "video" / name: bpm for name, bpm in _CLIPS.items()}
    if folder := os.environ.get("PULSELAG_WEBCAM_CLIPS"):
        paths |= {Path(folder, name): bpm for name, bpm in _WEBCAM_CLIPS.items()}
    return [Case(path.name, path.name, partial(_file, path, bpm)) for path, bpm in paths.items()]


def _files(folder: str, pattern: str) -> list[Path]:
    return sorted((DATA / folder).glob(pattern))


# Each takes the number of the draw, which only generated sets heed.
SETS: dict[str, Callable[[int], list[Case]]] = {
    "scenes": partial(_scenes, True),
    "finding": partial(_scenes, False),
    "decoys": lambda draw: [Case("no pulse", f"{d.number} {d.kind}", partial(_decoy, d)) for d in decoys(draw)],
    "fingers": lambda _: [Case("fingers", p.stem, partial(_finger, p)) for p in _files("finger-camera", "*.csv")],
    "faces": lambda _: [Case("face-waves", p.stem, partial(_face_wave, p)) for p in _files("face-waves", "*.csv")],
    "traces": lambda _: [
        Case("traces", p.stem, partial(_file, p, None)) for p in _files("camera-pressure", "*[0-9].csv")
    ],
    "clips": lambda _: _clips(),
}
