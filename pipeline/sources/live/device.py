"""What every live sensor gives the recorder."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np


@dataclass(frozen=True, eq=False)
class Chunk:
    """Samples that arrived together."""

    host_s: np.ndarray  # on the clock of `now_s`: when each arrived or, if `Device.exact`, when it was taken
    device_s: np.ndarray  # on the device's own clock, or a count of samples if it has none
    values: np.ndarray  # (samples, columns)


class Device(Protocol):
    name: str
    columns: list[str]  # known once a chunk has come
    hint: str  # the kind of sensor, if the device tells
    exact: bool

    @property
    def faults(self) -> dict[str, int]:
        """Counts, by what they count."""

    def read(self) -> Chunk | None:
        """Wait a moment for samples. Raises `InputError` if the device is gone."""

    def close(self) -> None: ...
