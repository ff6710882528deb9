"""A summary as a few lines of text."""

from typing import Any

from pulselag.cli.common import say
from pulselag.labels import MAIN_INTERVALS, held_out_text, interval_label, with_bounds


def print_summary(summary: dict[str, Any]) -> None:
    for note in summary["notes"]:
        say(note)
    if summary["reason"]:
        say("No heart rate.")
    else:
        say(f"Heart rate  {with_bounds(summary['heart_rate_bpm'], summary['heart_rate_ci95_bpm'], 'bpm')}")
    for name, channel in summary["channels"].items():
        counts = f"{channel['beats']} beats, {channel['good_beats']} good"
        say(f"  {name} ({channel['kind']}): {channel['reason'] or counts}")
    explained = set(summary["warnings"])
    for interval in summary["intervals"]:
        if interval["name"] not in (*MAIN_INTERVALS, "ptt_foot"):
            continue
        if interval["reason"] is None:
            say(
                f"{interval_label(interval)}  {with_bounds(interval['ms'], interval['ci95_ms'], 'ms')}"
                + " implausible" * ("flag" in interval)
            )
            if interval.get("pwv_m_s"):
                say(f"  pulse wave velocity  {with_bounds(interval['pwv_m_s'], interval['pwv_ci95_m_s'], 'm/s')}")
            elif interval.get("pwv_reason"):
                say(f"  no pulse wave velocity. {interval['pwv_reason']}")
        elif not summary["reason"] and interval["reason"] not in explained:
            explained.add(interval["reason"])
            say(f"{interval_label(interval)}  not measured. {interval['reason']}")
    for name, hrv in list(summary["hrv"].items())[:1]:
        if hrv["sdnn_ms"] is not None:
            say(f"HRV of {name}  SDNN {hrv['sdnn_ms']:.0f} ms, RMSSD {hrv['rmssd_ms']:.0f} ms")
    print_pressure(summary["pressure"])
    print_warnings(summary["warnings"])


def print_pressure(pressure: dict[str, Any] | None) -> None:
    for name, found in (pressure or {}).items():
        if found["median_mmhg"] is not None:
            say(
                f"{name.upper()}  {with_bounds(found['median_mmhg'], found['pi95_mmhg'], 'mmHg')}. "
                f"{held_out_text(found)}"
            )


def print_warnings(warnings: list[str]) -> None:
    for warning in warnings:
        say(f"Warning: {warning}")


def print_table(rows: list[dict[str, Any]]) -> None:
    """Aligned columns, headed by the first row's keys."""

    def text(value: Any) -> str:
        return "-" if value in (None, "") else f"{value:.6g}" if isinstance(value, float) else str(value)

    lines = [list(rows[0]), *([text(value) for value in row.values()] for row in rows)] if rows else []
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        say("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())
