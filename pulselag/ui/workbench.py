"""All that the page has open."""

import contextlib
import itertools
import json
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pipeline.settings import Settings
from pipeline.sources.belonging import EDITS_FILE, identity
from pulselag.keeping import RECEIPT
from pulselag.ui import uploads
from pulselag.ui.capture import Capture
from pulselag.ui.pressure import Pressure
from pulselag.ui.reach import Reach
from pulselag.ui.review import Review


def _inputs_of(folder: Path) -> Any:
    """Whose edits or results a folder holds, if that is known."""
    for name in (EDITS_FILE, RECEIPT, f"compare/{RECEIPT}"):
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
            return json.loads((folder / name).read_bytes())["inputs"]
    return None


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
        names = (f"{paths[0].stem}{copy}{f'+{number}' * (number > 1)}-pulselag" for number in itertools.count(1))
        folders, inputs = ((self.out or self.reach.folder) / name for name in names), list(map(identity, paths))
        return next(folder for folder in folders if _inputs_of(folder) in (None, inputs))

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
