"""`python -m tests.ended_recording ENDING SECONDS OPTIONS...` runs `pulselag record` in simulated time, and ends it.

ENDING is the name of a signal, or "full disk". The word BOARD among the options stands for a simulated Arduino.
"""

import os
import resource
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from pulselag.cli import console, main
from tests.boards import plug_in_boards
from tests.simulation import simulate_time


def record_until(ending, seconds, *options, typed=b""):
    """Run this module in a new process, with `typed` already waiting in the pipe that is its standard input."""
    keys, keyboard = os.pipe()
    os.write(keyboard, typed)
    os.close(keyboard)
    command = [sys.executable, "-m", __name__, ending, str(seconds), *options]
    with os.fdopen(keys) as stdin:
        return subprocess.run(
            command, cwd=Path(__file__).parents[1], stdin=stdin, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        )


def _record(ending, seconds, *options):
    monkeypatch = pytest.MonkeyPatch()
    board = plug_in_boards(monkeypatch, simulate_time(monkeypatch))("ours", 30)
    tick = console.Console.__call__

    def tick_and_end(self, session):
        tick(self, session)
        if session.elapsed_s < float(seconds):
            return
        if ending == "full disk":
            resource.setrlimit(resource.RLIMIT_FSIZE, (1, 1))  # from now on, no file may grow
        else:
            signal.raise_signal(signal.Signals[ending])

    monkeypatch.setattr(console.Console, "__call__", tick_and_end)
    # A background job, or one under nohup, inherits these signals as ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)
    sys.argv = ["pulselag", "record", *(board.port if word == "BOARD" else word for word in options)]
    main()


if __name__ == "__main__":
    _record(*sys.argv[1:])
