"""Measure the pulse with a camera or with sensors: waveforms, heart rate, transit times and pressure.

>>> import pulselag
>>> result = pulselag.analyze("samples/ecg_bcg_ppg.csv")

`__init__.pyi` lists the API. Its names load on first use, so that the command line starts at once.
"""

import ast
import importlib
from pathlib import Path
from typing import Any

_HOMES = {
    alias.name: line.module
    for line in ast.parse(Path(__file__).with_suffix(".pyi").read_bytes()).body
    if isinstance(line, ast.ImportFrom) and line.module
    for alias in line.names
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pulselag' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
