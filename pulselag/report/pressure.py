"""Pressure in an analysis report."""

from typing import Any

import pandas as pd

from pulselag.labels import bounds_text, held_out_text
from pulselag.measures import PRESSURE_NAMES
from pulselag.report.page import Headline, Section
from pulselag.report.plots import GREY, color, plot, series


def pressure_headlines(pressure: dict[str, Any] | None) -> list[Headline]:
    return [
        Headline(
            f"Estimated {PRESSURE_NAMES[name]} pressure",
            f"{found['median_mmhg']:.0f} mmHg",
            f"{bounds_text(found['pi95_mmhg'])}. {held_out_text(found)}",
        )
        for name, found in (pressure or {}).items()
        if name != "map" and found["median_mmhg"] is not None
    ]


def pressure_section(beats: pd.DataFrame) -> Section:
    plots = []
    for name in ("sbp", "dbp"):
        layers = (
            ("mmhg", "measured", "#26313c", "markers"),
            ("est_mmhg", "each beat", color(0), "markers"),
            ("trend_mmhg", "40-beat trend", color(1), "lines"),
            ("low_mmhg", "95% interval", GREY, "lines"),
            ("high_mmhg", "", GREY, "lines"),
        )
        traces = [
            series(beats.time_s, beats[f"{name}_{end}"], label, tint, mode=mode)
            for end, label, tint, mode in layers
            if f"{name}_{end}" in beats
        ]
        plots += (
            [plot(f"{PRESSURE_NAMES[name].title()} pressure", traces, "Time (s)", "mmHg", link="trend")]
            if traces
            else []
        )
    return Section("Pressure", plots=plots)
