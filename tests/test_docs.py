"""Every `sh` and `python` example in the manual runs. Those that need hardware or a person are marked `text`."""

import re
import shlex
from pathlib import Path

import pytest

from tests.helpers import read_json, run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "samples/README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("path", PAGES, ids=lambda path: str(path.relative_to(ROOT)))
def test_links_lead_somewhere_and_examples_run(path, beside_samples):
    text = path.read_text(encoding="utf-8")
    assert [link for link in re.findall(r"\]\(([^)#]+)", text) if not (path.parent / link).exists()] == []
    for language, example in re.findall(r"```(sh|python)\n(.*?)```", text, re.S):
        if language == "python":
            exec(example, {})
        else:
            for line in example.splitlines():
                run(*shlex.split(line)[1:])


def test_the_demo_agrees_with_its_truth(tmp_path):
    rows = re.findall(r"^(.{34}) *(-?[\d.]+) +(-?[\d.]+) ", run("demo", "--out", tmp_path), re.M)
    assert len(rows) == 10
    for label, truth, measured in rows:
        assert float(measured) == pytest.approx(float(truth), abs=0.15 if "Start" in label else 3), label
    assert read_json(tmp_path / "summary.json")["intervals"][0]["ms"] == pytest.approx(60, abs=2)
    assert all((tmp_path / folder / "report.html").exists() for folder in (".", "compare", "pressure"))
