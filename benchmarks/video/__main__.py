"""Score the video path on real and realistic recordings. A third of each set is kept aside for the final figures."""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd

from benchmarks.video.cases import SETS, Case, Row


def _scored(case: Case, folder: Path) -> list[Row]:
    return [{"set": case.set_name, "case": case.name} | row for row in case.score(folder)]


def _line(rows: pd.DataFrame) -> str:
    given, errors_bpm = rows.bpm.notna(), (rows.bpm - rows.true_bpm).abs()
    parts = [f"{given.sum()} of {len(rows)} get a rate"]
    if rows.true_bpm.notna().any():
        parts += [f"within {limit} bpm {(errors_bpm <= limit).sum()}" for limit in (2, 3, 5)]
    if rows.true_cause.notna().any():
        parts.append(f"cause right {rows.true_cause.eq(True).sum()} of {rows.true_cause.count()}")
    if len(timed := rows.dropna(subset="error_ms")):
        errors_ms = timed.error_ms.abs()
        parts += [
            f"PTT {len(timed)}: error median {errors_ms.median():.1f}, largest {errors_ms.max():.1f} ms",
            f"baseline's median {timed.baseline_error_ms.abs().median():.1f}",
            f"margin median {timed.margin_ms.median():.1f}, covers {(errors_ms <= timed.margin_ms).sum()}",
        ]
    return "; ".join(parts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", nargs="+", default=list(SETS), choices=list(SETS))
    parser.add_argument("--part", default="design", choices=("design", "aside", "all"))
    parser.add_argument("--draw", type=int, default=0, help="another number gives new scenes and clips with no pulse")
    parser.add_argument("--clips", type=Path, help="keep the generated clips here, for the next run")
    parser.add_argument("--csv", help="save every case's result here")
    options = parser.parse_args()
    cases = [
        case
        for name in options.sets
        for index, case in enumerate(SETS[name](options.draw))
        if options.part in ("all", "aside" if index % 3 == 2 else "design")
    ]
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor() as pool:
        (folder := options.clips or Path(scratch)).mkdir(exist_ok=True)
        table = pd.DataFrame([row for rows in pool.map(_scored, cases, [folder] * len(cases)) for row in rows])
    needed = ["true_bpm", "true_cause", "error_ms", "baseline_error_ms"]
    table = table.assign(**{name: float("nan") for name in needed if name not in table}).astype({"bpm": float})
    if options.csv:
        table.to_csv(options.csv, index=False)
    for name, rows in table.groupby("set", sort=False):
        print(f"{name}: {_line(rows)}")


if __name__ == "__main__":
    main()
