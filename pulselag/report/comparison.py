"""The report of `compare`."""

from typing import Any

import numpy as np
import pandas as pd

from pipeline.signals.beats import ChannelBeats
from pipeline.signals.trace import Trace
from pipeline.timing.rhythm_match import ClockMap
from pulselag.labels import bounds_text
from pulselag.report.analysis import settings_section
from pulselag.report.page import Headline, Page, Section
from pulselag.report.plots import Plot, bland_altman, color, plot, series, wave
from pulselag.report.shapes import columns_table


def _overlay(camera: ChannelBeats, sensor: ChannelBeats, clock: ClockMap, from_s: float) -> Plot:
    traces = []
    for index, (side, found, to) in enumerate((("camera", camera, ClockMap(0, 1)), ("sensor", sensor, clock))):
        assert found.clean is not None
        values = found.clean.values / np.nanstd(found.clean.values)
        trace = Trace(to.offset_s + to.scale * found.clean.start_s, found.clean.rate_hz / to.scale, values)
        traces.append(wave(trace, side, color(index), max_samples=500_000))
    title = f"{camera.channel.name} and {sensor.channel.name}"
    return plot(title, traces, "Time on the video's clock (s)", "SD", x_range=(from_s, from_s + 12), link="waves")


def comparison_page(
    summary: dict[str, Any],
    sites: list[tuple[ChannelBeats, ChannelBeats]],
    pairs: pd.DataFrame,
    clock: ClockMap | None,
) -> Page:
    found = summary["agreement"]
    cards = [
        Headline(f"{side.title()} PTT", f"{ms:.1f} ms")
        for side in ("camera", "sensor")
        if (ms := found[f"{side}_ms"]) is not None
    ]
    sections = []
    if found["reason"] or clock is None:
        cards.insert(0, Headline("Camera minus sensor", "Not measured", found["reason"]))
    else:
        cards.insert(
            0,
            Headline("Camera minus sensor", f"{found['bias_ms']:z.1f} ms", bounds_text(found["bias_ci95_ms"])),
        )
        cards.append(
            Headline(
                "Limits of agreement",
                "{:.1f} to {:.1f} ms".format(*found["limits_ms"]),
                f"{found['beats']} beats, r = {found['r']}",
            )
        )
        traces = [
            series(pairs.time_s, pairs[f"{side}_ptt_ms"], side, color(i), mode="markers")
            for i, side in enumerate(("camera", "sensor"))
        ]
        beats = [
            plot("PTT of each beat", traces, "Time (s)", "ms", half=True),
            bland_altman("Bland-Altman", pairs.camera_ptt_ms, pairs.sensor_ptt_ms, "ms"),
        ]
        text = (
            f"The sensors start at {found['offset_s']:.2f} s on the video's clock. If the pulses fixed that, it "
            "is no measure of a delay."
        )
        sections = [
            Section("Agreement", plots=beats),
            Section("Waveforms", text, plots=[_overlay(*site, clock, pairs.time_s.iloc[0] - 1) for site in sites]),
        ]
    columns = {
        f"{side} {name}": {"heart rate (bpm)": found[side]["heart_rate_bpm"]}
        | {f"{key} ratio": value for key, value in ratios.items()}
        for side in ("camera", "sensor")
        for name, ratios in found[side]["wrist_ratios"].items()
    }
    sections += [
        Section("Heart rate and pulse ratios", tables=columns_table("", columns)),
        settings_section(summary),
    ]
    return Page("Camera against contact sensors", cards, summary["warnings"], sections)
