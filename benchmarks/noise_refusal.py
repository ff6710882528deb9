"""How often noise of several colors is mistaken for a pulse."""

import numpy as np

from pipeline import Channel
from pipeline.signals.core import find_beats

TRIALS = 100


def noise(rng: np.random.Generator, count: int, rate_hz: float, color: str) -> np.ndarray:
    hz = np.fft.rfftfreq(2 * count, 1 / rate_hz) + 0.01
    band = 1 / np.sqrt((1 + (hz / 3) ** 4) * (1 + (0.7 / hz) ** 4))
    gains = {"white": np.ones_like(hz), "pink": hz**-0.5, "brown": 1 / hz, "pulse band": band}[color]
    return np.fft.irfft(np.fft.rfft(rng.normal(size=2 * count)) * gains)[:count]


def main() -> None:
    rng = np.random.default_rng(0)
    for kind, rate_hz in (("video", 30), ("ppg", 100), ("ecg", 250), ("bcg", 250)):
        for color in ("white", "pink", "brown", "pulse band"):
            fooled = {}
            for seconds in (6, 15, 60):
                times_s = np.arange(seconds * rate_hz) / rate_hz
                channels = (
                    Channel("a", kind, times_s, noise(rng, len(times_s), rate_hz, color)) for _ in range(TRIALS)
                )
                fooled[f"{seconds} s"] = sum(find_beats(channel).reason is None for channel in channels)
            print(f"{kind:6}{color:11} heart rates in {TRIALS} trials: {fooled}")


if __name__ == "__main__":
    main()
