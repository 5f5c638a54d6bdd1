"""Statements over many rows, in as few round trips as each database allows."""

from collections.abc import Sequence
from typing import Any

import msgspec
from sqlalchemy import JSON, Column, ColumnElement, Connection, Select, Table, func, literal, select

_ROWS_PER_STATEMENT = 20_000
_encode = msgspec.json.Encoder().encode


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

    for start in range(0, len(rows), _ROWS_PER_STATEMENT):
        chunk = rows[start : start + _ROWS_PER_STATEMENT]
        if connection.dialect.name == "postgresql":
            # A JSON list for each column: one statement, and no Python code for each value.
            lists = ", ".join(["json_array_elements_text(%s::json)"] * len(table.columns))
            values = ", ".join(f"{quote(c.name)}::{_type_of(connection, c)}" for c in table.columns)
            source = f"SELECT {values} FROM ROWS FROM ({lists}) AS given ({names})"
            columns = tuple(map(to_json, zip(*chunk, strict=True)))
            connection.exec_driver_sql(f"{insert} {source} {replace}", [columns])
        else:
            marks = ", ".join("?" * len(table.columns))
            connection.exec_driver_sql(f"{insert} VALUES ({marks}) {replace}", list(chunk))


def among(connection: Connection, column: Column[str], ids: Sequence[str]) -> ColumnElement[bool]:
    """`column IN ids`, with one parameter however many ids there are."""
    if connection.dialect.name == "postgresql":
        # As an array from a subquery it always takes the index, even with stale statistics.
        return column == func.any(func.array(_listed(connection, ids).scalar_subquery()))
    return among_many(connection, column, ids)


def among_many(
    connection: Connection, column: Column[str], ids: Sequence[str]
) -> ColumnElement[bool]:
    """As `among`, under a NOT or an OR: no index serves those, and this form is hashed."""
    return column.in_(_listed(connection, ids))


def _listed(connection: Connection, ids: Sequence[str]) -> Select[Any]:
    if connection.dialect.name == "postgresql":
        return select(func.json_array_elements_text(literal(to_json(ids)).cast(JSON)))
    return select(func.json_each(to_json(ids)).table_valued("value").c.value)


def to_json(value: object) -> str:
    return _encode(value).decode()


def _type_of(connection: Connection, column: Column[Any]) -> str:
    return "text" if column.type.python_type is str else column.type.compile(connection.dialect)
