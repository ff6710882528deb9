"""A drawn face with a palm beside it, both with a pulse. The drawing is just lifelike enough for the face finder."""

from collections.abc import Iterator
from pathlib import Path

import av
import cv2
import numpy as np

from evm.pulse import SKIN_SIGNATURE
from pipeline.simulate.heart import Wave

_SIZE_PX, _FINE = (256, 144), 4  # it is drawn four times as large, and shrunk
_WALL, _SKIN, _HAIR, _SHIRT = (120, 134, 148), (204, 154, 128), (52, 40, 36), (48, 82, 112)
_FINGERS = ((178, 45, -8), (190, 39, -2), (202, 41, 4), (213, 49, 11))
_DEPTH, _NOISE_LEVELS = 0.012, 2.5


def _oval(picture: np.ndarray, x: float, y: float, wide: float, tall: float, color: tuple, turn_deg: float = 0) -> None:
    centre, axes = (round(_FINE * x), round(_FINE * y)), (round(_FINE * wide), round(_FINE * tall))
    cv2.ellipse(picture, centre, axes, turn_deg, 0, 360, color, -1)


def _drawing() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The picture, and the shares of each pixel that are the face's skin and the palm's."""
    shape = _FINE * _SIZE_PX[1], _FINE * _SIZE_PX[0]
    picture, face, palm, shade = np.full((*shape, 3), _WALL, np.float32), *np.zeros((3, *shape), np.float32)
    _oval(picture, 78, 156, 66, 36, _SHIRT)
    _oval(picture, 78, 56, 41, 46, _HAIR)
    for layer, color in ((picture, _SKIN), (face, (1,))):
        _oval(layer, 78, 112, 15, 20, color)
        _oval(layer, 78, 68, 34, 44, color)
    for layer, color in ((picture, _SKIN), (palm, (1,))):
        for x, y, turn_deg in _FINGERS:
            _oval(layer, x, y, 5.5, 22, color, turn_deg)
        _oval(layer, 168, 75, 6, 18, color, -38)
        _oval(layer, 195, 73, 24, 26, color)
        _oval(layer, 196, 103, 14, 22, color)
    _oval(picture, 196, 138, 19, 32, _SHIRT)
    _oval(palm, 196, 138, 19, 32, (0,))
    for x, y, wide, tall, depth in (
        (63, 60, 11, 6, 0.3),
        (93, 60, 11, 6, 0.3),
        (78, 81, 8, 3, 0.35),
        (78, 115, 15, 3, 0.3),
    ):
        _oval(shade, x, y, wide, tall, (depth,))
    picture *= 1 - cv2.GaussianBlur(shade, (0, 0), 2.5 * _FINE)[..., None]
    for x in (63, 93):
        _oval(picture, x, 51, 9, 1.5, _HAIR)
        _oval(picture, x, 60, 6.5, 3, (200, 196, 190))
        _oval(picture, x, 60, 3.2, 3.2, _HAIR)
    _oval(picture, 78, 93, 12, 2.8, (150, 80, 76))
    small = [cv2.resize(each, _SIZE_PX, interpolation=cv2.INTER_AREA) for each in (picture, face, palm)]
    return cv2.GaussianBlur(small[0], (0, 0), 0.6), small[1][..., None], small[2][..., None]


def _frames(pulse: Wave, seconds: float, delay_ms: float) -> Iterator[np.ndarray]:
    (picture, face, palm), rng = _drawing(), np.random.default_rng(0)
    picture = picture * (1 + 0.03 * cv2.GaussianBlur(rng.normal(size=picture.shape[:2]), (0, 0), 1.2)[..., None])
    for time_s in np.arange(round(30 * seconds)) / 30:
        blood = face * pulse(time_s) + palm * pulse(time_s - delay_ms / 1000)
        lit = picture * (1 - _DEPTH * SKIN_SIGNATURE * blood) + rng.normal(0, _NOISE_LEVELS, picture.shape)
        yield np.rint(lit).clip(0, 255).astype(np.uint8)


def film_portrait(path: Path, pulse: Wave, seconds: float, delay_ms: float) -> None:
    """As a webcam sends it: each frame a JPEG, so that no codec holds the pulse back."""
    with av.open(str(path), "w") as video:
        stream = video.add_stream("mjpeg", 30, {"qmin": "4", "qmax": "4"})
        context = stream.codec_context
        assert isinstance(stream, av.VideoStream) and isinstance(context, av.VideoCodecContext)
        (context.width, context.height), context.pix_fmt = _SIZE_PX, "yuvj420p"
        for rgb in _frames(pulse, seconds, delay_ms):
            video.mux(stream.encode(av.VideoFrame.from_ndarray(rgb, format="rgb24")))
        video.mux(stream.encode())
