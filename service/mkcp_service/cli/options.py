"""Turns a command's groups of settings into flags and environment variables."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from mkcp_service.settings import flag_of, refused, variable_of


def with_settings(command: Callable[..., None]) -> Callable[..., None]:
    """Replaces each parameter that is a settings class by an option for each of its fields."""
    parameters = inspect.signature(command).parameters.values()
    groups = {p.name: p.annotation for p in parameters if dataclasses.is_dataclass(p.annotation)}
    own = [p.replace(kind=p.KEYWORD_ONLY) for p in parameters if p.name not in groups]

    @functools.wraps(command)
    def run(**values: Any) -> None:
        settings = {name: _build(group, values) for name, group in groups.items()}
        command(**settings, **{parameter.name: values[parameter.name] for parameter in own})

    options = [option for group in groups.values() for option in _options(group)]
    run.__signature__ = inspect.Signature([*own, *options])  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in [*own, *options]}
    return run


def _options(group: Any) -> Iterator[inspect.Parameter]:
    panel = group.__name__.removesuffix("Settings").replace("Http", "HTTP")
    for field in dataclasses.fields(group):
        if dataclasses.is_dataclass(field.type):
            yield from _options(field.type)
            continue
        yield _option(field.name, field.type, field.default, field.metadata["help"], panel)
        if field.metadata["secret"]:
            meaning = f"A file that holds the value of {flag_of(field.name)}."
            yield _option(f"{field.name}_file", Path | None, None, meaning, panel)


def _option(name: str, kind: Any, default: Any, meaning: str, panel: str) -> inspect.Parameter:
    flag = flag_of(name) + (f"/{flag_of(f'no_{name}')}" if default is True else "")
    option = typer.Option(flag, envvar=variable_of(name), help=meaning, rich_help_panel=panel)
    annotation = Annotated[kind, option]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )


def _build(group: Any, values: dict[str, Any]) -> Any:
    return group(**{field.name: _value(field, values) for field in dataclasses.fields(group)})


def _value(field: dataclasses.Field[Any], values: dict[str, Any]) -> Any:
    if dataclasses.is_dataclass(field.type):
        return _build(field.type, values)
    twin = f"{field.name}_file"
    if not field.metadata["secret"] or values[twin] is None:
        return values[field.name]
    if values[field.name] != field.default:
        raise refused(twin, f"{flag_of(field.name)} is set too; keep one")
    return _read_secret(twin, values[twin])


def _read_secret(name: str, path: Path) -> str:
    try:
        secret = path.read_text("utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise refused(name, f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise refused(name, f"{path} is not UTF-8 text") from None
    if not secret:
        raise refused(name, f"{path} is empty")
    return secret
