import json

import pytest
from click.testing import CliRunner

from pulselag.cli import commands

HUNG_MS = 120_000  # a limit that only ends a browser test that hangs


def run(*arguments, code=0):
    """Run a command, check its exit code, and return what it printed. A traceback fails the test."""
    result = CliRunner().invoke(commands, [str(argument) for argument in arguments], catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


def slow_except(cases, *quick):
    """Parameters of a test, of which all but the `quick` ones belong to the slow set."""
    assert set(quick) <= set(cases)
    return [case if case in quick else pytest.param(case, marks=pytest.mark.slow) for case in cases]


def read_json(path):
    def refuse(constant):
        raise AssertionError(f"{constant} is not strict JSON")

    return json.loads(path.read_text(encoding="utf-8"), parse_constant=refuse)


def analyzed(out, *arguments, code=0):
    run("analyze", *arguments, "--out", out, code=code)
    return read_json(out / "summary.json")


def interval(summary, name, to=None):
    return next(item for item in summary["intervals"] if item["name"] == name and to in (None, item["to"]))


def roi_options(scene):
    return [word for roi in scene.roi for word in ("--roi", roi)]
