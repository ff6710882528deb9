"""The mixes of red, green and blue in which a pulse is looked for.

Each color reaches another depth of the skin, and so pulses at a slightly different time. All sites of a video
therefore share one projection. Its sign makes systole, when the skin darkens, rise.
"""

from collections.abc import Sequence

import numpy as np

from evm.pulse import color_mix
from pipeline.options import COLOR_METHODS
from pipeline.rppg.preprocessing import Site

GREEN = np.array([0.0, -1.0, 0.0])


def luma_projection(sites: Sequence[Site]) -> np.ndarray:
    """The weights on log RGB that give the relative change of luma, which is what a codec keeps best."""
    shares = np.array(COLOR_METHODS["intensity"][0]) * np.maximum([site.mean_rgb for site in sites], 1e-3)
    return -np.mean(shares / shares.sum(axis=1, keepdims=True), axis=0)


def is_chrominance(projection: np.ndarray) -> bool:
    """Whether a projection cancels nine tenths or more of a change of brightness, as CHROM and POS do."""
    return bool(abs(projection.sum()) < 0.1 * np.abs(projection).sum())


def candidate_projections(sites: Sequence[Site], method: str) -> list[np.ndarray]:
    """The projections to try.

    Parameters
    ----------
    sites : sequence of Site
    method : str
        A key of `COLOR_METHODS`, or "auto" for luma, green and POS (Wang et al. 2017, IEEE TBME 64:1479).

    Returns
    -------
    list of ndarray, each of shape (3,)
        Weights on log RGB.
    """
    colors = [site.cell_weights.astype(np.float32) @ site.cells for site in sites]
    if method != "auto":
        return [color_mix(COLOR_METHODS[method], colors)]
    if any(site.is_fingertip for site in sites):  # any of its colors may be saturated, or black
        return list(-np.eye(3))
    if sites[0].video.grey:
        return [GREEN]
    return [luma_projection(sites), GREEN, color_mix(COLOR_METHODS["pos"], colors)]
