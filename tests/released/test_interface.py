"""A program written against a release keeps working.

Each `interface-RELEASE.json` records what one release offered, one entry a line: the modules and names without a
leading underscore, their parameters, the command's options, and what the command writes. A record is never edited.
To freeze a later release beside the others, check it out, install it, and run:

    python tests/released/test_interface.py RELEASE

Code may move, if it can still be reached by its released name. It may grow, by a new name, flag, choice or key, or by
an optional parameter that comes last or is keyword-only. Annotations are not part of the promise.
"""

import argparse
import ast
import contextlib
import dataclasses
import functools
import importlib
import inspect
import io
import json
import pkgutil
import re
import sys
import tempfile
import types
import typing
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import gpmix_nb as gm
from gpmix_nb import cli

HERE = Path(__file__).parent
RECORDS = {path.stem: json.loads(path.read_text(encoding="utf-8")) for path in sorted(HERE.glob("interface-*.json"))}
OPERATORS = {"__call__", "__add__", "__mul__", "__len__", "__iter__", "__getitem__", "_repr_html_"}


def small_table():
    rng = np.random.default_rng(0)
    return pd.DataFrame({"x": rng.normal(size=60), "t": np.tile([0, 1], 30), "y": rng.normal(size=60)})


@functools.cache
def unnamed_classes():
    """The classes that no released module names, each taken from a public call that returns one."""
    from gpmix_nb.tables.prepare import from_table

    encoder = from_table(small_table(), outcome="y", treatment="t").encoder
    found = {"Encoder": encoder, "ColumnRule": encoder.rules[0], "EncodedColumn": encoder.columns[0]}
    return {f"<{name}>": type(value) for name, value in found.items()}


# Describing what is there now. Nothing here may look at where a thing is defined, or at its annotations.


