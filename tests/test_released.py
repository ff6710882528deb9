"""Programs written against a release keep working."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import pipeline
from pulselag.cli import commands
from pulselag.ui.routes import routes
from tests.released import fields, surface

RELEASED = json.loads((Path(__file__).parent / "fixtures/released_0.1.json").read_text())
NOW = surface(["calibration", "camera", "evm", "pipeline"], commands, routes)


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_each_call_takes_what_it_took(name):
    before, now = RELEASED["calls"][name], NOW["calls"][name]
    by_position = [[p[0] for p in parameters if p[1].startswith("POSITIONAL")] for parameters in (before, now)]
    assert by_position[1][: len(by_position[0])] == by_position[0]
    assert {p[0] for p in before} <= {p[0] for p in now}
    required = [{p[0] for p in side if not p[2] and not p[1].startswith("VAR")} for side in (before, now)]
    assert required[1] <= required[0]
    assert set(RELEASED["members"].get(name, ())) <= set(NOW["members"].get(name, ()))


def test_every_flag_and_route_is_there():
    assert {name: set(flags) - set(NOW["flags"][name]) for name, flags in RELEASED["flags"].items()} == {
        name: set() for name in RELEASED["flags"]
    }
    assert set(RELEASED["routes"]) <= set(NOW["routes"])


@pytest.mark.parametrize("sample", RELEASED["outputs"])
def test_every_output_field_is_there(sample, beside_samples):
    before = RELEASED["outputs"][sample]
    analysis = pipeline.analyze(f"samples/{sample}", pipeline.Settings(roi=before["roi"]))
    assert isinstance(analysis, pipeline.Analysis)
    assert set(before["fields"]) - fields(analysis.summary()) == set()
    assert set(before["columns"]) - set(analysis.beats) == set()


def test_the_released_examples_run(beside_samples, capsys):
    for example in RELEASED["examples"]:
        exec(example, {})
    assert "'name': 'pat'" in capsys.readouterr().out and Path("results/report.html").exists()


def test_python_m_pipeline():
    result = subprocess.run([sys.executable, "-m", "pipeline", "analyze", "none.csv"], capture_output=True, text=True)
    assert result.returncode == 2 and "does not exist" in result.stderr
