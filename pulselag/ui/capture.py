"""A live recording started from the page."""

import re
import threading
from datetime import datetime
from pathlib import Path
from typing import Any

from pipeline.analysis.monitor import Monitor
from pipeline.errors import InputError
from pipeline.files import plain
from pipeline.settings import Settings
from pipeline.sources.live.session import Session
from pipeline.sources.live.wanted import Sources
from pulselag.live_text import site_text, status_line
from pulselag.option_text import option_words
from pulselag.report.plots import color, plot, wave
from pulselag.ui.reach import Forbidden, Reach
from pulselag.ui.review import shell_line

_PORT = re.compile(r"COM\d+|/dev/(tty[\w.-]+|cu\.[\w.-]+|rfcomm\d+|pts/\d+|serial/by-id/[\w.:-]+)")
_SHOWN_S = 10.0


class Capture:
    def __init__(self, form: dict[str, Any], parent: Path, reach: Reach) -> None:
        lists = {name: str(form.get(name, "")).split() for name in ("serial", "daq", "lsl", "roi")}
        if not all(map(_PORT.fullmatch, lists["serial"])):
            raise Forbidden("That is not a serial port.")
        camera = str(form.get("camera", "")).strip()
        settings = Settings(roi=lists.pop("roi"))
        source = camera if camera.isdecimal() else str(reach.path(camera)) if camera else None
        folder = parent / f"recording-{datetime.now():%Y%m%d-%H%M%S}"
        self.session = Session(
            Sources(camera=source, serial=lists["serial"], daq=lists["daq"], lsl=lists["lsl"]),
            settings,
            folder,
            Monitor,
        )
        self.session.monitor.show_picture = True
        words = [
            word
            for name, values in ({"camera": [camera] if camera else []} | lists).items()
            for value in values
            for word in (f"--{name}", value)
        ]
        self._facts = {
            "folder": reach.name(folder),
            "command": shell_line("record", *words, *option_words(settings)),
        }
        self._messages: list[str] = []
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _run(self) -> None:
        try:
            self._messages = self.session.run()["warnings"]
        except InputError as error:
            self._messages = [str(error)]

    @property
    def running(self) -> bool:
        return self._thread.is_alive()

    def stop(self) -> None:
        self.session.stopped.set()
        self._thread.join()

    def state(self) -> dict[str, Any]:
        monitor, boxes, plots = self.session.monitor, {}, []
        if monitor.picture:
            height, width = monitor.picture[0].shape[:2]
            boxes = {
                name: [100 * v / side for v, side in zip(place.rect, (width, height) * 2, strict=True)]
                for name, place in monitor.picture[1].items()
            }
        for index, (name, found) in enumerate(monitor.analysis.channels.items() if monitor.analysis else ()):
            if (trace := found.clean) is not None:
                view_s = trace.end_s - _SHOWN_S, trace.end_s
                plots.append(
                    plot(
                        name,
                        [wave(trace, "", color(index), max_samples=20_000)],
                        "Time (s)",
                        found.channel.unit,
                        x_range=view_s,
                    )
                )
        status = self.session.status()
        live = {
            "running": self.running,
            "line": status_line(status) if self.running else "",
            "sites": [f"{name}: {site_text(site)}" for name, site in status["sites"].items()],
            "messages": self._messages,
        }
        return plain(self._facts | live | {"has_picture": monitor.picture is not None, "boxes": boxes, "plots": plots})
