"""`compare`: a camera against contact sensors."""

from pathlib import Path

from pipeline.analysis.comparing import Compared, compare_recording
from pipeline.errors import InputError, as_input_error
from pipeline.files import AnyPath, make_folder, write_csv, write_json
from pipeline.recording import Progress
from pipeline.settings import Settings
from pipeline.sources.inputs import load_recording
from pulselag.outputs import waveform_table
from pulselag.report.comparison import comparison_page


def save_comparison(result: Compared, out: Path) -> None:
    folder = make_folder(out)
    write_csv(folder / "pairs.csv", result.pairs)
    write_csv(folder / "beats.csv", result.camera.beats)
    write_csv(folder / "waveforms.csv", waveform_table(result.camera), decimals=6)
    summary = result.summary()
    comparison_page(summary, result.sites, result.pairs, result.clock).save(folder / "report.html")
    write_json(folder / "summary.json", summary)


@as_input_error()
def compare(
    video: AnyPath,
    sensors: AnyPath | None = None,
    settings: Settings | None = None,
    *,
    out: AnyPath | None = None,
    progress: Progress | None = None,
) -> Compared:
    """Compare a video with a sensor file, or the two halves of one recording folder."""
    settings, paths = settings or Settings(), [Path(path) for path in (video, sensors) if path is not None]
    if not paths[0].is_dir() and (len(settings.roi) < 2 or sensors is None):
        raise InputError("Give a video with two regions (--roi, twice) and a sensor file, or one recording folder.")
    recording = load_recording(paths, settings, progress)
    # Recorded start times are too coarse to pair beats by, but one folder, --offset and --sync are not.
    joined = sensors is None or settings.offset or settings.sync or settings.sync_roi
    result = compare_recording(recording, settings, one_clock=bool(joined))
    if out is not None:
        save_comparison(result, Path(out))
    return result
