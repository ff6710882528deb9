import os
import shutil
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # tests already run on every core

import pytest
from hypothesis import HealthCheck, settings

from benchmarks.data import DATA
from tests.boards import plug_in_boards
from tests.helpers import HUNG_MS
from tests.simulation import simulate_time

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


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
