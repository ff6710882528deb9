"""The report of one analysis."""

from pathlib import Path
from typing import Any

import cv2
import numpy as np

from pipeline.analysis.stages import Analysis
from pipeline.recording import Still
from pipeline.timing.heart_rate import heart_rate_trend
from pulselag.labels import MAIN_INTERVALS, bounds_text, interval_label
from pulselag.report.maps import map_pictures
from pulselag.report.page import Headline, Page, Picture, Section, Table
from pulselag.report.plots import Plot, color, plot, series, shaded
from pulselag.report.pressure import pressure_headlines, pressure_section
from pulselag.report.shapes import hrv_section, shape_section
from pulselag.report.waves import wave_plots


def headlines(summary: dict[str, Any]) -> list[Headline]:
    if summary["reason"]:
        return [Headline("Heart rate", "Not measured", summary["reason"])]
    rate = f"{summary['heart_rate_bpm']:.1f} bpm"
    cards = [Headline("Heart rate", rate, bounds_text(summary["heart_rate_ci95_bpm"]))]
    for interval in summary["intervals"]:
        if interval["name"] not in MAIN_INTERVALS:
            continue
        if interval["reason"]:
            cards.append(Headline(interval_label(interval), "Not measured", interval["reason"]))
        else:
            cards.append(
                Headline(
                    interval_label(interval),
                    f"{interval['ms']:.1f} ms",
                    bounds_text(interval["ci95_ms"]) + ". Implausible; see the warning." * ("flag" in interval),
                )
            )
        if interval.get("pwv_m_s"):
            speed = f"{interval['pwv_m_s']:.1f} m/s"
            cards.append(
                Headline(f"Pulse wave velocity to {interval['to']}", speed, bounds_text(interval["pwv_ci95_m_s"]))
            )
    return cards + pressure_headlines(summary["pressure"])


def _region_picture(still: Still) -> Picture:
    width, height = still.full_size_px
    measured: np.ndarray = np.zeros((height, width), np.uint8)
    boxes = {}
    for name, ((x, y, w, h), mask) in still.regions.items():
        rows, columns = np.nonzero(mask)
        measured[np.clip(rows + y, 0, height - 1), np.clip(columns + x, 0, width - 1)] = 1
        boxes[name] = [round(100 * share, 2) for share in (x / width, y / height, w / width, h / height)]
    measured = cv2.resize(measured, still.rgb.shape[1::-1], interpolation=cv2.INTER_NEAREST)
    shown = np.where((measured[..., None] > 0) | (not boxes), still.rgb, still.rgb // 2)
    return Picture(shown, f"{width}x{height} px. What is not measured is dimmed.", boxes)


def interval_plots(analysis: Analysis) -> list[Plot]:
    pairs: dict[tuple[str, str], list[Plot]] = {}
    bands: dict[tuple[str, str], Plot] = {}
    for interval in analysis.intervals:
        if interval.ci95_ms:
            pair = interval.source, interval.target
            traces = pairs.setdefault(pair, [])
            bands.setdefault(pair, shaded("y", *interval.ci95_ms, color(0)))
            times_s = analysis.channels[interval.source].beats.times_s
            traces.append(series(times_s, interval.per_beat_ms, interval.name, color(len(traces)), mode="markers"))
    return [
        plot(
            f"{source} to {target}, beat by beat",
            traces,
            "Time (s)",
            "ms",
            shapes=[bands[source, target]],
            link="trend",
        )
        for (source, target), traces in pairs.items()
    ]


def _interval_table(summary: dict[str, Any]) -> list[Table]:
    rows = [
        [interval_label(item), None, item["reason"], None]
        if item["reason"]
        else [
            interval_label(item),
            f"{item['ms']:.1f}",
            "{:.1f} to {:.1f}".format(*item["ci95_ms"]),
            item["beats"],
        ]
        for item in summary["intervals"]
    ]
    return [Table(["Interval", "ms", "95% interval", "Beats"], rows)] if rows and not summary["reason"] else []


def _rate_plots(analysis: Analysis) -> list[Plot]:
    traces = [
        series(*heart_rate_trend(found.beats), name, color(index), mode="markers")
        for index, (name, found) in enumerate(analysis.channels.items())
        if found.reason is None
    ]
    return [plot("Mean over 8 s", traces, "Time (s)", "bpm", link="trend")] if traces else []


def settings_section(summary: dict[str, Any]) -> Section:
    rows = [["pulselag", summary["version"]], *(["note", note] for note in summary["notes"])]
    for facts in (*summary["inputs"], summary["settings"]):
        rows += [[key, str(value)] for key, value in facts.items() if value not in (None, (), [], {})]
    return Section("Inputs and settings", tables=[Table(["Name", "Value"], rows)])


def analysis_page(analysis: Analysis) -> Page:
    summary = analysis.summary()
    maps, stills = analysis.maps, analysis.recording.stills
    channel_rows = [
        [
            name,
            item["kind"],
            item["heart_rate_bpm"],
            item["beats"],
            item["good_beats"],
            item.get("signal_quality_db"),
            item["reason"],
        ]
        for name, item in summary["channels"].items()
    ]
    sections = [
        Section(
            "Waveforms",
            "Drag across a plot to zoom; double-click to see all of it. Shaded stretches were not used.",
            plots=wave_plots(analysis),
            tables=[Table(["Channel", "Kind", "bpm", "Beats", "Good", "Signal quality (dB)", "Problem"], channel_rows)],
        ),
        Section(
            "Intervals",
            "The band in each plot is the 95% interval of its first series over the whole recording.",
            plots=interval_plots(analysis),
            tables=_interval_table(summary),
        ),
        Section("Heart rate", plots=_rate_plots(analysis)),
        pressure_section(analysis.beats),
        shape_section(analysis),
        hrv_section(summary),
        Section("Regions", pictures=[_region_picture(still) for still in stills]),
        Section("Pulse maps", pictures=list(map_pictures(maps, stills[0]).values()) if maps else []),
        settings_section(summary),
    ]
    title = ", ".join(Path(facts["path"]).name for facts in summary["inputs"] if "path" in facts)
    return Page(title or "Recording", headlines(summary), analysis.warnings, sections)
