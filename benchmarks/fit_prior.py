"""Fit the group prior that ships, calibration/prior.json, on the public pressure recordings."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import calibration
import pulselag
from benchmarks.data import DATA
from calibration import rigs
from calibration.readings import Cuff, gather
from calibration.table import OCCASION, PRESSURES, tidy
from pipeline.files import write_json

_USEFUL_RATIO = 0.97  # of the baseline's error; slopes that do no better on people left out are set to zero
_CREDITS = {
    "contact sensors": "12 people of zjx1805/CufflessCentralBloodPressureMonitoring (MIT licence)",
    rigs.CAMERA_RIG: "15 people of contactless-healthcare/Multi-wavelength-rPPG-for-BP (MIT licence)",
}


def contact_people() -> pd.DataFrame:
    table = pd.concat(map(pd.read_csv, sorted((DATA / "pressure").glob("*.csv"))), ignore_index=True)
    return table.assign(ptt_ear_finger_ms=table.pat_finger_foot_ms - table.pat_ear_foot_ms)


@cache
def filmed_people() -> dict[str, tuple[pd.DataFrame, list[Cuff]]]:
    """Each person's beats, straight from the color table, and their cuff readings."""
    return {
        path.stem: (
            pulselag.analyze(path).beats,
            [
                Cuff(r.sbp_mmhg, r.dbp_mmhg, r.time_s)
                for r in pd.read_csv(f"{path.with_suffix('')}_cuff.csv").itertuples()
            ],
        )
        for path in sorted((DATA / "camera-pressure").glob("*[0-9].csv"))
    }


def filmed_readings() -> pd.DataFrame:
    people = (gather(tidy(beats), cuffs).assign(subject=name) for name, (beats, cuffs) in filmed_people().items())
    return pd.concat(people, ignore_index=True)


def fitted(table: pd.DataFrame, rig: str) -> dict[str, Any]:
    """One rig's entry. It holds slopes, scales and errors, and no one's data."""
    columns = rigs.role_columns(rig)
    group = calibration.calibrate(table.reindex(columns=["time_s", *OCCASION, *PRESSURES, *columns]), model="adaptive")
    order = [group.features.index(name) for name in columns]
    errors = {target: found["after_one_reading"] for target, found in group.held_out.items()}
    flat = errors["sbp"]["mad_mmhg"] > _USEFUL_RATIO * errors["sbp"]["baseline_mad_mmhg"]
    equations = {
        target: {
            "intercept": 0.0,
            "tuning": equation["tuning"],
            "slopes": (np.reshape(equation["slopes"], (2, -1))[:, order].ravel() * (not flat)).round(4) + 0.0,
            "anchors": [0.0] * len(columns),
            "scales": np.array(equation["scales"])[order].round(4),
        }
        for target, equation in group.equations.items()
    }
    held_out = {
        target: {"after_one_reading": found | ({"mad_mmhg": found["baseline_mad_mmhg"]} if flat else {})}
        for target, found in errors.items()
    }
    return {"model": group.model, "people": len(group.subjects), "equations": equations, "held_out": held_out}


def camera_prior(readings: pd.DataFrame, contact: dict[str, Any]) -> dict[str, Any]:
    """The filmed people lay still for minutes, so the interval is that of the others, who were put under stress."""
    prior = fitted(readings, rigs.CAMERA_RIG)
    for target, found in prior["held_out"].items():
        found["after_one_reading"]["interval_mmhg"] = contact["held_out"][target]["after_one_reading"]["interval_mmhg"]
    return prior


def main() -> None:
    table = contact_people()
    priors = {rig: fitted(table, rig) for rig in rigs.RIGS if rig != rigs.CAMERA_RIG}
    priors[rigs.CAMERA_RIG] = camera_prior(filmed_readings(), priors["two pulse sites"])
    write_json(Path(calibration.__file__).with_name("prior.json"), {"fitted_on": _CREDITS, "rigs": priors})
    for rig, prior in priors.items():
        errors, flat = prior["held_out"]["sbp"]["after_one_reading"], not prior["equations"]["sbp"]["slopes"].any()
        print(f"{rig}: {errors['mad_mmhg']} against {errors['baseline_mad_mmhg']} mmHg{', flat' * flat}")


if __name__ == "__main__":
    main()
