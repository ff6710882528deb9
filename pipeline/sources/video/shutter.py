"""`shutter`: a rolling shutter's readout time, from the bands that a flickering light draws across its rows."""

from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy import optimize

from camera import Rect, VideoReader
from pipeline.errors import InputError, NothingMeasured, as_input_error
from pipeline.files import AnyPath

_FRAMES, _ROWS, _PARTS = 150, 480, 5
_MIN_EXPLAINED = 0.7
_MIN_DEPTH = 0.004
_STILL_BANDS = (
    "The bands stand still, since the flicker is a multiple of the frame rate, so stripes in the scene could "
    "pass for them."
)


@dataclass(frozen=True)
class Readout:
    readout_ms: float
    ci95_ms: tuple[float, float]
    warnings: list[str]


def _explained(profiles: np.ndarray, rows: np.ndarray, cycles: float, harmonics: int, drift_terms: int) -> float:
    """The share of the profiles' variance that bands of this spacing account for, each frame at its own phase."""
    angles = 2 * np.pi * cycles * np.outer(rows, np.arange(1, harmonics + 1))
    basis = np.hstack([np.cos(angles), np.sin(angles), np.vander(rows, drift_terms)])
    return float(
        1 - np.sum((profiles - basis @ np.linalg.lstsq(basis, profiles, rcond=1e-6)[0]) ** 2) / np.sum(profiles**2)
    )


def _fit_cycles(
    profiles: np.ndarray, rows: np.ndarray, span: tuple[float, float], drift_terms: int
) -> tuple[float, float]:
    grid = np.arange(*span, 0.05)
    rough = grid[np.argmax([_explained(profiles, rows, cycles, 1, drift_terms) for cycles in grid])]
    # An LED's flicker is square. Its harmonics sharpen the fit, but could mimic anything under one cycle.
    harmonics = 5 if rough > 1.3 else 1
    best = optimize.minimize_scalar(
        lambda c: -_explained(profiles, rows, c, harmonics, drift_terms),
        bounds=(max(rough - 0.2, 0), rough + 0.2),
    )
    return float(best.x), -float(best.fun)


@as_input_error()
def measure_readout(video: AnyPath, flicker_hz: float) -> Readout:
    """Measure a rolling shutter's readout time.

    Parameters
    ----------
    video : path
        A clip of a plain surface lit by a flickering light.
    flicker_hz : float
        How often the light flickers: 100 or 120 for a mains lamp.

    Returns
    -------
    Readout
        `readout_ms`, its `ci95_ms`, and `warnings`.

    Examples
    --------
    >>> pulselag.measure_readout("bands.mp4", 250).readout_ms  # doctest: +SKIP
    """
    if not 20 <= flicker_hz <= 5000:
        raise InputError(
            f"--flicker-hz must lie between 20 and 5000, not {flicker_hz:g}. Mains lamps flicker at 100 or 120."
        )
    with VideoReader(video) as reader:
        reader.require_stated_timing()
        whole, across = Rect(0, 0, reader.width, reader.height), 0 if reader.orientation.transpose else 1
        timed = [(frame.time_s, frame.plane(0, whole).mean(axis=across)) for frame in islice(reader, _FRAMES)]
    levels = np.array([profile for _, profile in timed]).T
    rows = np.arange(len(levels)) / len(levels)
    rows, levels = rows[:: len(rows) // _ROWS + 1], levels[:: len(rows) // _ROWS + 1] + 1
    if len(timed) < 2 * _PARTS or len(rows) < 32:
        raise NothingMeasured("The clip is too short or too small. Film two seconds at the size that you record at.")
    most_cycles = min(1.2 * flicker_hz * np.median(np.diff([time_s for time_s, _ in timed])), len(rows) / 4)
    profiles, span, drift_terms = levels / levels.mean(axis=1, keepdims=True) - 1, (0.0, most_cycles), 0
    if still := profiles.std() < 0.2 * np.std(bands := _detrended(np.log(levels), rows)) or profiles.std() < _MIN_DEPTH:
        profiles, span, drift_terms = bands, (1.8, max(most_cycles, 2)), 3
    cycles, explained = _fit_cycles(profiles, rows, span, drift_terms) if profiles.std() > _MIN_DEPTH else (0.0, 0.0)
    if explained < _MIN_EXPLAINED or cycles > most_cycles or (still and cycles < 1.9):
        raise NothingMeasured(
            "No bands of that flicker cross the picture. Fill it with a plain surface lit by the flickering "
            "light alone, "
            "shorten the exposure, and check --flicker-hz."
        )
    near = (max(cycles - 0.3, 0), cycles + 0.3)
    parts = [_fit_cycles(part, rows, near, drift_terms)[0] for part in np.array_split(profiles, _PARTS, axis=1)]
    # The light's own rate is good to about half a percent, and few cycles tell their length poorly.
    margin = 2.78 * np.std(parts, ddof=1) / np.sqrt(_PARTS) + 0.005 * cycles + (0.02 if cycles > 1.3 else 0.1)
    low_ms, ms, high_ms = (
        round(1000 * float(c) / flicker_hz, 2) for c in (max(cycles - margin, 0), cycles, cycles + margin)
    )
    return Readout(ms, (low_ms, high_ms), [_STILL_BANDS] * bool(still))


def _detrended(profiles: np.ndarray, rows: np.ndarray) -> np.ndarray:
    basis = np.vander(rows, 3)
    return profiles - basis @ np.linalg.lstsq(basis, profiles)[0]
