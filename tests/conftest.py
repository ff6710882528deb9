import copy
import gc
import hashlib
import os
import shutil
from dataclasses import replace
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # tests already run on every core

import pytest
from hypothesis import HealthCheck, settings

from benchmarks.data import DATA
from pipeline.sources import inputs
from tests.boards import plug_in_boards
from tests.helpers import HUNG_MS
from tests.simulation import simulate_time

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
gc.set_threshold(100_000)  # as the command line does, since the imports make a million objects that never die


def unavailable(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        unavailable(f"The public recordings are not in {DATA}; see docs/accuracy.md.")
    return DATA


@pytest.fixture
def beside_samples(tmp_path, monkeypatch):
    """Work in an empty folder with a copy of the samples."""
    shutil.copytree(Path(__file__).parents[1] / "samples", tmp_path / "samples")
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def videos_read():
    return {}


@pytest.fixture
def shared_videos(monkeypatch, videos_read):
    """A video is read once for each path and set of options, and later tests get a copy of its recording.

    This is for tests of what is done with a video's channels. A test of the reading itself must not use it.
    """
    read = inputs._read

    def read_once(source, options, progress):
        path = inputs.path_of(source)
        if not (inputs.is_video(path) and path.is_file()):
            return read(source, options, progress)
        for_video = replace(options, rate_hz=None, offset=(), distance_cm=None)
        key = str(path), hashlib.sha256(path.read_bytes()).digest(), repr(for_video)
        if key not in videos_read:
            videos_read[key] = read(source, options, progress)
        return copy.deepcopy(videos_read[key])

    monkeypatch.setattr(inputs, "_read", read_once)


@pytest.fixture
def clock(monkeypatch):
    """Live capture runs in simulated time, on this clock."""
    return simulate_time(monkeypatch)


@pytest.fixture
def plug_in(monkeypatch, clock):
    """A function that makes a simulated Arduino, given its protocol and how many seconds it prints."""
    return plug_in_boards(monkeypatch, clock)


@pytest.fixture
def page():
    """A headless Chromium page. Any console error but a refusal, any dialog, or a request to another host fails."""
    from playwright.sync_api import sync_playwright

    chromium = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
    if not chromium:
        unavailable("Chromium is not on PATH; install it or set CHROMIUM.")
    faults = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu", "--disable-quic"])
        tab = browser.new_page(viewport={"width": 1366, "height": 768})
        tab.set_default_timeout(HUNG_MS)
        tab.on(
            "console",
            lambda said: said.type == "error" and "status of 400" not in said.text and faults.append(said.text),
        )
        tab.on("pageerror", lambda error: faults.append(str(error)))
        tab.on("dialog", lambda dialog: (faults.append("dialog"), dialog.dismiss()))
        local = ("file:", "data:", "blob:", "http://127.0.0.1:")
        tab.on("request", lambda request: request.url.startswith(local) or faults.append(request.url))
        yield tab
        browser.close()
    assert faults == []
