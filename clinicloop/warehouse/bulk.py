"""Many rows in one statement.

The rows travel as one JSON text that the database takes apart. That costs a fraction of binding
each value, and SQLite does it all without Python's interpreter lock.
"""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from functools import lru_cache

import orjson
from sqlalchemy import (
    JSON,
    Column,
    ColumnElement,
    Connection,
    Table,
    Text,
    any_,
    cast,
    func,
    literal,
    select,
)
from sqlalchemy.dialects import postgresql


def insert_new(
    connection: Connection,
    table: Table,
    columns: tuple[str, ...],
    rows: Sequence[Sequence[object]],
    revision: int | None = None,
) -> int:
    """Inserts, in order, the rows whose keys are not stored yet, and says how many those were.

    Values are texts, numbers or None; a time is given as its `time_text`.
    """
    insert = _insert(connection.dialect.name, table, columns, stamped=revision is not None)
    stamp = () if revision is None else (revision,)
    return _execute(connection, f"{insert} ON CONFLICT DO NOTHING", rows, *stamp)


def filled_columns(
    columns: tuple[str, ...], rows: Sequence[Sequence[object]]
) -> tuple[tuple[str, ...], Sequence[Sequence[object]]]:
    """Drops the columns that are None in every row, each of which would cost as much as any."""
    filled = {
        name: values
        for name, values in zip(columns, zip(*rows, strict=True), strict=False)
        if values.count(None) < len(rows)
    }
    return tuple(filled), list(zip(*filled.values(), strict=True))


def insert_or_update(
    connection: Connection,
    table: Table,
    columns: tuple[str, ...],
    rows: Sequence[Sequence[object]],
    changes: str,
) -> None:
    """Upserts rows, no two of which may share a primary key. `changes` is the SQL after SET."""
    key = ", ".join(column.name for column in table.primary_key)
    insert = _insert(connection.dialect.name, table, columns)
    _execute(connection, f"{insert} ON CONFLICT ({key}) DO UPDATE SET {changes}", rows)


def among(connection: Connection, column: Column[str], texts: Iterable[str]) -> ColumnElement[bool]:
    """`column IN texts`, with one parameter however many they are."""
    document = orjson.dumps(list(texts)).decode()
    if connection.dialect.name == "sqlite":
        return column.in_(select(func.json_each(document).table_valued("value")))
    elements = select(func.json_array_elements_text(cast(literal(document, Text), JSON)))
    # As an array it is looked up by index even before the table has statistics.
    return column == any_(func.array(elements.scalar_subquery()))


def _execute(
    connection: Connection, statement: str, rows: Sequence[Sequence[object]], *stamp: int
) -> int:
    if not rows:
        return 0
    return connection.exec_driver_sql(statement, (*stamp, orjson.dumps(rows).decode())).rowcount


def time_text(time: datetime) -> str:
    """A time as a `UtcTime` column holds it in SQLite; PostgreSQL reads the same spelling."""
    if time.tzinfo is not UTC or type(time) is not datetime:
        if time.tzinfo is None:
            raise ValueError(f"{time} has no time zone")
        return time.astimezone(UTC).isoformat(" ", "microseconds")[:26]
    text = orjson.dumps(time).decode()  # twice as fast as isoformat
    return f"{text[1:11]} {text[12:27] if time.microsecond else text[12:20] + '.000000'}"


@lru_cache(256)
def _insert(dialect: str, table: Table, columns: tuple[str, ...], *, stamped: bool = False) -> str:
    if dialect == "sqlite":
        values = [f"json_extract(value, '$[{position}]')" for position in range(len(columns))]
        source = "json_each(?) WHERE true"  # without WHERE, SQLite reads ON as a join's
    else:
        types = [table.c[name].type.compile(postgresql.dialect()) for name in columns]  # type: ignore[no-untyped-call]
        values = [f"(value ->> {position})::{kind}" for position, kind in enumerate(types)]
        source = "jsonb_array_elements(%s::jsonb)"
    if stamped:
        columns += ("revision",)
        values.append("?" if dialect == "sqlite" else "%s")
    names = ", ".join(f'"{name}"' for name in columns)
    return f"INSERT INTO {table.name} ({names}) SELECT {', '.join(values)} FROM {source}"
