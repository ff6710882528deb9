"""`analyze`: recordings in, results out."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from pipeline.analysis.job import Job
from pipeline.analysis.stages import Analysis
from pipeline.files import AnyPath
from pipeline.recording import Progress
from pipeline.settings import Settings
from pulselag.outputs import save_analysis


def analyze(
    inputs: AnyPath | Sequence[AnyPath],
    settings: Settings | None = None,
    *,
    out: AnyPath | None = None,
    progress: Progress | None = None,
) -> Analysis:
    """Measure a recording and, given `out`, save the results there, honouring any edits.json.

    Raises `InputError` for input that cannot be read. Input that holds no pulse is no error: the result's
    `reason` says what to change. `progress` is called with the seconds of video done and, if known, in all.
    """
    paths = [Path(inputs)] if isinstance(inputs, str | PathLike) else [Path(path) for path in inputs]
    analysis = Job(paths, settings or Settings(), None if out is None else Path(out), progress).result()
    if out is not None:
        save_analysis(analysis, Path(out))
    return analysis
