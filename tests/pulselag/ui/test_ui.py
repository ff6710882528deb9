import http.client
import json
import os
import shlex
import shutil
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import pipeline
from pipeline.analysis.edits import Edits
from pipeline.analysis.job import Job
from tests.clips import clip
from tests.helpers import interval, read_json, run

SAMPLES = Path(__file__).parents[3] / "samples"
MARKUP = "<img src=x onerror=alert(1)>"
expect.set_options(timeout=60_000)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (inside := tmp_path / "inside").mkdir()
    monkeypatch.chdir(inside)
    shutil.copy(SAMPLES / "ecg_bcg_ppg.csv", "rig.csv")
    return inside


def screenshot(page, name):
    """Set PULSELAG_SCREENSHOTS to a folder to look at the page at laptop and phone widths."""
    for width in (390, 1280):
        page.set_viewport_size({"width": width, "height": 900})
        page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")
        if shots := os.environ.get("PULSELAG_SCREENSHOTS"):
            page.wait_for_timeout(500)
            page.screenshot(path=Path(shots) / f"{name}-{width}.png", full_page=True)
    page.wait_for_timeout(400)


def drag(page, locator, start, end):
    locator.evaluate("e => e.scrollIntoView({block: 'center'})")
    box = locator.bounding_box()
    for step, (x, y) in ((page.mouse.down, start), (page.mouse.up, end)):
        page.mouse.move(box["x"] + x * box["width"], box["y"] + y * box["height"], steps=3)
        step()


def test_draw_analyze_delete_reload(folder, page):
    clip(folder / "a.mkv", seconds=14, pulse_depth=0.01)
    with pipeline.serve(["a.mkv"]) as server:
        page.goto(server.url)
        page.wait_for_function("() => document.getElementById('frame').naturalWidth > 0")
        page.fill("#scrub", "7")
        page.click("#make-map")
        expect(page.locator("#map")).to_be_visible()
        for left in (0.06, 0.56):
            drag(page, page.locator("#frame"), (left, 0.15), (left + 0.37, 0.85))
        page.locator("#regions input").first.fill(MARKUP)
        page.click("#analyze")
        expect(page.locator("#headlines")).to_contain_text(f"PTT, {MARKUP} to site2")
        beats = pd.read_csv("a-pulselag/beats.csv")
        page.click("[data-tool=delete]")
        first = page.locator("#plots .plot").first
        start_s, end_s = first.evaluate("plot => plot.layout.xaxis.range")
        spot = (beats[f"{MARKUP}_slope_s"][5] - start_s) / (end_s - start_s), 0.5
        drag(page, first.locator(".nsewdrag"), spot, spot)
        expect(page.locator("#undo")).to_have_text("Undo (1)")
        page.reload()
        expect(page.locator("#undo")).to_have_text("Undo (1)")
        screenshot(page, "review")
        command, shown = page.inner_text("#command"), page.inner_text("#headlines")
        page.click("[data-tab=magnify]")
        page.click("#make-magnified")
        page.wait_for_function("() => document.getElementById('magnified').videoWidth === 512")
    run(*shlex.split(command)[1:])
    summary = read_json(folder / "a-pulselag/summary.json")
    assert (
        summary["channels"][MARKUP]["beats"] == len(beats) - 1 and f"{interval(summary, 'ptt')['ms']:.1f} ms" in shown
    )
    with pipeline.serve(["a.mkv"]) as server:
        page.goto(server.url)
        page.click("#undo:has-text('(1)')")
        expect(page.locator("#undo")).to_be_disabled()
    assert len(pd.read_csv("a-pulselag/beats.csv")) == len(beats)


def test_denoisers_excluding_and_a_live_capture(folder, page):
    _, scene = clip(folder / "a.mkv", seconds=40, pulse_depth=0.01)
    with pipeline.serve() as server:
        page.goto(server.url)
        page.select_option("#files", "rig.csv")
        page.click("#open")
        page.click("#analyze")
        page.click("[data-tool=exclude]")
        expect(page.locator("#hint")).to_contain_text("leave it out")
        drag(page, page.locator("#plots .nsewdrag").first, (0.3, 0.5), (0.5, 0.5))
        expect(page.locator("#plots")).to_contain_text("excluded")
        page.click("[data-tab=denoise]")
        page.select_option("#method", "emd")
        page.click("#make-denoised")
        expect(page.locator("#denoise-plots .js-plotly-plot")).to_have_count(4)
        screenshot(page, "denoise")
        page.click("[data-tab=live]")
        page.fill("[name=camera]", "a.mkv")
        page.fill("[name=roi]", " ".join(scene.roi))
        page.click("#start")
        page.fill("#mark", "121/79")
        page.press("#mark", "Enter")
        expect(page.locator("#live-line")).to_contain_text("PTT")
        expect(page.locator("#live-boxes .box")).to_have_count(2)
        screenshot(page, "live")
        page.click("#stop")
        expect(page.locator("#live-line")).to_contain_text("Saved as")
        page.goto("about:blank")
    assert pipeline.analyze(next(folder.glob("recording-*"))).recording.cuffs[0][1:] == (121, 79)


