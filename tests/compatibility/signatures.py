"""Describes the public API as JSON. `released/api.json` is its output for commit aff7144:

PYTHONPATH=CLONE:CLONE/service python -P tests/compatibility/signatures.py
"""

import collections.abc
import dataclasses
import importlib
import inspect
import json
import types
import typing

import msgspec

PACKAGES = ("mkcp_engine", "mkcp_service.fleet", "mkcp_service.planning")
OPERATORS = ("__add__", "__call__", "__getitem__", "__iter__", "__len__")


def describe(thing):
    origin = typing.get_origin(thing)
    if origin in (typing.Literal, typing.Union, types.UnionType):
        return {"members": [getattr(each, "__name__", each) for each in typing.get_args(thing)]}
    if origin is collections.abc.Callable:
        return {"value": f"a callable of {len(typing.get_args(thing)[0])} arguments"}
    if origin:
        return {}
    if inspect.isclass(thing):
        return _describe_class(thing)
    if callable(thing):
        return {"parameters": _parameters(thing)}
    if isinstance(thing, collections.abc.Collection):
        return {"members": sorted(thing)}
    return {"value": repr(thing)} if isinstance(thing, int) else {}


def _describe_class(kind):
    fields = {}
    if issubclass(kind, msgspec.Struct):
        fields = {each.name: each for each in msgspec.structs.fields(kind)}
    elif dataclasses.is_dataclass(kind):
        fields = {each.name: each for each in dataclasses.fields(kind)}
    ours = [base for base in kind.__mro__ if base.__module__.startswith("mkcp_")]
    names = {name for base in ours for name in vars(base)} | set(fields)
    names = sorted(name for name in names if name[0] != "_" or name in OPERATORS)
    methods = [
        name for name in names if name not in fields and inspect.isroutine(getattr(kind, name))
    ]
    takes_any = issubclass(kind, Exception) and not inspect.isfunction(kind.__init__)
    return {
        "parameters": ["*args"] if takes_any else _parameters(kind, fields),
        "members": names,
        "methods": {name: _parameters(getattr(kind, name)) for name in methods},
    }


def _parameters(function, fields=None):
    """As in source, but a keyword-only name starts with `:` and a positional-only one with `/`."""
    marks = {"VAR_POSITIONAL": "*", "VAR_KEYWORD": "**", "KEYWORD_ONLY": ":"}
    marks |= {"POSITIONAL_ONLY": "/", "POSITIONAL_OR_KEYWORD": ""}
    described = []
    for each in inspect.signature(function).parameters.values():
        factory = getattr((fields or {}).get(each.name), "default_factory", None)
        default = factory() if callable(factory) else each.default
        text = marks[each.kind.name] + each.name
        described.append(text if default is each.empty else f"{text}={_shown(default)}")
    return described


def _shown(default):
    """A record may gain fields, and its own entry holds its defaults, so show only the others."""
    if isinstance(default, msgspec.Struct) or dataclasses.is_dataclass(default):
        return f"{type(default).__name__}()" if default == type(default)() else repr(default)
    return default.__name__ if inspect.isroutine(default) else repr(default)


if __name__ == "__main__":
    lines = [
        f'"{module.__name__}.{name}": {json.dumps(describe(getattr(module, name)))}'
        for module in map(importlib.import_module, PACKAGES)
        for name in module.__all__
    ]
    print("{\n" + ",\n".join(lines) + "\n}")
