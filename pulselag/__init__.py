"""Measure the pulse with a camera or with sensors: waveforms, heart rate, transit times and pressure.

>>> import pulselag
>>> result = pulselag.analyze("samples/ecg_bcg_ppg.csv")

`__init__.pyi` lists the API. Its names load on first use, so that the command line starts at once.
"""

import ast
import importlib.util
import sys
from pathlib import Path
from typing import Any


def _check_nothing_hides(package: str) -> None:
    """Our packages have common names, and a user's own file of that name is found first."""
    if package in sys.modules:
        origin = getattr(sys.modules[package], "__file__", None)
    else:
        origin = getattr(importlib.util.find_spec(package), "origin", None)
    if origin and Path(origin).resolve() != Path(__file__).resolve().parents[1] / package / "__init__.py":
        theirs = Path(origin).parent if Path(origin).stem == "__init__" else Path(origin)
        raise ImportError(
            f"{theirs} hides pulselag's own package {package!r}. Rename it, to my_{theirs.name} for example.",
            name="pulselag",
        )


for _package in ("calibration", "camera", "evm", "pipeline"):
    _check_nothing_hides(_package)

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
