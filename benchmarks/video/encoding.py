"""Software encoders set as phones and webcams set theirs."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import av
import numpy as np

FPS = 30


@dataclass(frozen=True)
class Codec:
    encoder: str
    bits_per_pixel: float = 0.0
    key_frames: int = 30  # frames from one to the next
    b_frames: int = 0

    @property
    def suffix(self) -> str:
        return ".mp4" if self.encoder in ("libx264", "libx265") else ".mkv"

    @property
    def options(self) -> dict[str, str]:
        plain = f"keyint={self.key_frames}:min-keyint={self.key_frames}:bframes={self.b_frames}:scenecut=0"
        return {
            "libx264": {"preset": "veryfast", "x264-params": f"{plain}:mbtree=0:ref=1"},
            "libx265": {"preset": "superfast", "x265-params": f"{plain}:cutree=0:log-level=none"},
            "libvpx-vp9": {"deadline": "realtime", "cpu-used": "6", "g": str(self.key_frames), "lag-in-frames": "0"},
        }.get(self.encoder, {})


LOSSLESS, MJPEG = Codec("ffv1"), Codec("mjpeg", 1.0)


def encode(path: Path, codec: Codec, pictures: Iterable[np.ndarray]) -> Path:
    draft = path.with_stem(f"{path.stem}-draft")
    with av.open(str(draft), "w") as file:
        stream: av.VideoStream = file.add_stream(codec.encoder, FPS, codec.options)  # type: ignore[assignment]
        coder = stream.codec_context
        coder.pix_fmt = {"ffv1": "bgr0", "mjpeg": "yuvj422p"}.get(codec.encoder, "yuv420p")
        for number, rgb in enumerate(pictures):
            if not number:
                coder.height, coder.width = rgb.shape[:2]
                coder.bit_rate = int(codec.bits_per_pixel * coder.height * coder.width * FPS)
            frame = av.VideoFrame.from_ndarray(rgb, format="rgb24")
            frame.pts = number
            file.mux(stream.encode(frame))
        file.mux(stream.encode())
    return draft.replace(path)
