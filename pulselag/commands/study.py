"""`study`: how each interval follows pressure through interventions."""

from collections.abc import Sequence
from pathlib import Path

import calibration
from calibration import Study
from pipeline.errors import as_input_error
from pipeline.files import AnyPath, make_folder, write_csv, write_json
from pipeline.sources.pressure.cuffs import gather_cuffs
from pipeline.sources.pressure.reading import Tables, joined, read_beat_files, with_phases
from pulselag.report.pressure import study_page


@as_input_error()
def study(
    tables: Tables, *, phases: AnyPath | None = None, cuff: Sequence[str] = (), out: AnyPath | None = None
) -> Study:
    """See `calibration.study`. `out` gets summary.json, points.csv, people.csv, quartiles.csv and report.html."""
    files = read_beat_files(tables)
    table = with_phases(joined(files), Path(phases)) if phases else joined(files)
    result = calibration.study(table, cuffs=gather_cuffs(cuff, files)[0])
    if out is not None:
        folder = make_folder(Path(out))
        for name in ("points", "people", "quartiles"):
            write_csv(folder / f"{name}.csv", getattr(result, name))
        study_page(result).save(folder / "report.html")
        records = {name: getattr(result, name).to_dict("records") for name in ("people", "quartiles")}
        write_json(folder / "summary.json", {"format": 1, "best_interval": result.best_interval} | records)
    return result
