"""Gaussian models of one pulse, and its secondary peak (X. He 2015, ch. 4)."""

import numpy as np
from scipy import optimize

# Height, centre and width to start from; the last two in periods, with centres counted from the main peak.
_STARTS = {
    2: ([(0.8, 0.0, 0.08), (0.5, 0.25, 0.17)], [(0.9, 0.0, 0.12), (0.4, 0.35, 0.1)]),
    4: (
        [(0.6, -0.04, 0.05), (0.5, 0.07, 0.08), (0.35, 0.25, 0.1), (0.15, 0.45, 0.1)],
        [(0.4, -0.14, 0.06), (0.7, 0.0, 0.09), (0.5, 0.18, 0.1), (0.25, 0.38, 0.1)],
    ),
}


def curves(times: np.ndarray, gaussians: np.ndarray) -> np.ndarray:
    """One row of values for each row (height, centre, width) of `gaussians`."""
    height, centre, width = np.reshape(gaussians, (-1, 3)).T[..., None]
    return height * np.exp(-0.5 * ((times - centre) / width) ** 2)


def fit_gaussians(pulse: np.ndarray, count: int) -> tuple[np.ndarray, float]:
    """Gaussians, in order of time, for a pulse of height 1 over times 0 to 1, and the RMS residual."""
    times = np.linspace(0, 1, len(pulse))

    def slopes(flat: np.ndarray) -> np.ndarray:
        height, centre, width = flat.reshape(-1, 3).T[..., None]
        z = (times - centre) / width
        bump = np.exp(-0.5 * z**2)
        return (
            np.stack([bump, height * bump * z / width, height * bump * z**2 / width], axis=1).reshape(len(flat), -1).T
        )

    low, high = np.tile([0, 0, 0.01], count), np.tile([1.5, 1, 0.5], count)
    fits = [
        optimize.least_squares(
            lambda flat: curves(times, flat).sum(axis=0) - pulse,
            np.clip(np.add(start, [0, times[pulse.argmax()], 0]).ravel(), low + 1e-3, high - 1e-3),
            slopes,
            (low, high),
            ftol=1e-6,
            max_nfev=100,
        )
        for start in _STARTS[count]
    ]
    best = min(fits, key=lambda fit: fit.cost)
    gaussians = best.x.reshape(-1, 3)
    return gaussians[gaussians[:, 1].argsort()], float(np.sqrt(np.mean(best.fun**2)))


def upstroke_gaussians(times: np.ndarray, upstrokes: np.ndarray) -> np.ndarray:
    """The Gaussian that best fits each rising edge, as rows of height, centre and width; NaN if none does.

    A Gaussian's log is a parabola, so one weighted linear fit does what the paper's ACF does by search.
    """
    with np.errstate(all="ignore"):
        heights = upstrokes[:, -1:]
        shares = np.nan_to_num(upstrokes / heights, posinf=0, neginf=0).clip(1e-6, 2)
        weights = shares**2 * (shares > 0.05) * (shares < 0.9) + 1e-9  # the top already holds the secondary wave
        basis = np.vander(times, 3)
        normal = np.einsum("bt,ti,tj->bij", weights, basis, basis)
        a, b, c = np.linalg.solve(normal, ((weights * np.log(shares)) @ basis)[..., None])[..., 0].T
        centre = np.minimum(-b / (2 * a), times[-1])
        gaussians = np.column_stack([heights[:, 0] * np.exp(c + centre * (b + a * centre)), centre, np.sqrt(-0.5 / a)])
    return np.where(((a < -1e-6) & (centre > times[0]))[:, None], gaussians, np.nan)


def primary_waves(pulse: np.ndarray) -> dict[str, np.ndarray]:
    """The primary wave by symmetrical, Gaussian and adaptive curve fitting. The rest is the secondary wave."""
    times, top = np.linspace(0, 1, len(pulse)), max(int(pulse.argmax()), 3)
    mirrored = np.r_[pulse[: top + 1], pulse[top - 1 :: -1], np.zeros(len(pulse))][: len(pulse)]
    slope = np.gradient(pulse)
    rising = int(slope[:top].argmax())
    bends = np.flatnonzero(np.diff(slope[top:]) > 0)
    falling = top + int(bends[0]) if len(bends) else len(pulse) - 1
    between_bends = [pulse[top], (times[rising] + times[falling]) / 2, (times[falling] - times[rising]) / 2]
    adapted = upstroke_gaussians(times[: top + 1], pulse[None, : top + 1])
    return {
        "scf": mirrored,
        "gcf": curves(times, np.array(between_bends))[0],
        "acf": curves(times, adapted)[0],
    }
