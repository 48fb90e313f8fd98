"""What programs rely on: the HTTP API, the command line and Python names.

`python -m tests.support.surface > tests/release/VERSION.txt`, run at a release, freezes them. Each line is a
subject and its words. A word that ends in `!` must be given by the caller.
"""

import ast
import inspect
import json
import pkgutil
import re
from enum import Enum
from pathlib import Path
from typing import get_args

import typer

import app
from app.api.main import create_api
from app.cli import cli
from app.settings import Settings
from app.store.database import Database


def _word(name, is_required):
    return name + "!" * bool(is_required)


def _found(schema, key):
    if isinstance(schema, dict):
        if key in schema:
            yield schema[key]
        schema = list(schema.values())
    if isinstance(schema, list):
        for part in schema:
            yield from _found(part, key)


def _models(schema):
    return [reference.rpartition("/")[2] for reference in _found(schema, "$ref")]


def _field(name, schema, is_required=False):
    """The field, each value of its enumeration, and each model that it may hold."""
    values = [*(value for enum in _found(schema, "enum") for value in enum), *_found(schema, "const")]
    choices = [f"{name}={json.dumps(value).strip(chr(34))}" for value in values]
    return [_word(name, is_required), *choices, *(f"{name}>{model}" for model in _models(schema))]


def http_api():
    settings = Settings.model_construct()
    document = create_api(Database(settings.database_url), settings).openapi()
    models, surface = document["components"]["schemas"], {}
    sent = _models(list(_found(document["paths"], "requestBody")))
    for name in sent:
        sent += set(_models(models[name])).difference(sent)
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            words = surface[f"{method.upper()} {path}"] = [operation["operationId"]]
            for p in operation.get("parameters", []):
                words += _field(f"{p['in']}.{p['name']}", p["schema"], p["required"])
            if body := operation.get("requestBody"):
                words += _field("body", body, body.get("required"))
            for status, response in operation["responses"].items():
                words += _field(status, response) if status < "400" else []
    for name, model in models.items():
        required = model.get("required", []) if name in sent else []
        fields = model.get("properties", {"value": model})
        surface[f"model {name}"] = [w for f, schema in fields.items() for w in _field(f, schema, f in required)]
    return surface


def command_line():
    surface = {"settings": list(Settings.model_fields)}
    for name, command in typer.main.get_command(cli).commands.items():
        words = surface[f"rackfit {name}"] = []
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        for p in command.params:
            for flag in [f"{arguments.index(p)}.{p.name}"] if p in arguments else p.opts + p.secondary_opts:
                choices = [c for c in get_args(p.type_descriptor.annotation) if isinstance(c, str)]
                words += _field(flag, {"enum": choices}, p.required)
    return surface


def parameters(name):
    """Of a dotted name, in order. Those after `*` are given by keyword."""
    value = pkgutil.resolve_name(name)
    if not callable(value) or isinstance(value, type(Enum)):
        return []
    try:
        found = inspect.signature(value).parameters.values()
    except ValueError:  # an exception that has no constructor of its own
        return []
    words = []
    for p in found:
        if p.kind is p.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD) and not p.name.startswith("_"):
            words.append(_word(p.name, p.default is p.empty))
    return words


def _programs(root):
    for folder in ("tests", "benchmarks", "examples"):
        yield from (path.read_text() for path in (root / folder).rglob("*.py"))
    for page in (root / "README.md", root / "Makefile", root / "Dockerfile", *root.glob("docs/*.md")):
        yield from re.findall(r"from app[\w.]* import \w+(?:, \w+)*", page.read_text())


def python_names(root):
    """What the project's own programs import, with the members of those modules and classes that they use."""
    nodes = [node for program in _programs(root) for node in ast.walk(ast.parse(program))]
    used = {node.attr for node in nodes if isinstance(node, ast.Attribute) and not node.attr.startswith("_")}
    names = {
        f"{node.module}.{alias.name}"
        for node in nodes
        if isinstance(node, ast.ImportFrom) and (node.module or "").partition(".")[0] == "app"
        for alias in node.names
    }
    for name in list(names):
        value = pkgutil.resolve_name(name)
        if inspect.ismodule(value):
            own = {m for m, member in vars(value).items() if getattr(member, "__module__", name) == name}
            names |= {f"{name}.{m}" for m in used & own if not inspect.ismodule(getattr(value, m))}
        elif inspect.isclass(value):
            own = {m for base in value.__mro__ if base.__module__.startswith("app.") for m in vars(base)}
            names |= {f"{name}.{member}" for member in used & own}
    return {name: parameters(name) for name in sorted(names)}


if __name__ == "__main__":
    for subject, words in (http_api() | command_line() | python_names(Path(app.__file__).parents[1])).items():
        print(f"{subject}:", *words)
