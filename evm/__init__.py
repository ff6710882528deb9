"""The Eulerian engine. Arrays in, arrays out; no files or devices."""

from evm.errors import EvmError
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
