"""How figures are worded, the same in the terminal and in reports."""

from collections.abc import Sequence
from typing import Any

_INTERVAL_LABELS = {
    "ptt": "PTT",
    "ptt_foot": "PTT by foot",
    "ptt_peak": "PTT by peak",
    "pat": "PAT",
    "pat_slope": "PAT to steepest rise",
    "pat_peak": "PAT to peak",
    "pat_primary": "PAT to primary wave",
    "ri": "RI",
    "rj": "RJ",
    "pep": "R to aortic opening",
    "ptt_i": "I-wave PTT",
    "ptt_j": "J-wave PTT",
    "ptt_i_peak": "I-wave PTT to peak",
    "ptt_j_peak": "J-wave PTT to peak",
}
MAIN_INTERVALS = ("ptt", "pat", "rj", "pep", "ptt_i")


def interval_label(interval: dict[str, Any]) -> str:
    return f"{_INTERVAL_LABELS[interval['name']]}, {interval['from']} to {interval['to']}"


def bounds_text(bounds: Sequence[float]) -> str:
    return f"95%: {bounds[0]:z.1f} to {bounds[1]:z.1f}"


def with_bounds(value: float, bounds: Sequence[float], unit: str) -> str:
    return f"{value:z.1f} {unit} ({bounds_text(bounds)})"


def held_out_text(pressure: dict[str, Any]) -> str:
    if pressure["held_out_mad_mmhg"] is None:
        return "Not tested on held-out beats."
    return (
        f"Held-out error {pressure['held_out_mad_mmhg']:z.1f} mmHg; repeating the calibration value gives "
        f"{pressure['baseline_mad_mmhg']:z.1f}."
    )


def status_line(status: dict[str, Any]) -> str:
    parts = [
        f"{status['elapsed_s']:.0f} s",
        f"{status['heart_rate_bpm']:.0f} bpm" if status["heart_rate_bpm"] else "no pulse yet",
    ]
    parts += [f"{item['name'].upper()} {item['ms']:.0f} ms" for item in status["intervals"][:2]]
    if status["quality"]:
        parts.append("quality " + "/".join(f"{share:.0%}" for share in status["quality"].values()))
    parts.append("/".join(f"{stream['rate_hz'] or 0:.0f}" for stream in status["streams"]) + " Hz")
    return " | ".join([*parts, f"{sum(sum(stream['faults'].values()) for stream in status['streams'])} lost"])
