"""DATAQ's WinDaq files, from the published "CODAS Data Storage Format"."""

import struct
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from pipeline.errors import InputError
from pipeline.sources.sensors.continuity import cut_short_warning
from pipeline.sources.sensors.file import SensorFile, Signal

_STANDARD_HEADER_BYTES = 1156
_HEADER_END = b"\x01\x80"
_HIGH_RESOLUTION, _PACKED = 1 << 1, 1 << 14


def read_windaq(path: Path) -> SensorFile:
    content = path.read_bytes()
    count, table_at, entry_bytes, header_bytes, data_bytes, marker_bytes, name_bytes = struct.unpack_from(
        "<H2xBBHIIH", content
    )
    if content[header_bytes - 2 : header_bytes] != _HEADER_END:
        raise InputError("Its WinDaq header is damaged. Copy it again, or export it from WinDaq as CSV.")
    count &= 0x1F if header_bytes == _STANDARD_HEADER_BYTES else 0xFF
    step_s, opened = struct.unpack_from("<di", content, 28)
    (flags,) = struct.unpack_from("<H", content, 100)
    if flags & _PACKED:
        raise InputError("It is packed, with channels at different rates. Export it from WinDaq unpacked or as CSV.")
    rows = min(data_bytes, len(content) - header_bytes) // (2 * count)
    words = np.frombuffer(content, "<i2", rows * count, header_bytes).reshape(rows, count)
    counts = words * 0.25 if flags & _HIGH_RESOLUTION else words >> 2  # the two low bits flag markers
    names_at = header_bytes + data_bytes + marker_bytes
    names = content[names_at : names_at + name_bytes].decode("latin-1").split("\0") + [""] * count
    file = SensorFile("WinDaq", [], datetime.fromtimestamp(opened, UTC) if opened > 0 else None)
    for index in range(count):
        slope, intercept, unit = struct.unpack_from("<dd4s", content, table_at + index * entry_bytes + 8)
        values = counts[:, index] * slope + intercept
        file.signals.append(Signal.even(names[index], values, 1 / step_s, unit.decode("latin-1").strip("\0 ")))
    if rows * 2 * count < data_bytes - 2 * count:
        file.warnings.append(cut_short_warning(rows * step_s))
    return file
