"""Report sections on the beats' shape and on heart rate variability."""

from typing import Any

import numpy as np

from pipeline.analysis.stages import Analysis
from pipeline.signals.gaussians import curves, primary_waves
from pipeline.signals.shape import Shape
from pulselag.report.page import Section, Table
from pulselag.report.plots import GREY, Plot, color, plot, series


def _shape_plots(name: str, shape: Shape, tint: str, unit: str) -> list[Plot]:
    times_ms = 1000 * shape.times_s
    spread = [series(times_ms, shape.mean + side * shape.sd, "SD" * (side > 0), GREY, dash="dot") for side in (-1, 1)]
    traces = [series(times_ms, shape.mean, "mean", tint), *spread]
    plots = [plot(f"{name}: average of {shape.measures['beats']} beats", traces, "ms", unit, half=True)]
    pulse = shape.mean / shape.mean.max()
    for count, gaussians in shape.gaussians.items():
        parts = curves(np.linspace(0, 1, len(pulse)), gaussians)
        traces = [
            series(times_ms, pulse, "pulse", tint),
            series(times_ms, parts.sum(axis=0), "sum", "#26313c", dash="dash"),
        ]
        traces += [series(times_ms, part, "", GREY) for part in parts]
        plots.append(plot(f"{name}: {count} Gaussians", traces, "ms", "of height", half=True))
    if shape.gaussians:
        traces = [series(times_ms, pulse, "pulse", GREY)]
        for index, (method, primary) in enumerate(primary_waves(pulse).items()):
            traces.append(series(times_ms, pulse - primary, method.upper(), color(index)))
        plots.append(plot(f"{name}: secondary wave", traces, "ms", "of height", half=True))
    return plots


def columns_table(corner: str, columns: dict[str, dict[str, Any]]) -> list[Table]:
    """One column for each key, and one row for each field that any of them has."""
    fields = dict.fromkeys(field for column in columns.values() for field in column)
    rows = [[field, *(column.get(field) for column in columns.values())] for field in fields]
    return [Table([corner, *columns], rows)] if rows else []


def shape_section(analysis: Analysis) -> Section:
    plots, columns = [], {}
    for index, (name, found) in enumerate(analysis.channels.items()):
        if shape := analysis.shapes.get(name):
            plots += _shape_plots(name, shape, color(index), found.channel.unit)
            columns[name] = {"nsde": shape.measures["nsde"]}
            if shape.gaussians:
                columns[name] |= {f"{key} ratio": value for key, value in shape.measures["wrist_ratios"].items()}
                columns[name] |= {"four-Gaussian residual (%)": shape.measures["four_gaussians"]["residual_percent"]}
                columns[name] |= shape.measures["gu"]
    tables = columns_table("Measure", columns)
    in_place = analysis.comparisons["bcg_waves_in_place_percent"]
    tables += columns_table(
        "BCG waves in their windows (%)", {name: waves for name, waves in in_place.items() if waves}
    )
    pairs = {
        f"{pair['from']} to {pair['to']}": {"template r": pair["template_r"]}
        | {f"{wave.upper()} later by (ms)": pair[wave] and pair[wave]["bias_ms"] for wave in "hijk"}
        for pair in analysis.comparisons["bcg_comparisons"]
    }
    return Section("Shape", plots=plots, tables=tables + columns_table("Two BCGs", pairs))


def hrv_section(summary: dict[str, Any]) -> Section:
    rows = [
        [
            f"{item['to']} against {item['from']}",
            item["bias_ms"],
            "{:.1f} to {:.1f}".format(*item["limits_ms"]),
            item["r"],
        ]
        for item in summary["hrv_agreement"]
    ]
    measures = {name: {k: v for k, v in hrv.items() if v is not None} for name, hrv in summary["hrv"].items()}
    compared = [Table(["Beat intervals", "Bias (ms)", "95% limits (ms)", "r"], rows)] if rows else []
    return Section("Heart rate variability", tables=columns_table("Measure", measures) + compared)
