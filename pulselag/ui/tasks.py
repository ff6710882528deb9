"""One long job at a time, on its own thread, with its progress and its failure in view of the page."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from pipeline.errors import InputError
from pipeline.recording import Progress


class _Cancelled(Exception):
    pass


class Worker:
    def __init__(self) -> None:
        self.task: dict[str, Any] = {"running": None, "share": None, "error": None}
        self._cancel, self._lock, self._pool = threading.Event(), threading.Lock(), ThreadPoolExecutor(1)
        self._hurry = threading.Event()

    def start(self, label: str, work: Callable[[Progress], None], *, first: Callable[[], None] | None = None) -> None:
        """`first` is called before this returns, and only if the job is taken."""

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
            if first:
                first()
            self._cancel.clear()
            self._hurry.set()
            self.task = {"running": label, "share": None, "error": None}
            self._pool.submit(run)

    def later(self, wait_s: float, chore: Callable[[], None], *, still_wanted: Callable[[], bool]) -> None:
        """A chore that the next one may make needless. Whatever waits for the worker cuts the wait short."""

        def run() -> None:
            try:
                if still_wanted():
                    self._hurry.wait(wait_s)
                if still_wanted():
                    chore()
            except InputError as error:
                self.task["error"] = str(error)

        self._hurry.clear()
        self._pool.submit(run)

    def wait(self) -> None:
        self._hurry.set()
        self._pool.submit(int).result()

    def cancel(self) -> None:
        self._cancel.set()

    def close(self) -> None:
        self.cancel()
        self._hurry.set()
        self._pool.shutdown()
