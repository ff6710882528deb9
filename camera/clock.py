"""The one clock of every live device, and frame times on it."""

import time
from collections import deque

import numpy as np

_STEPS_KEPT = 90
_LEAST_STEPS, _MOST_SKIPPED = 8, 5
_CREEP_S = 0.0001  # a frame: how fast the stamps may follow arrivals that stay late
_EARLY_SHARE = 0.1
_NEW_RATE_SHARE = 0.02
_LATE_S, _MOST_LATE_FRAMES = 0.003, 15
_DRIFT = 1e-4
_OLDEST_FRAME_S = 30.0


def now_s() -> float:
    """Not `time.monotonic`, which ticks every 15.6 ms on Windows before Python 3.13. On Linux they are one clock."""
    return time.perf_counter()


class ArrivalStamps:
    """Frame times from when frames arrive. A camera is steady, and a busy computer only ever makes a frame late."""

    def __init__(self) -> None:
        self._seen: deque[tuple[float, float]] = deque(maxlen=_STEPS_KEPT)  # the frame's number, and its arrival
        self._last_s, self._late_frames = -np.inf, 0

    def _period_s(self) -> float | None:
        """None until the camera has kept one rate for a while."""
        if len(self._seen) <= _LEAST_STEPS:
            return None
        (numbers, arrivals_s), half = np.array(self._seen).T, len(self._seen) // 2
        spans = np.maximum(numbers[half:] - numbers[:-half], 1)
        period_s = max(float(np.median((arrivals_s[half:] - arrivals_s[:-half]) / spans)), 1e-6)
        # A late frame makes one step longer and the next shorter. Only a new rate changes many the same way.
        changes = np.diff(arrivals_s[-_LEAST_STEPS - 1 :]) / period_s - 1
        if changes.min() > _NEW_RATE_SHARE or changes.max() < -_NEW_RATE_SHARE or self._late_frames > _MOST_LATE_FRAMES:
            self._seen.clear()
            return None
        return period_s

    def __call__(self, arrival_s: float) -> float:
        time_s, steps = arrival_s, 1
        if period_s := self._period_s():
            periods = max((arrival_s - self._last_s) / period_s + _EARLY_SHARE, 1) // 1
            if periods <= _MOST_SKIPPED:
                time_s = min(arrival_s, self._last_s + periods * period_s + _CREEP_S)
            steps = round((time_s - self._last_s) / period_s)
        self._seen.append((steps + (self._seen[-1][0] if self._seen else 0), arrival_s))
        self._last_s, self._late_frames = time_s, (self._late_frames + 1) * (arrival_s - time_s > _LATE_S)
        return time_s


class DriverStamps:
    """Frame times from a driver's own stamps, whose origin is unknown: the least delayed frame fixes it."""

    def __init__(self) -> None:
        self._offset_s, self._last_s = np.inf, 0.0

    def __call__(self, arrival_s: float, driver_s: float) -> float:
        allowed_s = self._offset_s + _DRIFT * (driver_s - self._last_s) if driver_s > self._last_s else np.inf
        self._offset_s, self._last_s = min(allowed_s, arrival_s - driver_s), driver_s
        return driver_s + self._offset_s


class FrameClock:
    """The best time for each frame: the driver's stamp if it gives one that runs, or else by its arrival."""

    def __init__(self, stamps: str | None) -> None:
        self._stamps, self._driver_s = stamps, 0.0
        self._by_driver, self._by_arrival = DriverStamps(), ArrivalStamps()
        self.source = "arrival"

    def __call__(self, arrival_s: float, driver_s: float) -> float:
        runs, self._driver_s = driver_s > max(self._driver_s, 0), driver_s
        self.source = "driver" if self._stamps and runs else "arrival"
        if self.source == "arrival":
            return self._by_arrival(arrival_s)
        on_our_clock = self._stamps == "host" and 0 <= arrival_s - driver_s < _OLDEST_FRAME_S
        return driver_s if on_our_clock else self._by_driver(arrival_s, driver_s)
