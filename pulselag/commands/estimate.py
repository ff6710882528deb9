"""`estimate`: pressure for each beat of a table."""

from pathlib import Path

import calibration
from calibration import Estimates, Profile
from pipeline.errors import as_input_error
from pipeline.files import AnyPath, write_csv
from pipeline.sources.memory import Input
from pipeline.sources.pressure.reading import load_profile, profile_files, read_beat_files
from pulselag.keeping import result_file


@as_input_error()
def estimate(table: Input, profile: AnyPath | Profile, *, out: AnyPath | None = None) -> Estimates:
    """Add pressure to each beat of a table. These are research estimates, not medical measurements.

    Parameters
    ----------
    table : path or DataFrame
        A beat table, or a folder of results.
    profile : path or Profile
        From `calibrate`.
    out : path, optional
        A CSV for the input's own cells, then the estimates.

    Returns
    -------
    Estimates
        The `table` with its added columns, a `summary` for each pressure, and `warnings`.

    Examples
    --------
    >>> me = pulselag.calibrate("samples/beats.csv", cuff=["116/76@40", "150/93@170"]).profile
    >>> "sbp_est_mmhg" in pulselag.estimate("samples/beats.csv", me).table
    True
    """
    (file,) = read_beat_files(table)
    result = calibration.estimate(file.table, load_profile(profile), when=file.start)
    if out is not None:
        added = {name: result.table[name].to_numpy() for name in result.added_columns}
        inputs = [file.path, *profile_files(profile)]
        with result_file(Path(out), inputs) as draft:
            write_csv(draft, file.cells.assign(**added), decimals=None)
    return result
