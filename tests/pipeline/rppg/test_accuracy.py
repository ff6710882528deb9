"""The guard on the camera's result: a fixed set of scenes and of clips with no pulse, none of them in the fit.

The first run renders them, which takes some minutes. Their cell traces are then kept in .benchmark_cache.
"""

import pytest

from benchmarks.video.cases import SETS
from benchmarks.video.scoring import as_table, score, summary_line

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("data")]
UNSEEN_DRAW = 2


def scored(cases):
    table = as_table([score(case) for case in cases])
    print(summary_line(table))
    return table


def scenes(set_name):
    return [case for case in SETS["scenes"](UNSEEN_DRAW) if case.set_name == set_name]


def test_compressed_scenes():
    table = scored(scenes("H.264 and HEVC")[:14])
    errors_ms = table.error_ms.abs()
    assert ((table.bpm - table.true_bpm).abs() < 2).all() and errors_ms.count() == 14
    assert errors_ms.median() < 8 and table.margin_ms.median() < 22 and (errors_ms < table.margin_ms).sum() >= 13


def test_mjpeg_and_lossless_scenes():
    table = scored(scenes("MJPEG")[::2] + scenes("lossless")[::2])
    errors_ms = table.error_ms.abs()
    assert errors_ms.median() < 1.2 and table.margin_ms.median() < 4 and (errors_ms < table.margin_ms).sum() >= 9


@pytest.mark.parametrize("first", [0, 35], ids=["sites found", "regions given"])
def test_clips_with_no_pulse(first):
    """Each of the seven artifacts, in each of five encodings."""
    table = scored(SETS["decoys"](UNSEEN_DRAW)[first : first + 35])
    assert table.bpm.count() == 0 and table.true_cause.sum() >= 33
