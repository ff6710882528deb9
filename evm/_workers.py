"""Magnify several frames at once. Only the temporal filter must take them in turn."""

import os
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

_MAX_THREADS = 3  # the filter is about a third of the work
_QUEUED_A_THREAD = 2


class Magnifier(Protocol):
    """The three steps for one plane, whose rows are bytes. What one frame needs meanwhile is in its `room`."""

    def room(self) -> Any: ...

    def split(self, rows: np.ndarray, room: Any) -> None: ...

    def filter(self, room: Any, taps: np.ndarray) -> None: ...

    def add(self, rows: np.ndarray, room: Any, out: np.ndarray) -> None: ...


class Unchanged:
    """For a plane that gets no gain."""

    def room(self) -> None:
        return None

    def split(self, rows: np.ndarray, room: None) -> None:
        """There is nothing to filter."""

    def filter(self, room: None, taps: np.ndarray) -> None:
        """Likewise."""

    def add(self, rows: np.ndarray, room: None, out: np.ndarray) -> None:
        out[:] = rows


@dataclass(frozen=True, eq=False)
class Step:
    """One frame's work."""

    planes: Sequence[np.ndarray]
    taps: np.ndarray
    outs: Sequence[np.ndarray]


def in_turn(magnifiers: Sequence[Magnifier], steps: Iterator[Step]) -> Iterator[Step]:
    """Each step once it is done, before the next is asked for."""
    rooms = [magnifier.room() for magnifier in magnifiers]
    for step in steps:
        for magnifier, room, rows, out in zip(magnifiers, rooms, step.planes, step.outs, strict=True):
            magnifier.split(rows, room)
            magnifier.filter(room, step.taps)
            magnifier.add(rows, room, out)
        yield step


def side_by_side(magnifiers: Sequence[Magnifier], steps: Iterator[Step]) -> Iterator[Step]:
    """The same, with steps read early. Plain threads, since numba's own pool is unsafe across threads and forks."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    threads, own = min(cores, _MAX_THREADS), threading.local()

    def work(step: Step, turn: threading.Lock, next_turn: threading.Lock) -> Step:
        try:
            if not hasattr(own, "parts"):
                own.parts = [(magnifier, magnifier.room()) for magnifier in magnifiers]
            for (magnifier, room), rows in zip(own.parts, step.planes, strict=True):
                magnifier.split(rows, room)
            turn.acquire()
            for magnifier, room in own.parts:
                magnifier.filter(room, step.taps)
        finally:
            next_turn.release()
        for (magnifier, room), rows, out in zip(own.parts, step.planes, step.outs, strict=True):
            magnifier.add(rows, room, out)
        return step

    pool = ThreadPoolExecutor(threads, initializer=lambda: setattr(own, "is_worker", True))
    coming, turn, failure = deque[Future[Step]](), threading.Lock(), None
    try:
        while True:
            try:
                step = next(steps)
            except StopIteration:
                break
            except Exception as error:  # the frames before a bad one still come out
                failure = error
                break
            (next_turn := threading.Lock()).acquire()
            coming.append(pool.submit(work, step, turn, next_turn))
            turn = next_turn
            if len(coming) > _QUEUED_A_THREAD * threads:
                yield coming.popleft().result()
        yield from (each.result() for each in coming)
    finally:
        # The garbage collector may close this on a worker, which must not wait for those that wait for it.
        pool.shutdown(wait=not hasattr(own, "is_worker"))
    if failure:
        raise failure
