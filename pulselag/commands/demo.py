"""The demo: generate a recording with a known answer, and measure it as a user's would be."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pipeline.analysis.comparing import compare_analyses
from pipeline.analysis.stages import Analysis
from pipeline.errors import InputError, as_input_error
from pipeline.files import AnyPath, make_folder, write_csv, write_json, write_text
from pipeline.settings import Settings
from pipeline.simulate import pressure
from pipeline.simulate.heart import Heart
from pipeline.simulate.sensors import rig_table, sketch_log
from pipeline.simulate.video import Scene, film, two_patches
from pulselag.commands.analyze import analyze
from pulselag.commands.calibrate import calibrate
from pulselag.commands.compare import save_comparison
from pulselag.outputs import save_analysis

_MAX_DELAY_MS = 300
_READOUT_MS = 25.0
_LOG_START_S = -3.5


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


def _pressure_chain(folder: Path, seed: int) -> list[Comparison]:
    """Sensors through a cold pressor test, calibrated on three cuff readings, against the true pressure."""
    body, sensors, profile = pressure.pressured_body(seed), folder / "sensors.csv", folder / "profile.json"
    write_csv(sensors, rig_table(body, pressure.SECONDS, 250, seed=seed))
    write_csv(folder / "beats.csv", analyze(sensors).beats)
    cuffs = [f"{sbp}/{dbp}@{time_s}" for time_s, sbp, dbp in pressure.cuff_readings()]
    write_text(profile, calibrate(folder / "beats.csv", cuff=cuffs).profile.to_json())
    result = analyze(sensors, Settings(profile=str(profile)))
    times_s = result.beats.time_s.to_numpy()
    beats = result.beats.assign(sbp_mmhg=pressure.true_sbp_mmhg(times_s), dbp_mmhg=pressure.true_dbp_mmhg(times_s))
    save_analysis(replace(result, beats=beats), folder)
    comparisons = []
    for time_s in (20, 115, 160, 230):
        beat = beats.iloc[np.searchsorted(times_s, time_s)]
        truth_mmhg = beats.sbp_mmhg[np.abs(times_s - time_s) < 16].mean()
        bounds = beat.sbp_trend_mmhg + beat[["sbp_low_mmhg", "sbp_high_mmhg"]] - beat.sbp_est_mmhg
        comparisons.append(
            Comparison(f"SBP trend at {time_s} s", "mmHg", truth_mmhg, beat.sbp_trend_mmhg, tuple(bounds))
        )
    return comparisons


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
    log = folder / "pulsesensor.txt"
    write_text(log, sketch_log(heart, start_s=_LOG_START_S, seconds=30, delay_ms=delay_ms, seed=seed))
    compared = compare_analyses(video, analyze(log))
    save_comparison(compared, folder / "compare")
    agreement = compared.agreement
    comparisons += [
        Comparison("PulseSensor PTT", "ms", delay_ms, agreement["sensor_ms"]),
        Comparison("Camera minus PulseSensor", "ms", 0.0, agreement["bias_ms"], agreement["bias_ci95_ms"]),
        Comparison("Start of the PulseSensor log", "s", _LOG_START_S, agreement["offset_s"]),
    ]
    return Demo(video, comparisons + _pressure_chain(make_folder(folder / "pressure"), seed))
