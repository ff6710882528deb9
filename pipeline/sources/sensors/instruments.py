"""Instrument formats that a library reads. Each library loads only when its format is met."""

import contextlib
import logging
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from pipeline.errors import InputError
from pipeline.sources.sensors.clock import evened
from pipeline.sources.sensors.file import SensorFile, Signal


def read_wfdb(path: Path) -> SensorFile:
    import wfdb

    if not path.with_suffix(".hea").is_file():
        raise InputError(f"Its header {path.with_suffix('.hea').name} is missing. Put it in the same folder.")
    record = wfdb.rdrecord(str(path.resolve().with_suffix("")), smooth_frames=False)
    parts = zip(record.sig_name, record.e_p_signal, record.samps_per_frame, record.units, strict=True)
    signals = [Signal.even(name or "", values, record.fs * each, unit) for name, values, each, unit in parts]
    return SensorFile("WFDB", signals, record.base_datetime)


def read_edf(path: Path) -> SensorFile:
    import edfio

    with path.open("rb") as file:
        is_bdf = file.read(1) == b"\xff"
    edf = edfio.read_bdf(path, header_encoding="latin-1") if is_bdf else edfio.read_edf(path, header_encoding="latin-1")
    if not edf.is_continuous:
        raise InputError("It is a discontinuous recording (EDF+D). Export its parts as continuous files.")
    start = None
    with contextlib.suppress(ValueError):  # anonymized files have no date
        start = datetime.combine(edf.startdate, edf.starttime)
    signals = [Signal.even(s.label, s.data, s.sampling_frequency, s.physical_dimension) for s in edf.signals]
    # 1985 is what writers put for an unknown date.
    return SensorFile("BDF" if is_bdf else "EDF", signals, start if start and start.year > 1985 else None)


def read_tdms(path: Path) -> SensorFile:
    from nptdms import TdmsFile

    groups = TdmsFile.read(path).groups()
    file = SensorFile("LabVIEW TDMS", [])
    for group in groups:
        for channel in group.channels():
            if not len(channel) or channel.dtype.kind not in "iuf":
                continue
            name = channel.name if len(groups) == 1 else f"{group.name}/{channel.name}"
            facts, values = channel.properties, np.asarray(channel[:], float)
            unit = str(facts.get("unit_string", ""))
            if not facts.get("wf_increment"):
                file.signals.append(Signal(name, values, None, unit))
                continue
            start_s = float(facts.get("wf_start_offset", 0))
            if (stamp := facts.get("wf_start_time")) is not None and stamp > np.datetime64("1971"):
                start = stamp.astype("datetime64[us]").item().replace(tzinfo=UTC)
                file.start = file.start or start
                start_s += (start - file.start).total_seconds()
            file.signals.append(Signal.even(name, values, 1 / facts["wf_increment"], unit, start_s))
    return file


def read_acq(path: Path) -> SensorFile:
    import bioread

    channels = bioread.read_file(str(path)).channels
    return SensorFile("BIOPAC", [Signal.even(c.name, c.data, c.samples_per_second, c.units) for c in channels])


def read_xdf(path: Path) -> SensorFile:
    import pyxdf

    logging.getLogger("pyxdf").setLevel(logging.CRITICAL)
    streams = [
        stream
        for stream in pyxdf.load_xdf(str(path))[0]
        if isinstance(stream["time_series"], np.ndarray) and len(stream["time_stamps"]) > 1
    ]
    file = SensorFile("XDF", [], notes=["clock offsets applied; marker streams left out"])
    for stream in streams:
        order = np.argsort(stream["time_stamps"], kind="stable")
        times_s, columns = evened(stream["time_stamps"][order])[0], stream["time_series"][order].T
        try:
            labels = [item["label"][0] for item in stream["info"]["desc"][0]["channels"][0]["channel"]]
        except (TypeError, LookupError):
            labels = []
        title = stream["info"]["name"][0]
        if len(labels) != len(columns):
            labels = [title] if len(columns) == 1 else [f"{title}_{n + 1}" for n in range(len(columns))]
        file.signals += [Signal(str(n), v.astype(float), times_s) for n, v in zip(labels, columns, strict=True)]
    return file
