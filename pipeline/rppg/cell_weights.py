"""Choose the color projection and the cell weights that time the sites best."""

from collections.abc import Sequence

import numpy as np

from pipeline.rppg.harmonic_fit import KEY_FRAME_ERROR_RAD, ORDERS, HarmonicFit, SiteFit, key_frame_share, shared_light

# Design choices. `python -m benchmarks.video.ablation` measures what each step is worth.
_SHARED_NOISE_WEIGHT = 0.15  # noise that all sites share mostly cancels in their delay
_CHROMA_PENALTY = 2.5  # a lossy codec quantizes chroma coarsely, which adds errors that the noise does not show
_LIGHT_BIAS_RAD = 0.3  # a typical delay between sites; light that they share pulls it toward zero by its share
_MEDIAN_TO_MEAN_SQUARE = 2.2  # for a normal variable


def delay_variance_rad2(fits: Sequence[SiteFit], projection: np.ndarray) -> float:
    """The expected squared error of the delays between the sites in this projection, in radians of the fundamental."""
    waves = [fit.colors @ projection for fit in fits]
    errors_rad = [wave.noise / (wave.harmonics * ORDERS + 1e-30)[:, None] for wave in waves]
    own = sum(np.mean(np.abs(error) ** 2, axis=1) for error in errors_rad)
    between = sum(np.mean(np.abs(error - errors_rad[0]) ** 2, axis=1) for error in errors_rad[1:])
    noise_variance = 1 / np.sum(1 / (between + _SHARED_NOISE_WEIGHT * own + 1e-30))
    light_share = max(shared_light(fit, projection) for fit in fits)
    step_share = max(key_frame_share(fit, projection) for fit in fits)
    return float(noise_variance + (_LIGHT_BIAS_RAD * light_share) ** 2 + (KEY_FRAME_ERROR_RAD * step_share) ** 2)


def _pulse_share(fits: Sequence[SiteFit], projection: np.ndarray) -> float:
    """The amplitude of the fundamental over the RMS of the whole band, at the site where it is least."""
    shares = []
    for fit in fits:
        wave = fit.site.cell_weights.astype(np.float32) @ fit.site.cells @ projection
        shares.append(abs((fit.colors @ projection).harmonics[0]) / (wave.std() + 1e-30))
    return float(min(shares))


def timing_projection(fits: Sequence[SiteFit], fixed: Sequence[np.ndarray], found_in: np.ndarray) -> np.ndarray:
    """The one projection for all sites that times them best.

    Parameters
    ----------
    fits : sequence of SiteFit
        The sites that pulse.
    fixed : sequence of ndarray, each of shape (3,)
        The projections to choose from. In lossy video the first, which is luma, is preferred.
    found_in : ndarray, shape (3,)
        The projection in which the pulse was found. One in which the pulse has under half of that share of the
        band's power is passed over, since a flicker far from the harmonics would hide the single beats.

    Returns
    -------
    ndarray, shape (3,)
    """
    least_share = np.sqrt(0.5) * _pulse_share(fits, found_in)

    def cost(projection: np.ndarray) -> float:
        return delay_variance_rad2(fits, projection) if _pulse_share(fits, projection) >= least_share else np.inf

    best = min(fixed, key=cost)
    coding = fits[0].site.video.coding
    if coding and not coding.lossless and cost(fixed[0]) < _CHROMA_PENALTY * cost(best):
        best = fixed[0]
    return best


def cell_gains(cells: HarmonicFit, pooled: HarmonicFit) -> tuple[np.ndarray, np.ndarray]:
    """How strongly each cell shows the pooled pulse, by least squares, and the variance of that gain."""
    pattern = pooled.harmonics.conj() / pooled.errors**2
    pattern /= (pattern @ pooled.harmonics).real + 1e-30
    return (pattern @ cells.harmonics).real, np.abs(pattern) ** 2 @ cells.errors**2 / 2


def maximal_ratio_weights(gains: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Gain over variance (Brennan 1959, Proc. IRE 47:1075), scaled so that the absolute weights sum to 1.

    Half of the median variance is added, so that a cell which a codec has frozen does not look like the cleanest.
    """
    weights = gains / (variances + 0.5 * np.median(variances) + 1e-30)
    return weights / (np.abs(weights).sum() + 1e-30)


def favor_strong_cells(weights: np.ndarray, amplitudes_levels: np.ndarray) -> np.ndarray:
    """Scale the weights by each cell's squared pulse in grey levels, since a codec holds a faint one back longest."""
    weights = weights * amplitudes_levels**2
    return weights / (weights.sum() + 1e-30)


def weigh_cells(fit: SiteFit, projection: np.ndarray) -> np.ndarray:
    """Weight a site's cells by how cleanly each follows the heart.

    Parameters
    ----------
    fit : SiteFit
    projection : ndarray, shape (3,)

    Returns
    -------
    ndarray, shape (cells,)
        They sum to 1. A cell that pulses against the rest gets none.
    """
    site = fit.site
    cells = fit.cells @ projection
    pooled = cells @ site.cell_weights
    gains, variances = cell_gains(cells, pooled)
    # Empirical Bayes: a gain is believed only as far as the gains differ by more than their noise.
    spread = max(_MEDIAN_TO_MEAN_SQUARE * np.median((gains - 1) ** 2) - np.median(variances), 0) + 1e-9
    gains = np.maximum(1 + (gains - 1) * spread / (spread + variances), 0)
    weights = maximal_ratio_weights(gains * (cells.errors[0] > 1e-9), variances)
    options = [weights, site.cell_weights]
    if site.video.coding and site.video.coding.reuses_frames:
        levels = site.region.cells[len(site.region.cells) // 2].mean(axis=1)
        options.insert(0, favor_strong_cells(weights, gains * levels))
    # The weights assume that the cells' noise is independent. Where it is not, they can lower the SNR.
    least_snr = (1 - 1 / np.sqrt(cells.noise.shape[1])) * pooled.snr
    return next((each for each in options if (cells @ each).snr > least_snr), site.cell_weights)
