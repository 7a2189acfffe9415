"""What the sagdb that this process imports offers its users, as data that JSON can hold.

The released code runs this file as a script. The tests call the same functions on today's code.
"""

import ast
import csv
import dataclasses
import importlib
import inspect
import io
import json
import pkgutil
import sys
from unittest.mock import patch

import click
from click.testing import CliRunner

import sagdb
from sagdb import config
from sagdb.commands import cli
from sagdb.console import create_app

PROTOCOLS = ("__enter__", "__exit__", "__aenter__", "__aexit__", "__call__", "__iter__", "__len__")


def commands(command=cli, path="sagdb"):
    """Each command's options by their spellings, and its arguments by their places."""
    places, parameters = iter(range(1, 100)), {}
    for parameter in command.get_params(click.Context(command, **command.context_settings)):
        is_option = isinstance(parameter, click.Option)
        for name in parameter.opts + parameter.secondary_opts if is_option else [f"argument {next(places)}"]:
            parameters[name] = {
                "required": parameter.required,
                "values": 0 if is_option and parameter.is_flag else parameter.nargs,
                "repeats": parameter.multiple,
                "choices": list(parameter.type.choices) if isinstance(parameter.type, click.Choice) else None,
            }
    found = {path: parameters}
    for name, inner in getattr(command, "commands", {}).items():
        found |= commands(inner, f"{path} {name}")
    return found


def _keys(value, prefix=""):
    if isinstance(value, list):
        return {key for item in value for key in _keys(item, prefix)}
    if isinstance(value, dict):
        return {key for name, item in value.items() for key in (prefix + name, *_keys(item, f"{prefix}{name}."))}
    return set()


def output_columns(line, dsn):
    """The keys of a command's JSON, nested ones too, and the header of its CSV."""
    printed = {}
    for form in ("json", "csv"):
        arguments = ["--dsn", dsn, *line, "--format", form]
        result = CliRunner().invoke(cli, arguments, input="actor,subject,at\n1,1,2020-01-01\n", catch_exceptions=False)
        assert result.stdout, f"{line}: {result.stderr}"
        printed[form] = result.stdout.removeprefix("\ufeff")
    return {"json": sorted(_keys(json.loads(printed["json"]))), "csv": next(csv.reader(io.StringIO(printed["csv"])))}


def routes(dsn):
    return sorted(f"{method} {rule}" for rule in create_app(dsn).url_map.iter_rules() for method in rule.methods)


def describe(thing):
    """How something is called and, for a class, its fields and bases."""
    try:
        found = inspect.signature(thing).parameters.values()
        parameters = [[each.name, each.kind.name, each.default is not each.empty] for each in found]
    except (TypeError, ValueError):
        parameters = None
    fields, bases = [], []
    if inspect.isclass(thing):
        is_data = dataclasses.is_dataclass(thing)
        fields = [field.name for field in dataclasses.fields(thing)] if is_data else list(getattr(thing, "_fields", []))
        bases = [base.__name__ for base in thing.__mro__[1:] if not base.__name__.startswith("_")]
    awaited = inspect.iscoroutinefunction(thing)
    return {"parameters": parameters, "awaited": awaited, "fields": fields, "bases": bases}


def _defined_in(module):
    """The names that a module binds itself or lists in `__all__`, and not those that it only imports."""
    names = set(vars(module).get("__all__", []))
    for statement in ast.parse(inspect.getsource(module)).body:
        if isinstance(statement, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            names.add(statement.name)
        elif isinstance(statement, ast.Assign | ast.AnnAssign):
            stored = (node for node in ast.walk(statement) if isinstance(getattr(node, "ctx", None), ast.Store))
            names |= {node.id for node in stored if isinstance(node, ast.Name) and hasattr(module, node.id)}
    return sorted(name for name in names if not name.startswith("_"))


def _members(thing):
    ours = [base for base in getattr(thing, "__mro__", []) if base.__module__.split(".")[0] == "sagdb"]
    return sorted({name for base in ours for name in vars(base) if not name.startswith("_") or name in PROTOCOLS})


def python_names():
    """Each module, public name and member of a class, spelled as `pkgutil.resolve_name` takes it."""
    found = {}
    for path in ["sagdb", *(module.name for module in pkgutil.walk_packages(sagdb.__path__, "sagdb."))]:
        # Importing `__main__` would run the program.
        if path != "sagdb.__main__":
            module = importlib.import_module(path)
            found[path] = describe(module)
            for name in _defined_in(module):
                thing = getattr(module, name)
                found[f"{path}:{name}"] = describe(thing)
                found |= {f"{path}:{name}.{member}": describe(getattr(thing, member)) for member in _members(thing)}
    return found


def released_settings(document):
    """The keys that the release's reader allows and the document leaves out, and the choices that it offers."""
    from sagdb.config.section import Section

    with (
        patch.object(Section, "__init__", autospec=True, side_effect=Section.__init__) as opened,
        patch.object(Section, "choice", autospec=True, side_effect=Section.choice) as chosen,
    ):
        config.from_document(document)
    tables = [call.args[1:4] for call in opened.call_args_list]
    return {
        "unused": [f"{path}.{key}" for path, values, keys in tables for key in keys or [] if key not in values],
        "choices": [[c.args[0].path, c.args[1], choice] for c in chosen.call_args_list for choice in c.args[2]],
        "starter": config.starter(),
    }


def released_monitor_paths():
    from sagdb.worker import monitor

    constants = (node.value for node in ast.walk(ast.parse(inspect.getsource(monitor))) if type(node) is ast.Constant)
    return sorted({text for text in constants if isinstance(text, str) and text.startswith("/")})


if __name__ == "__main__":
    dsn, lines, document = json.loads(sys.argv[1])
    surface = {
        "commands": commands(),
        "outputs": {name: output_columns(line, dsn) for name, line in lines.items()},
        "routes": routes(dsn),
        "python": python_names(),
        "settings": released_settings(document),
        "monitor_paths": released_monitor_paths(),
    }
    print(json.dumps(surface))
