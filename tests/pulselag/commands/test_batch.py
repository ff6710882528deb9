import contextlib
import subprocess
import sys
import time
from pathlib import Path

import distributed
import pandas as pd
import psutil
import pytest

import pipeline
from pipeline.simulate.heart import Heart
from pipeline.simulate.sensors import Body, rig_table
from pulselag.commands.batch import running
from tests.helpers import run

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recordings")
    for n in range(37):
        rig_table(Body(Heart.beating(10, bpm=60 + n, seed=n), 200.0 + n), 10, 200).round(4).to_csv(
            folder / f"r{n:02}.csv", index=False
        )
    for name, content in (("=1+1.csv", b""), (f"{MARKUP}.mp4", b"no video"), ("cut.edf", b"0   ")):
        (folder / name).write_bytes(content)
    return folder


def check(recordings, out):
    results = pd.read_csv(out / "results.csv").set_index("input")
    assert results.status.value_counts().to_dict() == {"ok": 37, "error": 3}
    assert "empty" in results.reason["'=1+1.csv"] and MARKUP not in (out / "index.html").read_text()
    for name, row in results[results.status == "ok"].iterrows():
        alone = pipeline.analyze(recordings / name)
        assert (row.heart_rate_bpm, row.pat_finger_foot_ms) == (alone.heart_rate_bpm, alone.intervals[0].ms)


@pytest.mark.slow
def test_a_local_cluster_survives_a_killed_worker_and_a_second_run_skips(recordings, tmp_path):
    earlier = set(psutil.Process().children())
    killed = []

    def kill_one_worker_midway(done, _):
        if done == 8:
            started = set(psutil.Process().children()) - earlier
            killed.append(next(child for child in started if "spawn_main" in " ".join(child.cmdline())))
            killed[0].kill()

    pipeline.run_batch(recordings, tmp_path, workers=2, progress=kill_one_worker_midway)
    assert len(killed) == 1
    check(recordings, tmp_path)
    (recordings / "r05.csv").touch()
    command = [sys.executable, "-m", "pipeline", "batch", recordings, "--workers", "2", "--out", tmp_path]
    assert "36 skipped" in subprocess.run(command, capture_output=True, text=True, check=True).stdout


@pytest.mark.slow
def test_a_scheduler_and_workers_started_separately(recordings, tmp_path):
    address_file, dask = tmp_path / "scheduler.json", [sys.executable, "-m", "dask"]
    loopback = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        address_file,
    ]
    with contextlib.ExitStack() as stack:
        commands = [["scheduler", "--port", "0"], *[["worker", "--no-nanny", "--nthreads", "1"]] * 2]
        processes = [
            stack.enter_context(subprocess.Popen([*dask, *words, *loopback], stderr=subprocess.DEVNULL))
            for words in commands
        ]
        for process in processes:
            stack.callback(process.kill)
        while not (address_file.exists() and address_file.read_text().endswith("}")):
            assert processes[0].poll() is None
            time.sleep(0.1)
        address = pd.read_json(address_file, typ="series").address

        def progress(done, _):
            if done == 10:
                processes[1].kill()

        pipeline.run_batch(recordings, tmp_path / "out", scheduler=address, progress=progress)
    check(recordings, tmp_path / "out")


def test_a_manifest_gives_tables_for_study_and_validate(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = ["Study 7;;;;", "input;subject;phase;rate;options", "rest.csv;x;y;;--nonsense"]
    for phase, sbp in (("rest", 110), ("cold", 150), ("mental", 130)):
        table = rig_table(Body(Heart.beating(30), 350.0 - sbp), 30, 200)
        table.assign(abp=sbp - 40 + 40 * table.finger).drop(columns="time_s").to_csv(f"{phase}.csv", index=False)
        lines.append(f"{phase}.csv;=1+1;{phase};200;--channel ecg=ecg --channel finger=ppg --channel abp=abp")
    Path("manifest.csv").write_text("\n".join(lines), encoding="utf-16")
    assert "--nonsense is not an option" in run("batch", "manifest.csv", "--workers", 1, "--out", "out")
    result = pipeline.study("out/beats.csv", out="study")
    assert set(result.people.subject) == {"=1+1"} and result.people.r.min() < -0.99
    assert set(pd.read_csv("study/people.csv").subject) == {"'=1+1"}
    assert pipeline.validate("out/beats.csv", model="linear").scores["phase"]["sbp"]["model"]["mad_mmhg"] < 3


def test_a_batch_whose_workers_have_all_gone_stops(recordings, tmp_path, monkeypatch):
    monkeypatch.setattr(running, "_WORKERS_S", 2)
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0", "processes": False}

    def remove_the_workers(*_):
        cluster.scale(0)
        while cluster.workers:  # scaling only begins their removal
            time.sleep(0.05)

    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster,
        pytest.raises(pipeline.InputError, match="gone for 2 s"),
    ):
        pipeline.run_batch(recordings, tmp_path, scheduler=cluster.scheduler_address, progress=remove_the_workers)
