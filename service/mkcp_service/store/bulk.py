"""Statements over many rows, in as few round trips as each database allows."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

import msgspec
from sqlalchemy import ARRAY, Column, ColumnElement, Connection, Table, Text, func, literal, select

Item = TypeVar("Item")

_ROWS_PER_STATEMENT = 20_000


def upsert(
    connection: Connection, table: Table, rows: Sequence[tuple[Any, ...]], keep_if_null: str = ""
) -> None:
    """Inserts or replaces `rows`: distinct keys, and a value for each column in order.

    In the column named by `keep_if_null`, a null leaves the stored value as it is.
    """
    quote = connection.dialect.identifier_preparer.quote
    key = ", ".join(quote(column.name) for column in table.primary_key)
    others = [quote(column.name) for column in table.columns if not column.primary_key]
    updates = ", ".join(
        f"{name} = coalesce(excluded.{name}, {table.name}.{name})"
        if name == keep_if_null
        else f"{name} = excluded.{name}"
        for name in others
    )
    names = ", ".join(quote(column.name) for column in table.columns)
    insert = f"INSERT INTO {table.name} ({names})"
    replace = f"ON CONFLICT ({key}) DO UPDATE SET {updates}"

    for chunk in _chunks(rows):
        if connection.dialect.name == "postgresql":
            # One binary array for each column: several times faster than a statement for each row.
            types = [_array_type(connection, column) for column in table.columns]
            arrays = ", ".join(f"%b::{name}[]" for name in types)
            columns = tuple(list(column) for column in zip(*chunk, strict=True))
            connection.exec_driver_sql(
                f"{insert} SELECT * FROM unnest({arrays}) {replace}", [columns]
            )
        else:
            marks = ", ".join("?" * len(table.columns))
            connection.exec_driver_sql(f"{insert} VALUES ({marks}) {replace}", list(chunk))


def among(connection: Connection, column: Column[str], ids: Sequence[str]) -> ColumnElement[bool]:
    """`column IN ids`, with one parameter however many ids there are."""
    if connection.dialect.name == "postgresql":
        return column == func.any(literal(list(ids), ARRAY(Text)))
    elements = func.json_each(msgspec.json.encode(ids).decode()).table_valued("value")
    return column.in_(select(elements.c.value))


def _array_type(connection: Connection, column: Column[Any]) -> str:
    return "text" if column.type.python_type is str else column.type.compile(connection.dialect)


def _chunks(items: Sequence[Item]) -> Iterator[Sequence[Item]]:
    for start in range(0, len(items), _ROWS_PER_STATEMENT):
        yield items[start : start + _ROWS_PER_STATEMENT]
