"""`estimate`: pressure for each beat of a table."""

from pathlib import Path

import calibration
from calibration import Estimates
from pipeline.errors import as_input_error
from pipeline.files import AnyPath, refuse_overwriting, write_csv
from pipeline.sources.pressure.reading import load_profile, read_beat_files


@as_input_error()
def estimate(table: AnyPath, profile: AnyPath, *, out: AnyPath | None = None) -> Estimates:
    """See `calibration.estimate`. The saved CSV has the input's own cells, then the estimates."""
    (file,) = read_beat_files(table)
    result = calibration.estimate(file.table, load_profile(profile), when=file.start)
    if out is not None:
        refuse_overwriting(Path(out), [file.path, Path(profile)])
        added = {name: result.table[name].to_numpy() for name in result.added_columns}
        write_csv(Path(out), file.cells.assign(**added), decimals=None)
    return result
