"""Live frames, stamped on the monotonic clock: from a webcam, or from a file that stands in for one."""

import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from camera.errors import CameraError
from camera.reader import VideoReader

_SETTLING_S = 1.5  # automatic exposure needs this long to find a level worth locking
_FAILED_GRABS = 3
_ACCESS_HINTS = {
    "darwin": "allow your terminal under System Settings, Privacy & Security, Camera",
    "win32": "allow desktop apps under Settings, Privacy & security, Camera",
}


def _backend() -> int:
    # Media Foundation, Windows' default, cannot read its automatic modes back; DirectShow can set them.
    return {"linux": cv2.CAP_V4L2, "win32": cv2.CAP_DSHOW, "darwin": cv2.CAP_AVFOUNDATION}.get(
        sys.platform, cv2.CAP_ANY
    )


class Webcam:
    """`facts` holds what the camera reports after locking, and `warnings` what it ignored."""

    def __init__(self, device: int | str, *, size_px: tuple[int, int] = (640, 480), fps: float = 30.0) -> None:
        self._name = f"Camera {device}"
        if sys.platform == "linux":
            node = Path(f"/dev/video{device}" if isinstance(device, int) else device)
            if node.exists() and not os.access(node, os.R_OK | os.W_OK):
                raise CameraError(
                    f"Permission to use {node} is denied. Run `sudo usermod -aG video $USER` and log in again."
                )
        self._capture = cv2.VideoCapture(device, _backend())
        try:
            if not self._capture.isOpened():
                hint = _ACCESS_HINTS.get(sys.platform, "check its cable")
                raise CameraError(
                    f"{self._name} cannot be opened. Close programs that use it, and {hint}. `pulselag "
                    "devices` lists cameras."
                )
            self._set_up(size_px, fps)
        except BaseException:
            self.close()
            raise

    def _set_up(self, size_px: tuple[int, int], fps: float) -> None:
        capture = self._capture
        for key, value in (
            (cv2.CAP_PROP_FRAME_WIDTH, size_px[0]),
            (cv2.CAP_PROP_FRAME_HEIGHT, size_px[1]),
            (cv2.CAP_PROP_FPS, fps),
        ):
            capture.set(key, value)
        capture.set(cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*("YUY2" if sys.platform == "win32" else "YUYV")))
        if not capture.grab():
            raise CameraError(
                f"{self._name} is busy: it opens but gives no frames. Close the program that is using it."
            )
        settled_at = time.monotonic() + _SETTLING_S
        while time.monotonic() < settled_at and capture.grab():
            pass
        # V4L2's exposure mode is a menu, in which 1 is manual; elsewhere it is a switch.
        locks = {
            "exposure": (
                cv2.CAP_PROP_AUTO_EXPOSURE,
                1 if sys.platform == "linux" else 0,
                cv2.CAP_PROP_EXPOSURE,
            ),
            "white balance": (cv2.CAP_PROP_AUTO_WB, 0, cv2.CAP_PROP_WB_TEMPERATURE),
            "focus": (cv2.CAP_PROP_AUTOFOCUS, 0, cv2.CAP_PROP_FOCUS),
        }
        self.facts: dict[str, object] = {"backend": capture.getBackendName()}
        ignored = []
        for name, (mode, manual, level) in locks.items():
            settled = capture.get(level)
            accepted = capture.set(mode, manual)
            if accepted and settled != -1:
                capture.set(level, settled)
            locked = bool(accepted) and capture.get(mode) == manual
            self.facts[name] = {"locked": locked, "value": capture.get(level)}
            ignored += [name] * (not locked)
        self.fps = capture.get(cv2.CAP_PROP_FPS) if capture.get(cv2.CAP_PROP_FPS) > 0 else fps
        given_px = round(capture.get(cv2.CAP_PROP_FRAME_WIDTH)), round(capture.get(cv2.CAP_PROP_FRAME_HEIGHT))
        self.facts |= {"size_px": given_px, "claimed_fps": self.fps}
        self.warnings = [
            f"The camera ignored, or did not confirm, locking: {', '.join(ignored)}. Keep the light steady."
        ] * bool(ignored)
        if given_px != size_px:
            self.warnings.append(f"The camera gives {given_px[0]}x{given_px[1]} instead of {size_px[0]}x{size_px[1]}.")

    def __iter__(self) -> Iterator[tuple[float, np.ndarray]]:
        failures = 0
        while failures < _FAILED_GRABS:
            grabbed, time_s = self._capture.grab(), time.monotonic()
            # V4L2 stamps each buffer on the same monotonic clock, before any queueing.
            driver_s = self._capture.get(cv2.CAP_PROP_POS_MSEC) / 1000
            delivered, bgr = self._capture.retrieve() if grabbed else (False, None)
            if delivered and bgr is not None:
                failures = 0
                trusted = sys.platform == "linux" and 0 <= time_s - driver_s < 5
                yield driver_s if trusted else time_s, cv2.cvtColor(bgr, cv2.COLOR_BGR2RGB)
            else:
                failures += 1
        raise CameraError(f"{self._name} stopped giving frames. Check its cable.")

    def close(self) -> None:
        self._capture.release()


class FileCamera:
    """A video file played once, at its own pace."""

    def __init__(self, path: Path) -> None:
        self._video = VideoReader(path)
        self.fps = self._video.nominal_fps or 30.0
        self.facts: dict[str, object] = {"backend": "file", "claimed_fps": self.fps}
        self.warnings: list[str] = []

    def __iter__(self) -> Iterator[tuple[float, np.ndarray]]:
        start_s = time.monotonic()
        for frame in self._video:
            rgb = frame.rgb()
            time.sleep(max(start_s + frame.time_s - time.monotonic(), 0))
            yield start_s + frame.time_s, rgb

    def close(self) -> None:
        self._video.close()


def open_camera(name: str, *, size_px: tuple[int, int] = (640, 480), fps: float = 30.0) -> Webcam | FileCamera:
    """A number or /dev path is a webcam; anything else is a video file."""
    if name.isdecimal() or name.startswith("/dev/"):
        return Webcam(int(name) if name.isdecimal() else name, size_px=size_px, fps=fps)
    return FileCamera(Path(name))


def list_cameras() -> list[tuple[str, str]]:
    """The number and description of each."""
    if sys.platform == "linux":
        names = sorted(Path("/sys/class/video4linux").glob("video*/name"))
        return [(path.parent.name.removeprefix("video"), path.read_text(errors="replace").strip()) for path in names]
    found = []
    for index in range(4):
        capture = cv2.VideoCapture(index, _backend())
        found += [(str(index), capture.getBackendName())] if capture.isOpened() else []
        capture.release()
    return found
