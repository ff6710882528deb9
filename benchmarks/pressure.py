"""Pressure on held-out people: calibrate on the others, then on a few readings of the person, and estimate."""

import argparse

import numpy as np
import pandas as pd

import calibration
from benchmarks.data import DATA
from calibration.models import FORMS
from calibration.table import tidy, windows


def all_people() -> pd.DataFrame:
    return pd.concat(map(pd.read_csv, sorted((DATA / "pressure").glob("*.csv"))), ignore_index=True)


def cuff_like(person: pd.DataFrame, phase: str) -> calibration.Cuff:
    """The median pressure of 30 s in the middle of a phase."""
    middle_s = person.time_s[person.phase == phase].median()
    near = person[(person.time_s - middle_s).abs() < 15]
    return calibration.Cuff(near.sbp_mmhg.median(), near.dbp_mmhg.median(), middle_s)


def scored(rows: pd.DataFrame, profile: calibration.Profile) -> pd.DataFrame:
    result = calibration.estimate(rows, profile).table
    added = {name: result[f"sbp_{name}_mmhg"].to_numpy() for name in ("est", "low", "high")}
    return tidy(rows)[["source", "subject", "phase", "time_s", "sbp_mmhg"]].assign(
        **added, repeated=profile.calibration_mmhg["sbp"]
    )


def mads(beats: pd.DataFrame) -> tuple[float, float]:
    points = windows(beats).dropna()
    return (points.est - points.sbp_mmhg).abs().mean(), (points.repeated - points.sbp_mmhg).abs().mean()


def held_out(table: pd.DataFrame, model: str | None = None) -> dict[str, pd.DataFrame]:
    parts: dict[str, list[pd.DataFrame]] = {}
    for subject, person in table.groupby("subject"):
        group = calibration.calibrate(table[table.subject != subject], model=model)
        rest = person.phase == "BL1"
        parts.setdefault("BL1 rows", []).append(scored(person[~rest], calibration.calibrate(person[rest], prior=group)))
        phases = ("BL1", "MA1", "PE1")
        for count in (1, 2, 3) if model is None else ():
            profile = calibration.calibrate(person, cuffs=[cuff_like(person, p) for p in phases[:count]], prior=group)
            parts.setdefault(f"cuffs in {', '.join(phases[:count])}", []).append(
                scored(person[~person.phase.isin(phases)], profile)
            )
    return {name: pd.concat(frames) for name, frames in parts.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--papers", action="store_true", help="also each of the papers' models")
    table = all_people()
    for name, beats in held_out(table).items():
        ours, repeated = mads(beats)
        covered = [
            100 * np.mean(part.sbp_mmhg.between(part.low, part.high))
            for part in (beats.dropna(), windows(beats).dropna())
        ]
        print(
            f"{name}: MAD {ours:.2f} against {repeated:.2f} mmHg, ratio {ours / repeated:.3f}; interval "
            f"covers {covered[0]:.1f}% of beats, {covered[1]:.1f}% of windows"
        )
    people = calibration.study(table).people.set_index(["subject", "interval", "pressure"]).r
    print(
        "r of finger PAT with SBP:",
        {s: round(float(people[s, "pat_finger_foot_ms", "sbp"]), 2) for s in ("s09", "s13", "s19")},
    )
    for model in FORMS if parser.parse_args().papers else ():
        try:
            found = calibration.validate(table, model=model).scores["person"]["sbp"]
            print(f"{model}: MAD {found['model']['mad_mmhg']} against {found['baseline']['mad_mmhg']} mmHg")
        except calibration.CalibrationError as error:
            print(f"{model}: {error}")


if __name__ == "__main__":
    main()
