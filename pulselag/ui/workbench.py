"""All that the page has open."""

import threading
from collections.abc import Sequence
from pathlib import Path

from pipeline.settings import Settings
from pulselag.ui import uploads
from pulselag.ui.capture import Capture
from pulselag.ui.pressure import Pressure
from pulselag.ui.reach import Reach
from pulselag.ui.review import Review


class Workbench:
    """`out` serves the inputs given at the start; others get a folder inside it."""

    def __init__(self, inputs: Sequence[Path], settings: Settings, out: Path | None) -> None:
        self.reach = Reach(Path.cwd(), [*inputs, *([Path(settings.profile)] if settings.profile else [])])
        self.inputs, self.out = [path.resolve() for path in inputs], out and out.resolve()
        self.review: Review | None = None
        self.capture: Capture | None = None
        self.pressure, self.lock = Pressure(self.reach), threading.Lock()
        if inputs:
            self.open(self.inputs, settings)

    def _results_of(self, paths: list[Path]) -> Path:
        if self.out and paths == self.inputs:
            return self.out
        copy = f"-{paths[0].parent.name}" * (paths[0].parent.parent.name == uploads.FOLDER)  # a second of that name
        return (self.out or self.reach.folder) / f"{paths[0].stem}{copy}-pulselag"

    def open(self, paths: list[Path], settings: Settings) -> None:
        """The older recording goes first, so that it is not left in view if this one cannot be opened."""
        with self.lock:
            older, self.review = self.review, None
            if older:
                older.close()
            if paths:
                self.review = Review(paths, settings, self._results_of(paths), self.reach)

    def close(self) -> None:
        if self.capture:
            self.capture.stop()
        self.open([], Settings())
        self.pressure.worker.close()
