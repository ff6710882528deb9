"""The commands for one sensor file: info and denoise."""

from pathlib import Path
from typing import Any

import click

import pulselag
from pipeline.options import DENOISE_METHODS
from pulselag.cli.common import PATH, default_out, reading_options, save_listing, say
from pulselag.cli.printing import print_table, print_warnings


@click.command()
@click.argument("file", type=PATH)
@reading_options
@click.option("--out", type=PATH, help="Also save the listing as JSON.")
def info(file: Path, out: Path | None, **options: Any) -> None:
    """List what a file holds and how it was understood."""
    facts = pulselag.describe(file, pulselag.Settings(**options))
    say("; ".join([facts["format"], *facts["notes"]]))
    if facts["start"]:
        say(f"Starts {facts['start']}")
    print_table(facts["signals"])
    print_warnings(facts["warnings"])
    save_listing(out, facts, file)


@click.command()
@click.argument("file", type=PATH)
@click.option("--method", type=click.Choice(DENOISE_METHODS), default="auto", show_default=True)
@click.option("--reference", metavar="NAME", help="The signal that holds only the noise, for --method subband.")
@click.option(
    "--seed", type=click.IntRange(min=0), default=0, show_default=True, help="For EEMD's and NEMD's added noise."
)
@reading_options
@click.option("--out", type=PATH, help="The cleaned CSV.  [default: FILE-pulselag.csv]")
def denoise(file: Path, out: Path | None, method: str, reference: str | None, seed: int, **options: Any) -> None:
    """Clean the ECG, BCG and pulse columns of a file."""
    out = out or default_out(file, ".csv")
    result = pulselag.denoise(
        file, pulselag.Settings(**options), method=method, reference=reference, seed=seed, out=out
    )
    for note in result.notes:
        say(note)
    print_table(result.channels)
    print_warnings(result.warnings)
    say(f"Wrote {out}")
