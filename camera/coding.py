"""How coarsely a video file was coded."""

from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import av
import numpy as np

from camera.container import open_container

_LOSSLESS_CODECS = {"ffv1", "ffvhuff", "huffyuv", "magicyuv", "png", "qtrle", "rawvideo", "utvideo", "v210"}
_FRAME_BY_FRAME_CODECS = {"mjpeg", "prores", "dnxhd", "dvvideo", "jpeg2000", "cfhd"}
_LAVISH_BITS_PER_PIXEL = 2.0  # about what a sensor's noise takes in a lossless codec's brightness plane
_PROBED_FRAMES, _PROBED_BLOCKS = 12, 61


@dataclass(frozen=True)
class Coding:
    codec: str
    bits_per_pixel: float
    quantizer: float | None = None  # H.264's mean QP; other codecs do not tell, or use other scales

    @property
    def lossless(self) -> bool:
        """Also true of a lossy codec that spends so many bits that it drops nothing of note."""
        return self.codec in _LOSSLESS_CODECS or self.bits_per_pixel > _LAVISH_BITS_PER_PIXEL

    @property
    def reuses_frames(self) -> bool:
        """Whether it codes only what changed since other frames, and so can hold a faint change back."""
        return not self.lossless and self.codec not in _FRAME_BY_FRAME_CODECS


def h264_quantizer(path: Path) -> float | None:
    """The mean QP of the first frames, in a pass of its own because exporting it slows the decoder."""
    values: list[int] = []
    try:
        from av.sidedata.encparams import VideoEncParams

        with open_container(path) as container:
            stream = container.streams.video[0]
            stream.codec_context.options = {"export_side_data": "venc_params"}
            stream.codec_context.thread_type = "AUTO"
            for picture in islice(container.decode(stream), 1, _PROBED_FRAMES + 1):
                found = picture.side_data.get("VIDEO_ENC_PARAMS")
                if isinstance(found, VideoEncParams) and found.nb_blocks:
                    blocks = np.linspace(0, found.nb_blocks - 1, _PROBED_BLOCKS).astype(int).tolist()
                    base = found.qp - 6 * (picture.format.components[0].bits - 8)
                    values += [base + found.block_params(block).delta_qp for block in blocks]
    except (av.FFmpegError, ImportError):  # the last PyAV for macOS 13 cannot export it
        return None
    return round(float(np.mean(values)), 1) if values else None
