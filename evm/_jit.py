"""The one way kernels are compiled."""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numba.core import event

# No "nnan" or "ninf": those let the compiler drop checks that keep output in range.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, without the GIL, and cached wherever there is a place to write.

    Kernels cannot allocate; callers pass scratch. That spares numba from counting references to each row it
    slices, which otherwise takes as long as the arithmetic.
    """
    options: dict[str, Any] = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy", "_nrt": False}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # a read-only install, run by a user with no home folder
        return numba.njit(**options)(function)


@cache
def _announce() -> None:
    logging.getLogger("evm").info("Compiling for this processor. Only a first run does that.")


class _Announcer(event.Listener):
    def on_start(self, compiling: Any) -> None:
        if compiling.data["dispatcher"].py_func.__module__.startswith(("evm.", "pipeline.")):
            _announce()

    def on_end(self, _: Any) -> None:
        """The wait is over, which needs no word."""


event.register("numba:compile", _Announcer())
