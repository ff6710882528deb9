"""Run a kernel on several cores, each taking a band of rows."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

_PIXELS_PER_THREAD = 250_000  # with fewer, waking a thread costs more than it saves
_MAX_THREADS = 4


class RowWorkers:
    """Plain threads, since kernels release the GIL. Numba's own pool is unsafe across threads and forks."""

    def __init__(self, pixels: int) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self._count = max(min(cores, pixels // _PIXELS_PER_THREAD, _MAX_THREADS), 1)
        self._pool = ThreadPoolExecutor(max(self._count - 1, 1))

    def run(self, kernel: Callable[..., None], rows: int, *arguments: Any) -> None:
        """Call `kernel(first_row, stop_row, *arguments)` so that every row is done once."""
        edges = [rows * part // self._count for part in range(self._count + 1)]
        others = [self._pool.submit(kernel, edges[i], edges[i + 1], *arguments) for i in range(1, self._count)]
        kernel(0, edges[1], *arguments)
        for other in others:
            other.result()

    def close(self) -> None:
        self._pool.shutdown()
