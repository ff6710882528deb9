"""The demo: generate a recording with a known answer, and measure it as a user's would be."""

from dataclasses import dataclass
from pathlib import Path

from pipeline.analysis import Analysis
from pipeline.errors import InputError, as_input_error
from pipeline.files import AnyPath, make_folder, write_json
from pipeline.jobs import analyze
from pipeline.settings import Settings
from pipeline.simulate.heart import Heart
from pipeline.simulate.video import Scene, film, two_patches

_MAX_DELAY_MS = 300
_READOUT_MS = 25.0


@dataclass(frozen=True)
class Comparison:
    """One measured figure beside its truth."""

    label: str
    unit: str
    truth: float
    measured: float | None
    ci95: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class Demo:
    video: Analysis
    comparisons: list[Comparison]


def demo(out: AnyPath, *, delay_ms: float = 60.0, crf: int | None = None, seed: int = 0) -> Demo:
    """Film a generated neck and wrist, with flicker, sway, dropped frames and a rolling shutter, into `out`.

    The video is lossless unless `crf` asks for x264 compression.
    """
    if not abs(delay_ms) <= _MAX_DELAY_MS:
        raise InputError(f"--delay-ms must lie within {_MAX_DELAY_MS} ms of zero, as real transit times do.")
    folder = make_folder(Path(out))
    scene = Scene(
        patches=two_patches(delay_ms, drop_px=60),
        size_px=(256, 160),
        pulse_depth=0.01,
        flicker_depth=0.004,
        sway_px=3.0,
        dropped_share=0.03,
        readout_ms=_READOUT_MS,
        seed=seed,
    )
    heart = Heart.beating(scene.seconds, seed=seed)
    with as_input_error():
        path = film(folder / ("demo.mkv" if crf is None else "demo.mp4"), scene, heart.pulse, crf=crf or 0)
    video = analyze(path, Settings(roi=scene.roi, readout_ms=_READOUT_MS), out=folder)
    ptt, true_bpm = video.intervals[0], heart.rate_bpm(scene.seconds)
    write_json(folder / "truth.json", {"heart_rate_bpm": true_bpm, "ptt_ms": delay_ms})
    comparisons = [
        Comparison("Heart rate", "bpm", true_bpm, video.heart_rate_bpm),
        Comparison("Camera PTT, neck to wrist", "ms", delay_ms, ptt.ms, ptt.ci95_ms),
    ]
    return Demo(video, comparisons)
