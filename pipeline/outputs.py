"""The folder that an analysis is saved as."""

from pathlib import Path

import numpy as np
import pandas as pd

from pipeline.analysis import Analysis
from pipeline.files import make_folder, write_csv, write_json
from pipeline.recording import PULSE_KINDS
from pipeline.report.analysis import analysis_page

_WAVEFORM_RATE_HZ = 100.0
_VIDEO_WAVEFORM_RATE_HZ = 50.0


def waveform_table(analysis: Analysis) -> pd.DataFrame:
    """The cleaned pulse waves on one even clock, systole up, empty in their gaps."""
    pulses = [found for found in analysis.channels.values() if found.channel.kind in PULSE_KINDS]
    waves = {found.channel.name: found.clean for found in pulses if found.clean is not None}
    if not waves:
        return pd.DataFrame(columns=["time_s"])
    all_video = all(found.channel.kind == "video" for found in pulses)
    rate_hz = _VIDEO_WAVEFORM_RATE_HZ if all_video else _WAVEFORM_RATE_HZ
    ticks = [np.arange(np.ceil(wave.start_s * rate_hz), wave.end_s * rate_hz) for wave in waves.values()]
    times_s = np.unique(np.concatenate(ticks)) / rate_hz
    columns = [times_s, *(wave.at(times_s) for wave in waves.values())]
    return pd.DataFrame(np.column_stack(columns), columns=["time_s", *waves])


def save_analysis(analysis: Analysis, folder: Path) -> None:
    """Write beats.csv, waveforms.csv, report.html and, last of all, summary.json."""
    make_folder(folder)
    write_csv(folder / "beats.csv", analysis.beats)
    write_csv(folder / "waveforms.csv", waveform_table(analysis), decimals=6)
    analysis_page(analysis).save(folder / "report.html")
    write_json(folder / "summary.json", analysis.summary())
