"""What `analyze` and `magnify` cost on video: time against decoding alone, and memory against length."""

import tempfile
from pathlib import Path

import av
import cv2

import pulselag
from benchmarks.measuring import best_seconds, peak_memory_mb
from benchmarks.video.encoding import Codec, encode
from benchmarks.video.scenes import PhoneScene
from camera import Rect
from pipeline.simulate.heart import Heart
from pipeline.simulate.video import Patch, Scene, film


def looped(path: Path, times: int, seconds: float) -> Path:
    """The clip repeated, without encoding it again."""
    out = path.with_stem(f"{path.stem}-x{times}")
    with av.open(str(out), "w") as target:
        stream = None
        for repeat in range(times):
            with av.open(str(path)) as source:
                stream = stream or target.add_stream_from_template(source.streams.video[0])
                for packet in source.demux(video=0):
                    if packet.pts is not None and packet.dts is not None:
                        shift = round(repeat * seconds / packet.time_base)
                        packet.pts, packet.dts, packet.stream = packet.pts + shift, packet.dts + shift, stream
                        target.mux(packet)
    return out


def decode_to_rgb(path: Path, threads: str) -> None:
    with av.open(str(path)) as video:
        video.streams.video[0].codec_context.thread_type = threads
        for frame in video.decode(video=0):
            frame.to_ndarray(format="rgb24")


def main() -> None:
    patches = Patch("neck", Rect(200, 250, 200, 140)), Patch("wrist", Rect(800, 250, 200, 140), 60)
    scene = Scene(patches=patches, size_px=(1280, 720), seconds=30, pulse_depth=0.01)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        path = film(folder / "720p.mp4", scene, Heart.beating(30).pulse)
        face_and_palm = PhoneScene(0, Codec("libx264", 0.25))
        large = (cv2.resize(rgb, (1280, 720), interpolation=cv2.INTER_CUBIC) for rgb in face_and_palm.pictures())
        phone = encode(folder / "phone.mp4", face_and_palm.codec, large)
        seconds = best_seconds(
            {
                "analyze": lambda: pulselag.analyze(path, pulselag.Settings(roi=scene.roi), out=folder / "out"),
                "finding": lambda: pulselag.analyze(phone, out=folder / "out"),
                "phone decoding": lambda: decode_to_rgb(phone, "AUTO"),
                "default decoding": lambda: decode_to_rgb(path, "SLICE"),
                "threaded decoding": lambda: decode_to_rgb(path, "AUTO"),
            }
        )
        for key in ("default decoding", "threaded decoding"):
            print(f"analyze at 720p takes {seconds['analyze'] / seconds[key]:.2f} times {key} to RGB")
        print(f"finding a face and a hand takes {seconds['finding'] / seconds['phone decoding']:.2f} times that")
        options = "--roi", scene.roi[0], "--roi", scene.roi[1], "--out", folder / "out"
        short, long = (peak_memory_mb("analyze", clip, *options) for clip in (path, looped(path, 10, 30)))
        print(f"analyze: {short:.0f} MB for 30 s, {long / short:.2f} times that for 300 s")


if __name__ == "__main__":
    main()
