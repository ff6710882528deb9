"""The recording that the page has open: its settings, its running task, and its result."""

import contextlib
import json
import os
import shlex
import subprocess
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

from camera import VideoReader
from pipeline.analysis.edits import Edit, checked_edit
from pipeline.analysis.job import Job
from pipeline.analysis.stages import Analysis
from pipeline.errors import InputError, as_input_error
from pipeline.files import plain
from pipeline.recording import Progress
from pipeline.settings import Settings
from pipeline.sources.inputs import is_video
from pipeline.sources.live.folder import VIDEO
from pulselag.commands.magnify import magnify_video
from pulselag.option_text import option_words
from pulselag.outputs import results_folder, save_analysis
from pulselag.report.analysis import headlines, interval_plots
from pulselag.report.maps import strength_layer
from pulselag.report.waves import wave_plots
from pulselag.ui.reach import Forbidden, Reach


class _Cancelled(Exception):
    pass


def shell_line(*words: str) -> str:
    return subprocess.list2cmdline(["pulselag", *words]) if os.name == "nt" else shlex.join(["pulselag", *words])


class Review:
    @as_input_error()
    def __init__(self, paths: list[Path], settings: Settings, out: Path, reach: Reach) -> None:
        for path in paths:
            if not path.exists():
                raise InputError(f"{path} does not exist. Check the path.")
        self.paths, self.settings, self.out, self._reach = paths, settings, out, reach
        self.analysis: Analysis | None = None
        self.map_png: bytes | None = None
        self.task: dict[str, Any] = {"running": None, "share": None, "error": None}
        self.video = next(
            (v for path in paths if is_video(v := path / VIDEO if path.is_dir() else path) and v.is_file()),
            None,
        )
        self._video_facts = None
        if self.video:
            with VideoReader(self.video) as video:
                self._video_facts = {
                    "width": video.width,
                    "height": video.height,
                    "duration_s": video.duration_s or 0,
                }
        self._job: Job | None = None
        self._revision, self._magnify_command = 0, ""
        self._cancel, self._lock, self._worker = threading.Event(), threading.RLock(), ThreadPoolExecutor(1)
        self._resume()

    def _resume(self) -> None:
        """Take up the results that an earlier run left in the same folder."""
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError, Forbidden):
            saved = json.loads((self.out / "summary.json").read_bytes())
            if all(path.name in Path(saved["inputs"][0]["path"]).parts for path in self.paths[:1]):
                self.analyze(Settings(**saved["settings"]) if self.settings == Settings() else self.settings)

    @property
    def magnified(self) -> Path:
        return self.out / "magnified.mp4"

    def _start(self, label: str, work: Callable[[Progress], None]) -> None:
        def progress(done: float, total: float | None) -> None:
            if self._cancel.is_set():
                raise _Cancelled
            self.task["share"] = done / total if total else None

        def run() -> None:
            problem = None
            try:
                work(progress)
            except _Cancelled:
                problem = "Cancelled."
            except Exception as error:  # the page must hear of anything that ends the task
                problem = str(error) if isinstance(error, InputError) else f"It failed: {error!r}"
            self.task = {"running": None, "share": None, "error": problem}

        with self._lock:
            if self.task["running"]:
                raise InputError(f"{self.task['running']} is still going on. Wait, or cancel it.")
            self._cancel.clear()
            self.task = {"running": label, "share": None, "error": None}
            self._worker.submit(run)

    def cancel(self) -> None:
        self._cancel.set()

    def close(self) -> None:
        self.cancel()
        self._worker.shutdown()

    def analyze(self, settings: Settings) -> None:
        if settings.profile:
            self._reach.path(settings.profile)

        def work(progress: Progress) -> None:
            folder = results_folder(self.out, self.paths)
            job = Job(self.paths, settings, self.out, progress)
            analysis = job.result()
            progress(1, 1)
            save_analysis(analysis, folder)
            analysis.warnings.extend(folder.notes)
            with self._lock:
                self._job, self.analysis, self._revision = job, analysis, self._revision + 1

        self._start("Analyzing", work)
        self.settings = settings

    def _video_path(self) -> Path:
        if self.video is None:
            raise InputError("Open a video first.")
        return self.video

    def map_pulse(self, settings: Settings) -> None:
        video, self.settings = self._video_path(), settings

        def work(progress: Progress) -> None:
            mapped = Job(
                [video], Settings(roi=settings.roi, method=settings.method, maps=True), None, progress
            ).result()
            if mapped.maps is None:
                raise InputError("No pulse was found to map. Draw a region on bare skin, then try again.")
            self.map_png = strength_layer(mapped.maps, mapped.recording.stills[0].full_size_px)

        self._start("Mapping the pulse", work)

    def magnify(self, preset: str) -> None:
        video = self._video_path()

        def work(progress: Progress) -> None:
            magnify_video(video, self.magnified, preset=preset, side_by_side=True, progress=progress)
            names = self._reach.name(video), self._reach.name(self.magnified)
            self._magnify_command = shell_line(
                "magnify", names[0], "--preset", preset, "--side-by-side", "--out", names[1]
            )

        self._start("Magnifying", work)

    def edit(self, edit: Edit | None) -> None:
        """Add an edit or, with None, undo the last. It is on disk before this returns; the results follow."""
        with self._lock:
            if self._job is None or self.task["running"]:
                raise InputError("Wait for an analysis first.")
            kept = self._job.edits.edits
            edits = replace(self._job.edits, edits=[*kept, checked_edit(edit)] if edit else kept[:-1])
            edits.save()
            self._job.edits = edits
            self.analysis, self._revision = self._job.result(), self._revision + 1
            self._worker.submit(self._save, self.analysis)

    def _save(self, analysis: Analysis) -> None:
        try:
            if analysis is self.analysis:
                save_analysis(analysis, results_folder(self.out, self.paths))
        except InputError as error:
            self.task["error"] = str(error)

    def wait_for_saving(self) -> None:
        self._worker.submit(int).result()

    def state(self) -> dict[str, Any]:
        names = [self._reach.name(path) for path in self.paths]
        command = shell_line("analyze", *names, *option_words(self.settings), "--out", self._reach.name(self.out))
        return {
            "inputs": names,
            "video": self._video_facts,
            "roi": self.settings.roi,
            "options": shlex.join(option_words(replace(self.settings, roi=()))),
            "task": self.task,
            "revision": self._revision,
            "has_map": self.map_png is not None,
            "magnified": self._magnify_command,
            "command": "\n".join(filter(None, [command, self._magnify_command])),
        }

    def result(self) -> dict[str, Any] | None:
        with self._lock:
            analysis, job = self.analysis, self._job
        if analysis is None or job is None:
            return None
        summary = analysis.summary()
        drawn = [name for name, found in analysis.channels.items() if found.clean is not None]
        return plain(
            {
                "summary": summary,
                "headlines": [vars(card) for card in headlines(summary)],
                "plots": [plot | {"channel": name} for name, plot in zip(drawn, wave_plots(analysis), strict=True)]
                + interval_plots(analysis),
                "edits": len(job.edits.edits),
            }
        )
