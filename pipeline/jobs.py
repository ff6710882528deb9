"""`analyze`: files in, results out."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from pipeline.analysis import Analysis, analyze_recording
from pipeline.errors import InputError, as_input_error
from pipeline.files import make_folder
from pipeline.outputs import save_analysis
from pipeline.settings import Settings
from pipeline.video.source import Progress, read_video

AnyPath = str | PathLike[str]


def analyze(
    inputs: AnyPath | Sequence[AnyPath],
    settings: Settings | None = None,
    *,
    out: AnyPath | None = None,
    progress: Progress | None = None,
) -> Analysis:
    """Measure a recording and, given `out`, save the results in that folder.

    Raises `InputError` for input that cannot be read. Input that holds no pulse is no error: the result's
    `reason` says what to change. `progress` is called with the seconds of video done and, if known, in all.
    """
    settings = settings or Settings()
    paths = [Path(inputs)] if isinstance(inputs, str | PathLike) else [Path(path) for path in inputs]
    if len(paths) != 1:
        raise InputError("Give one video.")
    if out is not None and paths[0].exists():
        make_folder(Path(out))  # fail before the long part
    with as_input_error():
        analysis = analyze_recording(read_video(paths[0], settings, progress), settings)
    if out is not None:
        save_analysis(analysis, Path(out))
    return analysis
