"""Lists what a release offers to programs. `tests/fixtures/released_*.json` are its output at each release."""

import importlib
import inspect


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