def parameters(function):
    """The parameters as they would be typed, without annotations: ["a", "b=1", "*", "c=None"]."""
    words = []
    found = list(inspect.signature(function).parameters.values())
    for p in found:
        if p.kind is p.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        stars = {p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**"}.get(p.kind, "")
        words.append(stars + p.name + ("" if p.default is p.empty else f"={p.default!r}"))
    if count := sum(p.kind is p.POSITIONAL_ONLY for p in found):
        words.insert(count, "/")
    return words


def describe(value):
    if inspect.ismodule(value):
        return {"kind": "module"}
    if inspect.isclass(value):
        constructed = not issubclass(value, BaseException) and typing.Protocol not in value.__bases__
        bases = [base.__name__ for base in value.__mro__[1:-1]]
        return {"kind": "class", "bases": bases} | ({"parameters": parameters(value)} if constructed else {})
    if isinstance(value, bool | int | float | str):
        return {"kind": "constant", "value": value}
    if callable(value) and typing.get_origin(value) is None:
        return {"kind": "function", "parameters": parameters(value)}
    return {"kind": "name"}


def field_names(cls):
    return [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []


def describe_member(cls, name):
    """A field may become a property, and the other way round, so both are attributes."""
    if name in field_names(cls) or not callable(member := getattr(cls, name)):
        return {"kind": "attribute"}
    if isinstance(inspect.getattr_static(cls, name), staticmethod | classmethod):
        return {"kind": "class method", "parameters": parameters(member)}
    return {"kind": "method", "parameters": parameters(types.MethodType(member, object()))}


def resolve(path):
    """The object at "module", "module:name" or "<Class>"."""
    if path.startswith("<"):
        return unnamed_classes()[path]
    module, _, name = path.partition(":")
    found = importlib.import_module(module)
    return getattr(found, name) if name else found


def describe_path(path, released):
    """The present entry for a path of the record."""
    if member := re.fullmatch(r"(.*[:>]\w*)\.(\w+)", path):
        return describe_member(resolve(member[1]), member[2])
    if "same as" in released:
        return {"same as": released["same as"] if resolve(path) is resolve(released["same as"]) else None}
    return describe(resolve(path))


def the_parser():
    """The parser that `cli.main` builds, caught as it starts to parse."""
    stop = mock.patch.object(argparse.ArgumentParser, "parse_known_args", autospec=True, side_effect=SystemExit)
    with stop as parse, contextlib.suppress(SystemExit):
        cli.main(["--help"])
    return parse.call_args.args[0]


def describe_parser(parser, command="gpmix"):
    entries, required, position = {}, [], 0
    for action in parser._actions:
        if isinstance(action.choices, dict):
            for name, subparser in action.choices.items():
                entries |= describe_parser(subparser, f"{command} {name}")
            continue
        position += not action.option_strings
        names = action.option_strings or [f"argument {position}"]
        required += names[-1:] * action.required
        entry = {"default": action.default, "nargs": action.nargs}
        if action.nargs != 0:
            entry["reads 1 as"] = (action.type or str)("1")
            entry["adds up"] = isinstance(action, argparse._AppendAction)
            entry["choices"] = action.choices and list(action.choices)
        entries |= {f"{command} {name}": entry for name in names}
    return {command: {"required": required}} | entries


@functools.cache
def describe_outputs():
    """Run the commands on small tables, and list the keys, files and columns that they write."""

    def run(*arguments):
        with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            assert cli.main([str(argument) for argument in arguments]) == 0
        return printed.getvalue()

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        small_table().to_csv(data := folder / "data.csv", index=False)
        options = ["--outcome=y", "--treatment=t", "--propensity=0.5", "--prior=paper", "--draws=40", "--json"]
        summary = json.loads(run("fit", data, *options, "--out", folder / "fit"))
        run("predict", folder / "fit" / "model.gpmix", data, "--out", folder / "predicted.csv")
        with mock.patch.object(gm.datasets, "load_nsw", return_value=gm.datasets.load_nsw().iloc[::8]):
            run("demo", "--out", folder / "demo")
        options = ["--quick", "--methods=outcome_tree", "--datasets=2", "--replicates=2", "--jobs=1"]
        run("study", *options, "--out", folder / "study")

        entries = {"output of fit --json": {"keys": [f"{key}: {type(v).__name__}" for key, v in summary.items()]}}
        entries["output of predict --out"] = {"columns": list(pd.read_csv(folder / "predicted.csv"))}
        for command, table in (("fit", "effects.csv"), ("demo", "effects.csv"), ("study", "tables.csv")):
            files = sorted(path.name for path in (folder / command).iterdir() if path.is_file())
            entries[f"output of {command} --out"] = {"files": files}
            entries[f"output of {command} --out, {table}"] = {"columns": list(pd.read_csv(folder / command / table))}
    return entries


# Comparing it with a record.


def read_parameters(words):
    """The positional names in order, the names that can be keywords, the stars, and each name's default or None."""
    positional, keywords, stars, defaults, starred = [], set(), set(), {}, False
    for word in words:
        name, _, default = word.partition("=")
        if name == "/":
            keywords.clear()
        elif name.startswith("*"):
            starred = True
            stars |= {name.count("*")} if name != "*" else set()
        else:
            positional += [] if starred else [name]
            keywords.add(name)
            defaults[name] = default or None
    return positional, keywords, stars, defaults


def accepts_the_same_calls(old, new):
    positional, keywords, stars, defaults = read_parameters(old)
    new_positional, new_keywords, new_stars, new_defaults = read_parameters(new)
    return (
        (new_positional if 1 in stars else new_positional[: len(positional)]) == positional
        and keywords <= new_keywords
        and stars <= new_stars
        and all(default in (None, new_defaults[name]) for name, default in defaults.items())
        and all(default is not None for name, default in new_defaults.items() if name not in defaults)
    )


def compatible(aspect, old, new):
    if aspect == "parameters":
        return new is not None and accepts_the_same_calls(old, new)
    if aspect in ("bases", "keys", "files"):
        return set(old) <= set(new or ())
    if aspect == "choices":
        return new is None or (old is not None and set(old) <= set(new))
    if aspect == "columns":
        return new[: len(old)] == old
    if aspect == "required":
        return set(new) <= set(old)
    return (aspect, old) == ("kind", "name") or (type(old), old) == (type(new), new)


def breaks(record, present):
    """A line for each entry of `record` that `present(path, entry)` no longer honours."""
    lines = []
    for path, released in record.items():
        try:
            now = present(path, released)
        except (ImportError, AttributeError, KeyError) as error:
            lines.append(f"{path} is gone: {error!r}")
            continue
        changed = [aspect for aspect, old in released.items() if not compatible(aspect, old, now.get(aspect))]
        lines += [f"{path}: {aspect} was {released[aspect]}, and is now {now.get(aspect)}" for aspect in changed]
    return lines


def part(release, pattern):
    entries = {path: entry for path, entry in RECORDS[release].items() if re.match(pattern, path)}
    assert entries
    return entries


def test_each_release_has_its_record():
    assert {"interface-87adf5c", "interface-db7bec8"} <= set(RECORDS)


@pytest.mark.parametrize("release", RECORDS)
def test_released_modules_functions_and_classes_keep_working(release):
    found = breaks(part(release, "gpmix_nb|<"), describe_path)
    assert not found, "\n".join(found)


@pytest.mark.parametrize("release", RECORDS)
def test_a_star_import_gives_the_released_names(release):
    def present(path, _):
        names = {}
        exec(path, names)
        return {"keys": list(names)}

    found = breaks(part(release, "from "), present)
    assert not found, "\n".join(found)


@pytest.mark.parametrize("release", RECORDS)
def test_released_commands_and_flags_keep_working(release):
    now = describe_parser(the_parser())
    found = breaks(part(release, "gpmix( |$)"), lambda path, _: now[path])
    assert not found, "\n".join(found)


@pytest.mark.parametrize("release", RECORDS)
def test_the_commands_write_the_released_keys_and_files(release):
    now = describe_outputs()
    found = breaks(part(release, "output of "), lambda path, _: now[path])
    assert not found, "\n".join(found)


CHANGES = {
    "none": (lambda a, b=1, *, c=2: 0, True),
    "an optional parameter last": (lambda a, b=1, d=3, *, c=2: 0, True),
    "an optional keyword": (lambda a, b=1, *, d=3, c=2: 0, True),
    "a removal": (lambda a, b=1: 0, False),
    "a rename": (lambda x, b=1, *, c=2: 0, False),
    "a reorder": (lambda b=1, a=None, *, c=2: 0, False),
    "a parameter in the middle": (lambda a, d=3, b=1, *, c=2: 0, False),
    "a changed default": (lambda a, b=1, *, c=3: 0, False),
    "a lost default": (lambda a, b, *, c=2: 0, False),
    "a new required parameter": (lambda a, b=1, *, c=2, d: 0, False),
    "now keyword-only": (lambda a, *, b=1, c=2: 0, False),
    "now positional-only": (lambda a, /, b=1, *, c=2: 0, False),
    "no longer a function": (3, False),
}


@pytest.mark.parametrize("change", CHANGES)
def test_growth_is_accepted_and_other_changes_are_caught(change, monkeypatch):
    function, accepted = CHANGES[change]
    monkeypatch.setattr(cli, "example", function, raising=False)
    record = {"gpmix_nb.cli:example": {"kind": "function", "parameters": ["a", "b=1", "*", "c=2"]}}
    assert (not breaks(record, describe_path)) == accepted


@pytest.mark.parametrize("path", ["gpmix_nb.gone", "gpmix_nb:gone", "gpmix_nb:GPMixture.gone", "<Encoder>.gone"])
def test_a_removal_is_caught(path):
    assert "is gone" in breaks({path: {"kind": "name"}}, describe_path)[0]


def test_a_changed_flag_is_caught():
    def flags(*names, **options):
        parser = argparse.ArgumentParser()
        parser.add_argument(*names, **{"choices": ["a", "b"], "default": "a"} | options)
        return describe_parser(parser)

    def accepted(now):
        return not breaks(flags("--way"), lambda path, _: now[path])

    assert accepted(flags("--way", "-w", choices=["a", "b", "c"]))
    assert not accepted(flags("--route"))
    for change in ({"choices": ["a"]}, {"default": "b"}, {"required": True}, {"type": int}, {"nargs": 2}):
        assert not accepted(flags("--way", **change)), change


# Freezing a release. Only this reads sources, annotations and `__module__`, to decide what the release offers.


def is_ours(value):
    return inspect.isclass(value) and value.__module__.split(".")[0] == "gpmix_nb"


def public_modules(package=gm):
    yield package
    for found in pkgutil.iter_modules(getattr(package, "__path__", [])):
        if not found.name.startswith("_"):
            yield from public_modules(importlib.import_module(f"{package.__name__}.{found.name}"))


def members(cls):
    names = [*field_names(cls), *(name for base in cls.__mro__ if is_ours(base) for name in vars(base))]
    # scikit-learn adds a set_*_request to each estimator, and which ones depends on its version.
    public = [name for name in names if not re.fullmatch(r"_.*|set_\w+_request", name) or name in OPERATORS]
    return list(dict.fromkeys(public))


def annotation_words(value):
    """The names in the annotations of a function, or of a class's fields, methods and properties."""
    holders = [value]
    if inspect.isclass(value):
        found = [inspect.getattr_static(value, name, None) for name in ["__init__", *members(value)]]
        holders = [*value.__mro__, *(getattr(each, "fget", each) for each in found)]
    return set(re.findall(r"\w+", str([getattr(holder, "__annotations__", {}) for holder in holders])))


def public_names(module):
    names = list(getattr(module, "__all__", []))
    for node in ast.parse(Path(module.__file__).read_text(encoding="utf-8")).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.append(node.name)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            names += [n.id for n in ast.walk(node) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)]
    names = [name for name in dict.fromkeys(names) if not name.startswith("_") and hasattr(module, name)]
    used = set().union(*(annotation_words(getattr(module, name)) for name in names if callable(getattr(module, name))))
    imported = [name for name, value in vars(module).items() if is_ours(value) and name in used and name[0] != "_"]
    return list(dict.fromkeys([*names, *imported]))


def freeze(release):
    modules, entries, first = list(public_modules()), {}, {}
    values = {}
    for module in modules:
        values[module.__name__] = module
        values |= {f"{module.__name__}:{name}": getattr(module, name) for name in public_names(module)}
    values |= unnamed_classes()
    named = {value for value in values.values() if is_ours(value)}
    for path, value in values.items():
        if (inspect.isfunction(value) or inspect.isclass(value)) and first.setdefault(value, path) != path:
            entries[path] = {"same as": first[value]}
            continue
        entries[path] = describe(value)
        if inspect.isclass(value):
            offered = [base for base in value.__mro__[1:-1] if base in named or base.__module__ == "builtins"]
            offered += [base for base in value.__mro__[1:-1] if base.__name__ == "BaseEstimator"]
            entries[path]["bases"] = [base.__name__ for base in offered]
            entries |= {f"{path}.{name}": describe_member(value, name) for name in members(value)}
    entries["gpmix_nb:__version__"] = {"kind": "name"}
    entries |= {f"from {m.__name__} import *": {"keys": m.__all__} for m in modules if getattr(m, "__all__", None)}
    entries |= describe_parser(the_parser()) | describe_outputs()
    lines = [f"{json.dumps(path)}: {json.dumps(entry)}" for path, entry in entries.items()]
    with (HERE / f"interface-{release}.json").open("x", encoding="utf-8") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    freeze(sys.argv[1])
