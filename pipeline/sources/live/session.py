"""Every device on its own thread, into one folder, on one clock."""

import contextlib
import math
import queue
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from camera import CameraError, Frame, Rect, VideoWriter
from camera.follower import RegionFollower
from camera.webcam import FileCamera, Webcam, open_camera
from pipeline.errors import InputError, as_input_error
from pipeline.settings import Settings
from pipeline.sources.live.daq import Daq
from pipeline.sources.live.device import Chunk, Device
from pipeline.sources.live.folder import VIDEO, FolderWriter, check_unused
from pipeline.sources.live.lsl import LslStream
from pipeline.sources.live.serial_port import SerialPort
from pipeline.sources.pressure.cuffs import typed_cuff

_QUEUED_FRAMES = 45
_DAQ_RATE_HZ = 2000.0
_TICK_S = 0.05


@dataclass(frozen=True, kw_only=True)
class Sources:
    """What to record from. Each field is the option of `pulselag record` with that name."""

    camera: str | None = None
    size: tuple[int, int] = (640, 480)
    fps: float = 30.0
    latency_ms: float = 0.0
    regions_only: bool = False
    serial: Sequence[str] = ()
    baud: int | None = None
    names: Sequence[str] = ()
    daq: Sequence[str] = ()
    lsl: Sequence[str] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "camera", None if self.camera is None else str(self.camera))
        for name in ("serial", "names", "daq", "lsl"):
            if isinstance(value := getattr(self, name), str):
                object.__setattr__(self, name, (value,))


@dataclass
class _Tally:
    count: int = 0
    first_s: float = 0.0
    last_s: float = 0.0
    first_count: int = 0

    def add(self, count: int, time_s: float) -> None:
        if not self.count:
            self.first_s, self.first_count = time_s, count
        self.count, self.last_s = self.count + count, time_s

    @property
    def rate_hz(self) -> float | None:
        return (self.count - self.first_count) / (self.last_s - self.first_s) if self.last_s > self.first_s else None


class Watcher(Protocol):
    """Is shown what is being recorded, and works on it on a thread of its own."""

    def add_frame(self, frame: Frame) -> None: ...

    def add_samples(self, device: Device, chunk: Chunk) -> None: ...

    def run(self, stopped: threading.Event) -> None: ...

    def status(self) -> dict[str, Any]: ...


W = TypeVar("W", bound=Watcher)


