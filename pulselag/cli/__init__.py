"""The `pulselag` command. It parses, calls and prints; the numerical stack loads only when a command runs."""

import atexit
import gc
import io
import sys
import traceback

import click

from pulselag.cli import live, magnify, measure, pressure, sensors, workbench
from pulselag.cli.common import Commands


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="pulselag")
def commands() -> None:
    """Measure the pulse with a camera: waveforms, heart rate and transit times.

    Exit codes: 0 done, 2 bad usage or unreadable input, 3 nothing measurable in the input.
    A research tool, not a medical device.
    """


for command in (
    measure.demo,
    measure.analyze,
    magnify.magnify,
    sensors.info,
    sensors.denoise,
    live.record,
    live.devices,
    live.compare,
    live.shutter,
    pressure.calibrate,
    pressure.estimate,
    pressure.validate,
    pressure.study,
    workbench.batch,
    workbench.ui,
):
    commands.add_command(command)


class _NoNumbaForSleepEcg:
    """An import hook. SleepECG would load numba for a spare back end, which takes longer than its C one's work."""

    def find_spec(self, name: str, *_: object) -> None:
        callers = (frame.f_globals.get("__name__") for frame, _ in traceback.walk_stack(sys._getframe()))
        if name == "numba" and "sleepecg.heartbeats" in callers:
            raise ModuleNotFoundError(name)


def main() -> None:
    # Imports make a million objects that never die. Searching them for cycles costs a fifth of a short run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    sys.meta_path.insert(0, _NoNumbaForSleepEcg())
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a name that the terminal cannot show must not end the run
    commands(prog_name="pulselag")
