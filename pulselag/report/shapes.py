"""The report's section on the beats' shape."""

import numpy as np

from pipeline.analysis.stages import Analysis
from pipeline.signals.gaussians import curves, primary_waves
from pipeline.signals.shape import Shape
from pulselag.report.page import Section, Table
from pulselag.report.plots import GREY, Plot, color, plot, series
from pulselag.report.tables import measure_table

_ENOUGH_BEATS = 30
_SPLITS = {"scf": "by symmetry", "gcf": "by one Gaussian", "acf": "by adaptive fit"}


def _shape_plots(name: str, shape: Shape, tint: str, unit: str) -> list[Plot]:
    times_ms = 1000 * shape.times_s
    spread = [
        series(times_ms, shape.mean + side * shape.sd, "standard deviation" * (side > 0), GREY, dash="dot")
        for side in (-1, 1)
    ]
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
            traces.append(series(times_ms, pulse - primary, _SPLITS[method], color(index)))
        plots.append(plot(f"{name}: the reflected wave, found three ways", traces, "ms", "of height", half=True))
    return plots


def _recoil_tables(analysis: Analysis) -> list[Table]:
    in_place = [
        [name, *(waves.get(wave) for wave in "hjk")]
        for name, waves in analysis.comparisons["bcg_waves_in_place_percent"].items()
        if waves
    ]
    pairs = [
        [f"{pair['from']} to {pair['to']}", pair["template_r"], *(pair[w] and pair[w]["bias_ms"] for w in "hijk")]
        for pair in analysis.comparisons["bcg_comparisons"]
    ]
    tables = (
        Table(["BCG", *(f"{wave} wave at its usual time (% of beats)" for wave in "HJK")], in_place),
        Table(["Two BCGs", "Correlation of average beats", *(f"{wave} later by (ms)" for wave in "HIJK")], pairs),
    )
    return [table for table in tables if table.rows]


def shape_section(analysis: Analysis) -> Section:
    plots, columns = [], {}
    for index, (name, found) in enumerate(analysis.channels.items()):
        if shape := analysis.shapes.get(name):
            plots += _shape_plots(name, shape, color(index), found.channel.unit)
            columns[name] = {"nsde": shape.measures["nsde"]}
            if shape.gaussians:
                columns[name] |= (
                    shape.measures["wrist_ratios"] | shape.measures["four_gaussians"] | shape.measures["gu"]
                )
    fewest = min((shape.measures["beats"] for shape in analysis.shapes.values()), default=0)
    filmed = any(analysis.channels[name].channel.kind == "video" for name in analysis.shapes)
    doubts = [f"they rest on as few as {fewest} beats"] * (fewest < _ENOUGH_BEATS)
    doubts += ["a camera smooths the wave's finer bends"] * filmed
    text = f"Take these figures as rough: {', and '.join(doubts)}." * bool(doubts)
    tables = measure_table(columns) + _recoil_tables(analysis)
    return Section("Shape of the beats" + " (rough)" * bool(doubts), text, plots=plots, tables=tables, folded=True)
