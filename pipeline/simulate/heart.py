"""A heart that varies as real ones do, and the pulse wave that it sends to the skin."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

Wave = Callable[[np.ndarray], np.ndarray]
# Height, delay and width (s) of the forward wave and its reflections, at 60 bpm.
_PULSE_GAUSSIANS = ((0.8, 0.15, 0.05), (0.5, 0.26, 0.075), (0.36, 0.45, 0.09), (0.12, 0.62, 0.13))
_MARGIN_S = 15.0


@dataclass(frozen=True, eq=False)
class Heart:
    """Beat times and strengths, reaching well past both ends of a recording."""

    beats_s: np.ndarray
    strengths: np.ndarray

    @classmethod
    def beating(cls, seconds: float, *, bpm: float = 72.0, variability: float = 0.04, seed: int = 0) -> "Heart":
        """Periods follow breathing and slower Mayer waves, with a little noise."""
        rng = np.random.default_rng(seed)
        rhythms_hz, phases = rng.uniform([0.2, 0.07], [0.3, 0.12]), rng.uniform(0, 2 * np.pi, 2)
        beats_s = [-_MARGIN_S - rng.uniform()]
        while beats_s[-1] < seconds + _MARGIN_S:
            swing = np.sin(2 * np.pi * rhythms_hz * beats_s[-1] + phases) @ [0.9, 0.7] + 0.45 * rng.normal()
            beats_s.append(beats_s[-1] + 60 / bpm * (1 + variability * swing))
        times_s = np.array(beats_s)
        return cls(times_s, 1 + 2 * variability * np.sin(2 * np.pi * rhythms_hz[0] * times_s + phases[0] + 1))

    def rate_bpm(self, seconds: float) -> float:
        inside_s = self.beats_s[(self.beats_s >= 0) & (self.beats_s <= seconds)]
        return float(60 / np.diff(inside_s).mean())

    @cached_property
    def stretch(self) -> float:
        """Systole shortens with the root of the period."""
        return float(np.sqrt(np.median(np.diff(self.beats_s))))

    def train(self, times_s: np.ndarray, shape: Wave, delays_s: np.ndarray | float = 0.0) -> np.ndarray:
        """`shape`, a function of the time since a beat, repeated at every beat plus its delay."""
        starts_s = self.beats_s + delays_s
        latest = np.searchsorted(starts_s, times_s)
        total = np.zeros(np.shape(times_s))
        for step in (-3, -2, -1, 0):
            beat = np.clip(latest + step, 0, len(starts_s) - 1)
            total += self.strengths[beat] * shape(times_s - starts_s[beat])
        return total

    def pulse_shape(self, since_s: np.ndarray) -> np.ndarray:
        return gaussians(since_s / self.stretch, _PULSE_GAUSSIANS)

    def pulse(self, times_s: np.ndarray) -> np.ndarray:
        """Blood volume, about 1 from foot to peak."""
        return self.train(times_s, self.pulse_shape)


def gaussians(times_s: np.ndarray, bumps: tuple[tuple[float, float, float], ...]) -> np.ndarray:
    return np.sum(
        [height * np.exp(-0.5 * ((times_s - at_s) / width_s) ** 2) for height, at_s, width_s in bumps], axis=0
    )
