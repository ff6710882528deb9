"""The commands that measure: demo and analyze."""

from pathlib import Path
from typing import Any

import click

import pulselag
from pulselag.cli.common import (
    EXIT_NOTHING_MEASURED,
    PATH,
    default_out,
    folder_option,
    progress_bar,
    say,
    settings_options,
)
from pulselag.cli.printing import print_summary


@click.command()
@folder_option("pulselag-demo")
@click.option("--delay-ms", type=float, default=60.0, show_default=True, help="The true transit time.")
@click.option("--crf", type=click.IntRange(0, 51), help="Compress with x264, to see what that does.")
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True, help="Another heart and noise.")
def demo(out: Path, delay_ms: float, crf: int | None, seed: int) -> None:
    """Measure a generated recording, beside the truth."""
    say("Generating a recording with a known answer, and measuring it ...")
    result = pulselag.demo(out, delay_ms=delay_ms, crf=crf, seed=seed)
    say(f"\n{'':34}{'truth':>8}{'measured':>10}")
    for row in result.comparisons:
        measured = "refused" if row.measured is None else f"{row.measured:z.1f}"
        bounds = f"  (95%: {row.ci95[0]:.1f} to {row.ci95[1]:.1f})" if row.ci95 else ""
        say(f"{row.label:34}{row.truth:8.1f}{measured:>10} {row.unit}{bounds}")
    if reason := result.video.reason or result.video.intervals[0].reason:
        say(f"\n{reason}")
    say(f"\nOpen {out / 'report.html'}")
    if result.video.reason:
        raise click.exceptions.Exit(EXIT_NOTHING_MEASURED)


@click.command()
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=PATH)
@settings_options
@click.option("--maps", is_flag=True, help="Also map the pulse's strength and arrival over the picture.")
@click.option("--out", type=PATH, help="Folder for the results.  [default: INPUT-pulselag]")
def analyze(inputs: tuple[Path, ...], out: Path | None, **options: Any) -> None:
    """Find the beats, heart rate and intervals in videos and sensor files.

    A video needs no options: hold your palm beside your face for a transit time.
    With --roi, give the region nearer the heart first.
    """
    out = out or default_out(inputs[0])
    with progress_bar("Measuring") as progress:
        analysis = pulselag.analyze(inputs, pulselag.Settings(**options), out=out, progress=progress)
    print_summary(analysis.summary())
    say(f"\nOpen {out / 'report.html'}")
    if analysis.reason:
        raise click.exceptions.Exit(EXIT_NOTHING_MEASURED)