def test_requests_that_are_refused(folder):
    shutil.copy("rig.csv", "../outside.csv")
    Path("link.csv").symlink_to("../outside.csv")
    with pipeline.serve(["rig.csv"]) as server:
        url = urlsplit(server.url)

        def status(path, body=None, query=url.query, **headers):
            connection = http.client.HTTPConnection(url.netloc)
            headers["Content-Type"] = "application/json"
            connection.request("POST" if body else "GET", f"{path}?{query}", body and json.dumps(body), headers)
            with connection.getresponse() as response:
                return response.status

        assert url.hostname == "127.0.0.1" and status("/") == status("/api/open", {"paths": ["rig.csv"]}) == 200
        for path in ("/", "/api/state", "/assets/ui.css"):
            assert status(path, query="") == status(path, query="token=wrong") == 403
            assert status(path, Origin="http://example.test") == status(path, Host="example.test") == 403
        for outside in ("../outside.csv", "link.csv", str(folder.parent / "outside.csv")):
            assert status("/api/open", {"paths": [outside]}) == status("/api/live/start", {"camera": outside}) == 403
            assert status("/api/analyze", {"options": f"--profile {outside}"}) == 403
            assert status("/api/live/start", {"serial": outside}) == 403
        assert status("/assets/..%2Fserver.py") == 404 and status("/api/edit", {"action": "delete"}) == 400


def test_cancelling_leaves_no_result(folder):
    from pulselag.ui.routes import Workbench

    _, scene = clip(folder / "a.mkv")
    review = Workbench([folder / "a.mkv"], pipeline.Settings(), None).review
    review.analyze(pipeline.Settings(roi=scene.roi))
    review.close()
    assert review.task["error"] == "Cancelled." and not (review.out / "summary.json").exists()


@pytest.mark.parametrize("channel", ["ecg", "bcg", "finger"])
def test_adding_or_moving_back_restores_a_deleted_beat(folder, channel):
    job = Job([folder / "rig.csv"], pipeline.Settings(), folder / "out")
    whole = job.result()
    at_s = whole.channels[channel].beats.times_s[6]

    def after(*edits):
        job.edits.edits = [
            dict(zip(("action", "time_s", "to_s"), edit, strict=False), channel=channel) for edit in edits
        ]
        return job.result()

    deleted = after(("delete", at_s + 0.05))
    assert len(deleted.channels[channel].beats) == len(whole.channels[channel].beats) - 1
    assert deleted.heart_rate_bpm == pytest.approx(whole.heart_rate_bpm, abs=0.5)
    for edits in (
        [("delete", at_s), ("add", at_s + 0.03)],
        [("move", at_s, at_s + 0.3), ("move", at_s + 0.3, at_s)],
    ):
        restored = after(*edits)
        assert [i.ms for i in restored.intervals[:1]] == pytest.approx([i.ms for i in whole.intervals[:1]], abs=0.2)
        assert restored.channels[channel].beats.times_s == pytest.approx(
            whole.channels[channel].beats.times_s, abs=0.002
        )
        assert np.array_equal(restored.channels[channel].beats.follows, whole.channels[channel].beats.follows)


def test_edits_of_format_1_still_apply_and_only_to_their_input(folder):
    Path("out").mkdir()
    saved = read_json(Path(__file__).parents[2] / "fixtures/edits_1.json")
    Path("out/edits.json").write_text(json.dumps(saved))
    assert "other inputs" in pipeline.analyze("rig.csv", out="out").warnings[0]
    saved["inputs"] = Edits.load(Path(), [Path("rig.csv")]).inputs
    Path("out/edits.json").write_text(json.dumps(saved))
    analysis = pipeline.analyze("rig.csv", out="out")
    assert analysis.summary()["channels"]["ecg"]["edits"] == 4 and not analysis.beats.time_s.between(10, 12).any()


def test_names_stay_text_in_the_report_and_the_tables(folder, page):
    table = pd.read_csv("rig.csv").rename(columns={"ecg": MARKUP, "finger": "=1+1"})
    table.to_csv(f"{MARKUP}.csv", index=False)
    run("analyze", f"{MARKUP}.csv", "--channel", f"{MARKUP}=ecg", "--channel", "=1+1=ppg", "--out", "out")
    page.goto((folder / "out/report.html").as_uri())
    page.wait_for_selector("body[data-ready]")
    assert page.inner_text("h1") == f"{MARKUP}.csv" and page.locator("img").count() == 0
    assert page.locator(".js-plotly-plot").count() == page.locator(".plot").count() > 5
    screenshot(page, "report")
    assert page.pdf().startswith(b"%PDF")
    for name in ("beats.csv", "waveforms.csv"):
        columns = pd.read_csv(folder / "out" / name).columns
        assert columns.str.startswith("'=1+1").any() and not columns.str.startswith("=").any()
