"""The Eulerian engine. Arrays in, arrays out; no files or devices."""

import importlib
from typing import TYPE_CHECKING, Any

from evm.errors import EvmError

if TYPE_CHECKING:
    from evm.magnification import magnify
    from evm.pyramid import collapse, gaussian_pyramid, laplacian_pyramid
    from evm.temporal import StreamingBandpass, bandpass

__all__ = [
    "EvmError",
    "StreamingBandpass",
    "bandpass",
    "collapse",
    "gaussian_pyramid",
    "laplacian_pyramid",
    "magnify",
]
_HOMES = {"magnify": "magnification", "StreamingBandpass": "temporal", "bandpass": "temporal"}


def __getattr__(name: str) -> Any:
    """Names load on first use: measuring needs no numba, and magnifying no scipy.signal."""
    if name in ("magnification", "pyramid", "temporal"):
        return importlib.import_module(f"evm.{name}")
    if name not in __all__:
        raise AttributeError(f"module 'evm' has no attribute {name!r}")
    return getattr(importlib.import_module(f"evm.{_HOMES.get(name, 'pyramid')}"), name)


def __dir__() -> list[str]:
    return __all__
