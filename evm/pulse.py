"""From the colors of skin to its pulse.

Colors come in as log intensity, so a change of the light's strength is the same in all three. The colors
reach different depths and so pulse at slightly different times; every site must use the same mix.
"""

from collections.abc import Sequence

import numpy as np

# How strongly red, green and blue pulse on skin (de Haan and van Leest 2014, Physiol. Meas. 35:1913).
SKIN_SIGNATURE = np.array([0.33, 0.77, 0.53]) / 0.77


def color_mix(axes: Sequence[Sequence[float]], colors: Sequence[np.ndarray]) -> np.ndarray:
    """RGB weights from one axis, or from two that are balanced on all sites' band-passed colors, each (frames, 3).

    Unlike the papers on CHROM and POS we balance over the whole clip and all sites together, since a mix that
    differs between sites would move one against the other. The sign makes systole, when skin darkens, rise.
    """
    # The median ignores the few frames in which someone moved.
    sizes = np.median(np.abs(np.concatenate(colors) @ np.transpose(axes)), axis=0) + 1e-12
    mix = sizes[0] / sizes @ np.array(axes, float)
    return -mix / max(abs(mix @ SKIN_SIGNATURE), 0.1)
