"""Put a device's samples on the computer's clock.

Samples reach the computer late, in bursts, but never early. So the line under their arrival times, against the
device's clock or count, gives both the offset and the drift.
"""

import numpy as np

_BIN_S = 2.0
_PAUSE_S = 0.5
_STRAIGHT_S = 0.012


def _earliest(device: np.ndarray, host_s: np.ndarray, slope: float) -> np.ndarray:
    """The least delayed sample of every few seconds."""
    bins = np.array_split(np.arange(len(device)), int(np.clip(np.ptp(host_s) / _BIN_S, 2, len(device) // 2)))
    return np.array([part[np.argmin(host_s[part] - slope * device[part])] for part in bins])


def _usual_slope(device: np.ndarray, host_s: np.ndarray) -> float:
    span = int(np.clip(len(device) * _BIN_S / max(np.ptp(host_s), 1e-9), 1, len(device) // 2))
    return float(np.median((host_s[span:] - host_s[:-span]) / (device[span:] - device[:-span])))


def _mapped(device: np.ndarray, host_s: np.ndarray, counts: bool) -> np.ndarray:
    slope = _usual_slope(device, host_s) if counts else 1.0
    # A short stretch tells a crystal's drift worse than ignoring it does.
    for _ in range(3 if counts or np.ptp(device) > 10 else 0):
        index = _earliest(device, host_s, slope)
        slope = float(np.polyfit(device[index], host_s[index], 1)[0])
    index = _earliest(device, host_s, slope)
    delays_s = host_s[index] - slope * device[index]
    if len(index) < 5 or np.ptp(np.percentile(delays_s, [10, 90])) < _STRAIGHT_S:
        return slope * device + np.median(delays_s)
    # Lost lines, or a clock that wanders with the temperature, bend the line.
    steady_s = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(delays_s, 2, "edge"), 5), axis=1)
    return slope * device + np.interp(device, device[index], steady_s)


def host_times_s(device: np.ndarray, host_s: np.ndarray) -> np.ndarray:
    """When each sample was taken; NaN for scraps too short to place. `device` is seconds or a running count."""
    counts = len(device) > 1 and bool(np.median(np.diff(device)) == 1)
    breaks = np.diff(device) <= 0
    if counts and len(device) > 8 and not breaks.any():
        # After a real pause the samples never catch up again, as they do after a stall.
        delays_s = np.minimum.accumulate((host_s - _usual_slope(device, host_s) * device)[::-1])[::-1]
        breaks = (np.diff(delays_s) > _PAUSE_S) & (np.diff(host_s) > _PAUSE_S)
    result = np.full(len(device), np.nan)
    for part in np.split(np.arange(len(device)), np.flatnonzero(breaks) + 1):
        if len(part) >= 8:
            result[part] = _mapped(device[part], host_s[part], counts)
    return result
