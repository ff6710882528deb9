"""A running analysis of the last seconds of a recording. It may fall behind and skip; the recording never waits."""

import contextlib
import itertools
import queue
import threading
import time
from collections import deque
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import evm
from camera import Frame
from camera.coding import Coding
from camera.follower import Placement
from evm.magnification import DEFAULT_BAND_HZ
from evm.temporal import fitted_band
from pipeline.analysis.stages import Analysis, analyze_recording
from pipeline.recording import Recording
from pipeline.settings import Settings
from pipeline.sources.live.device import Chunk, Device
from pipeline.sources.live.folder import stream_signals
from pipeline.sources.sensors.choosing import file_channels
from pipeline.sources.sensors.file import SensorFile, distinct_names
from pipeline.sources.video.assembling import scanned_recording
from pipeline.sources.video.scan import Scanner

WINDOW_S = 12.0
_EVERY_S = 1.5


class Monitor:
    """`analysis` and `picture` are the latest results. `picture` is made only once `show_picture` is set."""

    def __init__(self, settings: Settings, origin_s: float, fps: float) -> None:
        self.analysis: Analysis | None = None
        self.picture: tuple[np.ndarray, dict[str, Placement]] | None = None
        self.show_picture = False
        self._settings, self._origin_s = settings, origin_s
        self._frames: queue.Queue[Frame] = queue.Queue(30)
        self._chunks: dict[Device, deque[Chunk]] = {}
        self._scanners: deque[tuple[float, Scanner]] = deque(maxlen=2)  # the older always holds a full window
        self._shown: deque[np.ndarray] = deque()
        self._magnified = evm.magnify(
            (self._shown.popleft() for _ in itertools.count()), fps, band=fitted_band(DEFAULT_BAND_HZ, fps)
        )

    def add_frame(self, frame: Frame) -> None:
        with contextlib.suppress(queue.Full):
            self._frames.put_nowait(frame)

    def add_samples(self, device: Device, chunk: Chunk) -> None:
        chunks = self._chunks.setdefault(device, deque())
        chunks.append(chunk)
        while chunks[0].host_s[-1] < chunk.host_s[-1] - WINDOW_S:
            chunks.popleft()

    def run(self, stopped: threading.Event) -> None:
        due_s = 0.0
        while not stopped.is_set():
            with contextlib.suppress(queue.Empty):
                self._scan(self._frames.get(timeout=0.1))
            if time.monotonic() > due_s:
                recording = self._recording()
                self.analysis = analyze_recording(recording, self._settings) if recording.channels else None
                due_s = time.monotonic() + _EVERY_S

    def _scan(self, frame: Frame) -> None:
        if not self._scanners or frame.time_s - self._scanners[-1][0] > WINDOW_S:
            self._scanners.append((frame.time_s, Scanner(self._settings.regions)))
        places = [scanner.add(frame) for _, scanner in self._scanners][0]  # noqa: RUF015 - every scanner must see it
        if self.show_picture:
            self._shown.append(frame.rgb())
            self.picture = next(self._magnified), places

    def _recording(self) -> Recording:
        recording = Recording([])
        if self._scanners:
            recording = scanned_recording(self._scanners[0][1], self._settings, Coding("rawvideo", 24))
        for device, chunks in list(self._chunks.items()):
            rows = np.vstack(
                [np.column_stack([c.host_s - self._origin_s, c.device_s, c.values]) for c in chunks.copy()]
            )
            if signals := stream_signals(rows, {"columns": device.columns, "exact": device.exact, "hint": device.hint}):
                recording.channels += file_channels(SensorFile("live", signals), Path(device.name), self._settings)[0]
        names = distinct_names([channel.name for channel in recording.channels])
        recording.channels = [replace(c, name=name) for c, name in zip(recording.channels, names, strict=True)]
        return recording

    def status(self) -> dict[str, Any]:
        analysis = self.analysis
        if analysis is None:
            return {"heart_rate_bpm": None, "intervals": [], "quality": {}}
        return {
            "heart_rate_bpm": analysis.heart_rate_bpm,
            "intervals": [i.summary() for i in analysis.intervals if i.name in ("ptt", "pat") and i.ms is not None],
            "quality": {
                name: float(f.beats.good.mean()) if len(f.beats) else 0.0 for name, f in analysis.channels.items()
            },
        }
