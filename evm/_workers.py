"""Run a kernel on several cores, each taking a band of rows."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import Any, TypeVar

import numpy as np

_PIXELS_PER_THREAD = 250_000  # with fewer, waking a thread costs more than it saves
_MAX_THREADS = 4
_SCRATCH_ROWS = 8
_BATCH = 6
Item = TypeVar("Item")
Result = TypeVar("Result")


class RowWorkers:
    """Plain threads, since kernels release the GIL. Numba's own pool is unsafe across threads and forks."""

    def __init__(self, height: int, width: int) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self._count = max(min(cores, height * width // _PIXELS_PER_THREAD, _MAX_THREADS), 1)
        self.has_spare_core = self._count == 1 < cores
        self._scratch = np.zeros((self._count, _SCRATCH_ROWS, (3 * width + 47) // 16 * 16), np.float32)
        self._pool = ThreadPoolExecutor(max(self._count - 1, 1))

    def run(self, kernel: Callable[..., None], rows: int, *arguments: Any) -> None:
        """Call `kernel(first_row, stop_row, scratch, *arguments)` so that every row is done once.

        Each row of `scratch` is longer than a row of interleaved pixels.
        """
        edges = [rows * part // self._count for part in range(self._count + 1)]
        others = [
            self._pool.submit(kernel, edges[i], edges[i + 1], self._scratch[i], *arguments)
            for i in range(1, self._count)
        ]
        kernel(0, edges[1], self._scratch[0], *arguments)
        for other in others:
            other.result()

    def ahead(self, job: Callable[[np.ndarray, Item], Result], items: Iterator[Item]) -> Iterator[Result]:
        """`job(scratch, item)` for each item, done on a spare core while the caller uses the earlier results."""
        scratch = self._scratch[0].copy()

        def batch() -> list[Result]:
            return [job(scratch, item) for item in islice(items, _BATCH)]

        coming = self._pool.submit(batch)
        while results := coming.result():
            coming = self._pool.submit(batch)
            yield from results

    def close(self) -> None:
        self._pool.shutdown()
