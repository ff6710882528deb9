"""`batch` on 40 sensor files of 10 minutes: two workers against one, start-up included."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.measuring import best_seconds
from pipeline.simulate.heart import Heart
from pipeline.simulate.sensors import Body, rig_table


def _run(folder: Path, workers: int) -> None:
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "pulselag", "batch", str(folder), "--workers", str(workers), "--out", out]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


def main() -> None:
    text = rig_table(Body(Heart.beating(600)), 600, 500).round(4).to_csv(index=False)
    with tempfile.TemporaryDirectory() as name:
        for number in range(40):
            (Path(name) / f"{number}.csv").write_text(text)
        seconds = best_seconds({str(n): partial(_run, Path(name), n) for n in (1, 2)}, repeats=1)
    print(f"one worker takes {seconds['1']:.0f} s; two are {seconds['1'] / seconds['2']:.2f} times as fast")


if __name__ == "__main__":
    main()
