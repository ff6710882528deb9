"""Lists what a release offers to programs.

At a release, run `python -m tests.released > tests/fixtures/released_VERSION.json` from the repository's root.
"""

import importlib
import inspect
import json
import re
from pathlib import Path

PACKAGES = ["calibration", "camera", "evm", "pipeline", "pulselag"]
SAMPLES = {
    "ecg_bcg_ppg.csv": {"roi": []},
    "pulsesensor.txt": {"roi": [], "rate_hz": 50},
    "neck_wrist.mp4": {"roi": ["neck=14,13,100,70", "wrist=142,13,100,70"]},
    "face_palm.avi": {"roi": []},
}


def _parameters(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    return [[p.name, p.kind.name, p.default is not p.empty] for p in parameters if p.name != "self"]


def surface(packages, commands, routes):
    import flask

    calls, members = {}, {}
    for package in packages:
        module = importlib.import_module(package)
        for name in module.__all__:
            item = getattr(module, name)
            calls[f"{package}.{name}"] = _parameters(item)
            if inspect.isclass(item):
                names = {*dir(item), *getattr(item, "__dataclass_fields__", ())} - {*dir(ValueError), *dir(tuple)}
                members[f"{package}.{name}"] = sorted(name for name in names if not name.startswith("_"))
    app = flask.Flask("listing", static_folder=None)
    app.register_blueprint(routes)
    return {
        "calls": calls,
        "members": members,
        "flags": {name: sorted(o for p in c.params for o in p.opts) for name, c in commands.commands.items()},
        "routes": sorted(f"{method} {rule}" for rule in app.url_map.iter_rules() for method in rule.methods),
    }


def fields(value, path=""):
    """Every key of a summary, as a path."""
    if isinstance(value, list):
        return {field for item in value for field in fields(item, path)}
    if isinstance(value, dict):
        return {field for key, item in value.items() for field in {f"{path}/{key}", *fields(item, f"{path}/{key}")}}
    return set()


def _outputs(sample, options):
    import pulselag

    analysis = pulselag.analyze(f"samples/{sample}", pulselag.Settings(**options))
    return options | {"fields": sorted(fields(analysis.summary())), "columns": list(analysis.beats)}


def _listing():
    """The release as JSON, with one line for each call, command or sample."""
    from pulselag.cli import commands
    from pulselag.ui.routes import routes

    release = surface(PACKAGES, commands, routes)
    release["outputs"] = {sample: _outputs(sample, options) for sample, options in SAMPLES.items()}
    release["examples"] = re.findall(r"```python\n(.*?)```", Path("docs/api.md").read_text(encoding="utf-8"), re.S)
    sections = []
    for title, section in release.items():
        if isinstance(section, dict):
            entries = ",\n".join(f"  {json.dumps(name)}: {json.dumps(entry)}" for name, entry in section.items())
            sections.append(f' "{title}": {{\n{entries}\n }}')
        else:
            sections.append(f' "{title}": {json.dumps(section)}')
    return "{\n" + ",\n".join(sections) + "\n}"


if __name__ == "__main__":
    print(_listing())
