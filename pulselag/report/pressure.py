"""Pressure in an analysis report, and the reports of `validate` and `study`."""

from typing import Any

import numpy as np
import pandas as pd

from calibration import Study, Validation
from pulselag.labels import bounds_text, held_out_text
from pulselag.report.page import Headline, Page, Section, Table
from pulselag.report.plots import GREY, bland_altman, color, plot, series
from pulselag.report.shapes import columns_table

_MAX_PEOPLE_PLOTTED = 24


def pressure_headlines(pressure: dict[str, Any] | None) -> list[Headline]:
    return [
        Headline(
            f"Estimated {name.upper()}",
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
        plots += [plot(name.upper(), traces, "Time (s)", "mmHg", link="trend")] if traces else []
    return Section("Pressure", plots=plots)


def frame_table(frame: pd.DataFrame) -> Table:
    return Table(list(frame), frame.astype(object).to_numpy().tolist())


def validation_page(result: Validation) -> Page:
    cards, sections = [], []
    for scheme, by_pressure in result.scores.items():
        columns: dict[str, dict[str, Any]] = {}
        plots = []
        for name, both in by_pressure.items():
            columns |= {f"{name.upper()} model": both["model"], f"{name.upper()} repeated": both["baseline"]}
            points = result.windows[(result.windows.held_out == scheme) & (result.windows.pressure == name)]
            if name != "map":
                repeated = f"Repeating the calibration value: {both['baseline']['mad_mmhg']:.1f} mmHg"
                cards.append(
                    Headline(
                        f"{name.upper()} error (MAD), held out by {scheme}",
                        f"{both['model']['mad_mmhg']:.1f} mmHg",
                        repeated,
                    )
                )
                for label, column in (("model", "estimate"), ("repeating the calibration value", "baseline")):
                    plots.append(bland_altman(f"{name.upper()}: {label}", points[column], points.reference, "mmHg"))
        text = (
            "On medians of 10 s. Grades are those of these errors; the standards also prescribe subjects and a "
            "protocol."
        )
        sections.append(Section(f"Held out by {scheme}", text, plots=plots, tables=columns_table("", columns)))
    rows = [["model", result.model], ["why", result.why], ["features", ", ".join(result.features)]]
    return Page(
        "Validation of pressure estimates",
        cards,
        result.warnings,
        [*sections, Section("Model", tables=[Table(["", ""], rows)])],
    )


def study_page(result: Study) -> Page:
    best = result.best_interval
    sbp = result.people[result.people.pressure == "sbp"]
    quartiles = result.quartiles.set_index(["interval", "pressure"]).loc[best, "sbp"]
    detail = f"Quartiles {quartiles.q1_r:.2f} to {quartiles.q3_r:.2f}, over {quartiles.people:.0f} people"
    cards = [Headline(f"Best interval: {best}", f"r = {quartiles.median_r:.2f}", detail)]
    spread = [
        series(part.r, part.rmse_mmhg, str(name), color(i), mode="markers")
        for i, (name, part) in enumerate(sbp.groupby("interval", sort=False))
    ]
    plots = []
    for subject, part in list(result.points[result.points.interval == best].groupby("subject"))[:_MAX_PEOPLE_PLOTTED]:
        traces = [
            series(phase.interval_ms, phase.sbp_mmhg, str(name), color(i), mode="markers")
            for i, (name, phase) in enumerate(part.groupby("phase", sort=False))
        ]
        if part.interval_ms.nunique() > 1:
            ends_ms = np.array([part.interval_ms.min(), part.interval_ms.max()])
            traces.append(
                series(ends_ms, np.polyval(np.polyfit(part.interval_ms, part.sbp_mmhg, 1), ends_ms), "", GREY)
            )
        plots.append(plot(str(subject), traces, best, "SBP (mmHg)", half=True))
    sections = [
        Section(
            "Over people",
            "Each point is one person and interval.",
            plots=[plot("SBP against each interval", spread, "r", "RMSE (mmHg)")],
            tables=[frame_table(result.quartiles)],
        ),
        Section("Each person", "Each point is seven beats of one phase.", plots=plots),
        Section(
            "The best interval for each person",
            "Chosen after seeing the pressures, so these correlations flatter.",
            tables=[frame_table(result.best_by_person)],
        ),
        Section("Every fit", tables=[frame_table(result.people)]),
    ]
    if len(result.screening):
        about = "Each waveform parameter against systolic pressure and age, over all people together."
        sections.append(Section("Pulse shape", about, tables=[frame_table(result.screening)]))
    return Page(
        "Intervention study",
        cards,
        ["These fits are in-sample. pulselag validate gives errors on unseen beats."],
        sections,
    )
