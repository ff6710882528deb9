"""Tell skin from hair, clothes and background by hue, which varies far less between people than lightness."""

import cv2
import numpy as np

DARKEST_LEVEL = 8.0  # a sensor's black level and noise reach this
SATURATED_LEVEL = 248.0  # a clipped color comes back from a codec a few levels under 255
_BRIGHTEST_LEVEL = 252.0  # above this, noise is clipped
# Design choices, which tests/camera/test_regions.py checks on four skin tones.
_EDGE_SHARE = 0.03  # of a region's size; about 4 mm of a face, which is several times its movement with a heartbeat
_ENOUGH_SHARE = 0.15  # of a region; a test that leaves less is not applied
_CHROMA_SPREAD = 0.07  # of chromaticity within one person's skin
_SHADOW_SHARE = 0.35  # of the usual brightness; hair and nostrils are darker


def chromaticity(rgb: np.ndarray) -> np.ndarray:
    return rgb / np.maximum(rgb.sum(axis=-1, keepdims=True), 1.0)


def is_grey(rgb: np.ndarray) -> bool:
    """Whether a picture has no color at all, as from a monochrome or infrared camera."""
    return bool(np.abs(rgb - rgb[..., 1:2].astype(np.float32)).mean() < 0.5)


def lit_through(rgb: np.ndarray) -> np.ndarray:
    """The color of a fingertip on the lens.

    Tissue passes red light and absorbs blue. It absorbs green too, but once red saturates, green catches up with
    it, and the fingertip looks orange or yellow.
    """
    red, green, blue = np.moveaxis(rgb, -1, 0)
    deep_red = (red > 80) & (red > 2.5 * blue) & (red > 2 * green)
    return deep_red | ((red >= SATURATED_LEVEL) & (red > 2 * blue))


def skin_colored(rgb: np.ndarray) -> np.ndarray:
    """Pixels inside the broad range of hues that skin of any tone takes under ordinary light."""
    red, green, blue = np.moveaxis(chromaticity(rgb.astype(np.float32)), -1, 0)
    return (red > green + 0.008) & (red > blue + 0.002) & (red < 0.68) & (green > 0.2) & (blue < green + 0.07)


def same_surface(rgb: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """The pixels whose hue is close to the usual one among `seeds`, and that are not in deep shadow."""
    hue = chromaticity(rgb)
    near = np.linalg.norm(hue - np.median(hue[seeds], axis=0), axis=-1) < _CHROMA_SPREAD
    return near & (rgb[..., 1] > _SHADOW_SHARE * np.median(rgb[..., 1][seeds]))


def skin_mask(rgb: np.ndarray) -> np.ndarray:
    """The pixels of a patch worth measuring: well exposed, and close to the patch's own skin color.

    A test that too few pixels pass is dropped, so tinted light and grey video still get a mask.
    """
    smooth = cv2.blur(rgb, (5, 5))
    green = smooth[..., 1]
    mask = np.ones(green.shape, bool)

    def narrow(test: np.ndarray) -> None:
        if (mask & test).mean() >= _ENOUGH_SHARE:
            mask[~test] = False

    narrow((green > DARKEST_LEVEL) & (green < _BRIGHTEST_LEVEL) | lit_through(smooth))
    hue, surely_skin = chromaticity(smooth), mask & skin_colored(smooth)
    seeds = surely_skin if surely_skin.mean() >= _ENOUGH_SHARE else mask
    distance = np.linalg.norm(hue - np.median(hue[seeds], axis=0), axis=-1)
    narrow(distance < np.where(seeds, 2 * _CHROMA_SPREAD, _CHROMA_SPREAD))
    narrow(green > _SHADOW_SHARE * np.median(green[seeds]))
    # Pixels at the mask's rim turn every small movement into a change of color.
    edge_px = max(round(_EDGE_SHARE * np.sqrt(mask.size)), 2)
    narrow(cv2.erode(mask.astype(np.uint8), np.ones((2 * edge_px + 1, 2 * edge_px + 1), np.uint8)) > 0)
    return mask
