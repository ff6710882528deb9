"""`record`: live devices to a recording folder."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from pipeline.analysis.monitor import Monitor
from pipeline.errors import InputError
from pipeline.files import AnyPath
from pipeline.settings import Settings
from pipeline.sources.live.session import Session, Sources


def record(
    sources: Sources,
    out: AnyPath,
    settings: Settings | None = None,
    *,
    seconds: float | None = None,
    tick: Callable[[Session], None] | None = None,
) -> dict[str, Any]:
    """Record into the new folder `out`, and return the final status. `tick` is called 20 times a second."""
    if seconds is not None and not seconds > 0:
        raise InputError(f"--seconds must be above 0, not {seconds:g}.")
    return Session(sources, settings or Settings(), Path(out), Monitor).run(seconds, tick)
