"""`validate`: held-out errors of pressure, beside the baseline."""

from pathlib import Path

import calibration
from calibration import Validation
from pipeline.errors import as_input_error
from pipeline.files import AnyPath, make_folder, write_csv, write_json
from pipeline.sources.pressure.reading import Tables, joined, load_profile, read_beat_files
from pulselag.report.pressure import validation_page


@as_input_error()
def validate(
    tables: Tables,
    *,
    model: str | None = None,
    interval: str | None = None,
    profile: AnyPath | None = None,
    out: AnyPath | None = None,
) -> Validation:
    """See `calibration.validate`. `out` gets summary.json, windows.csv and report.html."""
    table = joined(read_beat_files(tables))
    result = calibration.validate(
        table, model=model, interval=interval, profile=load_profile(profile) if profile else None
    )
    if out is not None:
        folder = make_folder(Path(out))
        write_csv(folder / "windows.csv", result.windows)
        validation_page(result).save(folder / "report.html")
        fields = {name: getattr(result, name) for name in ("model", "features", "why", "warnings")}
        write_json(folder / "summary.json", {"format": 1, "held_out": result.scores} | fields)
    return result