class Session(Generic[W]):
    """A recording in progress. Opening it opens the devices; nothing is written if one of them fails."""

    @as_input_error()
    def __init__(
        self, sources: Sources, settings: Settings, folder: Path, watcher: Callable[[Settings, float, float], W]
    ) -> None:
        _check(sources, settings)
        check_unused(folder)
        self.stopped, self._failures = threading.Event(), list[str]()
        self._mishaps: list[str] = []
        self._sources, self._settings, self._dropped = sources, settings, 0
        self._kept = {
            "roi": settings.roi,
            "channel": settings.channel,
            "readout_ms": settings.readout_ms,
            "latency_ms": sources.latency_ms,
        }
        with contextlib.ExitStack() as stack:

            def opened(resource: Any) -> Any:
                return stack.enter_context(contextlib.closing(resource))

            self._camera: Webcam | FileCamera | None = None
            if sources.camera is not None:
                self._camera = opened(open_camera(sources.camera, size_px=sources.size, fps=sources.fps))
            self._devices: list[Device] = [opened(LslStream(name)) for name in sources.lsl]
            if sources.daq:
                self._devices.append(opened(Daq(sources.daq, settings.rate_hz or _DAQ_RATE_HZ)))
            for port in sources.serial:
                self._devices.append(opened(SerialPort(port, baud=sources.baud, names=sources.names)))
            self._writer: FolderWriter = opened(FolderWriter(folder, self._kept))
            self._writer.update(
                camera=self._camera and self._camera.facts,
                warnings=self._camera.warnings if self._camera else [],
            )
            self._cleanup = stack.pop_all()
        self.monitor = watcher(settings, self._writer.origin_s, self._camera.fps if self._camera else 30)
        self._tallies = {source: _Tally() for source in (self._camera, *self._devices) if source}
        self._frames: queue.Queue[tuple[float, np.ndarray] | None] = queue.Queue(_QUEUED_FRAMES)

    @property
    def elapsed_s(self) -> float:
        return time.monotonic() - self._writer.origin_s

    @as_input_error()
    def mark(self, text: str, *, ago_s: float = 0.0) -> str:
        """Enter a cuff reading such as 120/80 or, with any other text, begin a phase of that name."""
        if cuff := typed_cuff(text):
            self._writer.add_event(time.monotonic() - ago_s, sbp_mmhg=cuff.sbp_mmhg, dbp_mmhg=cuff.dbp_mmhg)
            return f"Cuff {cuff.sbp_mmhg:g}/{cuff.dbp_mmhg:g} saved."
        if not text.strip() or (text.strip()[0].isdigit() and "/" in text):
            raise InputError("Type a phase's name, or a cuff reading such as 120/80.")
        self._writer.add_event(time.monotonic() - ago_s, phase=text.strip())
        return f"Phase {text.strip()} begins."

    def status(self) -> dict[str, Any]:
        streams = [
            {
                "name": getattr(source, "name", "camera"),
                "samples": tally.count,
                "rate_hz": tally.rate_hz,
                "faults": getattr(source, "faults", {"dropped frames": self._dropped}),
            }
            for source, tally in self._tallies.items()
        ]
        return {"elapsed_s": self.elapsed_s, "streams": streams} | self.monitor.status()

    def _warnings(self) -> list[str]:
        warnings = list(self._camera.warnings) if self._camera else []
        for stream in self.status()["streams"]:
            warnings += [f"{stream['name']}: {count} {fault}." for fault, count in stream["faults"].items() if count]
        if self._camera and 0 < (fps := self._tallies[self._camera].rate_hz or 0) < 0.9 * self._camera.fps:
            warnings.append(
                f"The camera achieved {fps:.1f} fps of the {self._camera.fps:g} it claims. Add light; the "
                "frames carry their true times."
            )
        return warnings + self._mishaps + self._failures

    def _guarded(self, job: Callable[[], None], *, vital: bool = True) -> threading.Thread:
        def run() -> None:
            try:
                job()
            except Exception as error:  # whatever ends a thread must reach the user
                full = f"Cannot write to {self._writer.folder}: {error}. Free some room."
                known = isinstance(error, InputError | CameraError)
                message = str(error) if known else full if isinstance(error, OSError) else repr(error)
                if vital:
                    self._failures.append(message)
                    self.stopped.set()
                else:
                    self._mishaps.append(f"The live display stopped; the recording went on. {message}")

        thread = threading.Thread(target=run, daemon=True)
        thread.start()
        return thread

    def _read_device(self, device: Device) -> None:
        while not self.stopped.is_set():
            if chunk := device.read():
                self._writer.add_samples(device, chunk)
                self._tallies[device].add(len(chunk.values), chunk.host_s[-1])
                self.monitor.add_samples(device, chunk)

    def _capture(self, camera: Webcam | FileCamera, last: bool) -> None:
        for host_s, rgb in camera:
            if self.stopped.is_set():
                return
            self._tallies[camera].add(1, host_s)
            try:
                self._frames.put_nowait((max(host_s - self._writer.origin_s, 0), rgb))
            except queue.Full:
                self._dropped += 1
        if last:
            self.stopped.set()

    def _store_frames(self, fps: float) -> None:
        follower, homes = RegionFollower(self._settings.regions), dict[str, Rect]()
        with VideoWriter(self._writer.folder / VIDEO, fps=fps, live=True) as video:
            while item := self._frames.get():
                frame = Frame.from_rgb(rgb := item[1], item[0])
                for region in self._settings.regions:
                    region.check_inside(frame.width, frame.height)
                self.monitor.add_frame(frame)
                video.write(
                    self._regions_alone(frame, rgb, follower, homes) if self._sources.regions_only else rgb,
                    frame.time_s,
                )

    def _regions_alone(
        self, frame: Frame, rgb: np.ndarray, follower: RegionFollower, homes: dict[str, Rect]
    ) -> np.ndarray:
        """Black, but for each region's skin, drawn where the region first was."""
        kept = np.zeros_like(rgb)
        for name, place in follower.locate(frame).items():
            if name not in homes:
                homes[name] = place.rect
                self._writer.update(
                    settings=self._kept
                    | {"roi": [f"{r.name}={homes[r.name]}" for r in self._settings.regions if r.name in homes]}
                )
            kept[homes[name].slices] = frame.patch_rgb(place.rect)
        return kept

    def run(self, seconds: float | None = None, tick: Callable[["Session"], None] | None = None) -> dict[str, Any]:
        """Record until `seconds` pass, `stopped` is set, Ctrl-C is pressed, or a device or the disk fails."""
        camera = self._camera
        readers = [self._guarded(partial(self._read_device, device)) for device in self._devices]
        if camera:
            storing = self._guarded(partial(self._store_frames, camera.fps))
            readers.append(self._guarded(partial(self._capture, camera, not (seconds and self._devices))))
        helpers = [
            self._guarded(partial(self.monitor.run, self.stopped), vital=False),
            self._guarded(self._keep_syncing),
        ]
        try:
            while not self.stopped.wait(_TICK_S) and self.elapsed_s < (seconds or math.inf):
                if tick:
                    tick(self)
        except KeyboardInterrupt:
            pass
        finally:
            self.stopped.set()
            for thread in readers + helpers:
                thread.join(15)
            while camera and storing.is_alive():
                with contextlib.suppress(queue.Full):
                    self._frames.put(None, timeout=0.2)
                storing.join(0.2)
            silent = [s["name"] for s in self.status()["streams"] if not s["samples"]]
            self._failures += [
                f"No samples came from {name}. Check the device." for name in silent if not self._failures
            ]
            with contextlib.suppress(InputError):  # on a full disk, the manifest from the start still stands
                self._writer.update(warnings=self._warnings(), achieved=self.status()["streams"], finished=True)
            self._cleanup.close()
        if self._failures:
            raise InputError(f"{self._failures[0]} What was recorded is saved in {self._writer.folder}.")
        return self.status() | {"warnings": self._warnings()}

    def _keep_syncing(self) -> None:
        while not self.stopped.wait(0.25):
            self._writer.sync()


def _check(sources: Sources, settings: Settings) -> None:
    if sources.camera is None and not (sources.serial or sources.daq or sources.lsl):
        raise InputError(
            "Give at least one of --camera, --serial, --daq and --lsl. `pulselag devices` lists what is attached."
        )
    if sources.regions_only and any(region.name == "face" and region.rect is None for region in settings.regions):
        raise InputError("--regions-only would still save the face. Give --roi forehead, --roi neck or rectangles.")
    if not (0 < sources.fps <= 1000 and abs(sources.latency_ms) < 5000):
        raise InputError("--fps must lie between 0 and 1000, and --latency-ms under 5000.")
