"""The page's requests. Each one parses, calls and answers."""

import threading
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import cv2
import flask
import numpy as np
from flask import Response, request

from camera import VideoReader
from pipeline.errors import InputError, as_input_error
from pipeline.files import plain
from pipeline.settings import Settings
from pipeline.sources.inputs import recordings_in
from pulselag.option_text import with_options
from pulselag.report.page import Picture, asset, plotly_path
from pulselag.ui.capture import Capture
from pulselag.ui.denoising import denoising_plots
from pulselag.ui.reach import Reach
from pulselag.ui.review import Review

_MAX_LISTED, _FRAME_SIDE_PX = 500, 1280
_SHARED_ASSETS = {"plots.js": "text/javascript", "page.css": "text/css"}
routes = flask.Blueprint("page", __name__)


class Workbench:
    """What the page has open. `out` serves the inputs given at the start; others get a folder inside it."""

    def __init__(self, inputs: Sequence[Path], settings: Settings, out: Path | None) -> None:
        self.reach = Reach(Path.cwd(), [*inputs, *([Path(settings.profile)] if settings.profile else [])])
        self.inputs, self.out = [path.resolve() for path in inputs], out and out.resolve()
        self.review: Review | None = None
        self.capture: Capture | None = None
        self.lock = threading.Lock()
        if inputs:
            self.open(self.inputs, settings)

    def open(self, paths: list[Path], settings: Settings) -> None:
        out = (
            self.out
            if self.out and paths == self.inputs
            else (self.out or self.reach.folder) / f"{paths[0].stem}-pulselag"
        )
        with self.lock:
            older, self.review = self.review, Review(paths, settings, out, self.reach)
        if older:
            older.close()

    def close(self) -> None:
        if self.capture:
            self.capture.stop()
        if self.review:
            self.review.close()


def _bench() -> Workbench:
    return flask.current_app.config["WORKBENCH"]


def _review() -> Review:
    if (review := _bench().review) is None:
        raise InputError("Open a recording first.")
    return review


def _capture() -> Capture:
    if (capture := _bench().capture) is None:
        raise InputError("Start a capture first.")
    return capture


def _form() -> dict[str, Any]:
    if not isinstance(content := request.get_json(), dict):
        raise InputError("The request must be a JSON object.")
    return content


def _texts(name: str) -> list[str]:
    if not isinstance(items := _form().get(name, []), list):
        raise InputError(f"{name} must be a list.")
    return [str(item) for item in items]


def _settings() -> Settings:
    settings = with_options(Settings(), str(_form().get("options", "")))
    return replace(settings, roi=(*_texts("roi"), *settings.roi))


def _seconds(name: str) -> float:
    return float(np.clip(np.nan_to_num(request.args.get(name, 0.0, float)), -1e6, 1e6))


def _jpeg(rgb: np.ndarray) -> Response:
    if (scale := _FRAME_SIDE_PX / max(rgb.shape)) < 1:
        rgb = cv2.resize(rgb, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    return Response(Picture(rgb, "").encoded(".jpg"), mimetype="image/jpeg")


@routes.get("/")
def index() -> str:
    return flask.render_template("index.html", token=flask.current_app.config["TOKEN"])


@routes.get("/assets/<name>")
def assets(name: str) -> Response:
    if name in _SHARED_ASSETS:
        return Response(asset(name), mimetype=_SHARED_ASSETS[name])
    kind = "text/css" if name.endswith(".css") else "text/javascript"
    if name == "plotly.js":
        return flask.send_file(plotly_path(), kind)
    return flask.send_from_directory(Path(__file__).with_name("static"), name, mimetype=kind)


@routes.get("/api/files")
def files() -> list[str]:
    bench = _bench()
    found = [*bench.inputs, *islice(recordings_in(bench.reach.folder, depth=2), _MAX_LISTED)]
    return list(dict.fromkeys(bench.reach.name(path) for path in found))


@routes.get("/api/state")
def state() -> dict[str, Any]:
    bench = _bench()
    return {"review": bench.review and bench.review.state(), "capturing": bench.capture is not None}


@routes.post("/api/open")
def open_inputs() -> dict[str, Any]:
    if not (paths := [_bench().reach.path(text) for text in _texts("paths")]):
        raise InputError("Choose a recording.")
    _bench().open(paths, Settings())
    return state()


@routes.post("/api/<any(analyze,map,magnify,cancel,edit,undo):action>")
def act(action: str) -> dict[str, Any]:
    review = _review()
    {
        "analyze": lambda: review.analyze(_settings()),
        "map": lambda: review.map_pulse(_settings()),
        "magnify": lambda: review.magnify(str(_form().get("preset"))),
        "cancel": review.cancel,
        "edit": lambda: review.edit(_form() or {"action": None}),
        "undo": lambda: review.edit(None),
    }[action]()
    return state()


@routes.get("/api/result")
def result() -> dict[str, Any]:
    return {"result": _review().result()}


@routes.get("/api/frame")
@as_input_error()
def frame() -> Response:
    with VideoReader(_review().video or flask.abort(404)) as video:
        return _jpeg(video.frame_at(_seconds("time_s")).rgb())


@routes.get("/api/map")
def pulse_map() -> Response:
    return Response(_review().map_png or flask.abort(404), mimetype="image/png")


@routes.get("/api/<any(magnified,report):name>")
def saved(name: str) -> Response:
    review = _review()
    if name == "report":
        review.wait_for_saving()
    path = review.magnified if name == "magnified" else review.out / "report.html"
    if path.is_symlink() or not path.is_file():
        flask.abort(404)
    return flask.send_file(path, as_attachment=name == "report")


@routes.get("/api/denoise")
def denoise() -> dict[str, Any]:
    analysis = _review().analysis
    if analysis is None or (found := analysis.channels.get(request.args.get("channel", ""))) is None:
        raise InputError("Analyze a recording with an ECG first.")
    return {"plots": plain(denoising_plots(found.channel, request.args.get("method", ""), _seconds("from_s")))}


@routes.post("/api/live/start")
def start_capture() -> dict[str, Any]:
    bench = _bench()
    with bench.lock:
        if bench.capture and bench.capture.running:
            raise InputError("A capture is running. Stop it first.")
        bench.capture = Capture(_form(), bench.reach.folder, bench.reach)
    return live()


@routes.post("/api/live/stop")
def stop_capture() -> dict[str, Any]:
    _capture().stop()
    return live()


@routes.post("/api/live/mark")
def mark() -> dict[str, Any]:
    if not _capture().running:
        raise InputError("The capture has ended.")
    return {"message": _capture().session.mark(str(_form().get("text", "")))}


@routes.get("/api/live")
def live() -> dict[str, Any]:
    return _capture().state()


@routes.get("/api/live/frame")
def live_frame() -> Response:
    return _jpeg((_capture().session.monitor.picture or flask.abort(404))[0])
