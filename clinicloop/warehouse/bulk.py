"""Many rows in one statement.

The rows travel as one JSON text that the database takes apart. That costs a fraction of binding
each value, and SQLite does it all without Python's interpreter lock.
"""

from collections.abc import Sequence
from datetime import UTC, datetime
from functools import cache

import orjson
from sqlalchemy import Connection, Table
from sqlalchemy.dialects import postgresql


def insert_new(
    connection: Connection, table: Table, columns: tuple[str, ...], rows: Sequence[Sequence[object]]
) -> int:
    """Inserts, in order, the rows whose keys are not stored yet, and says how many those were.

    Values are texts, numbers or None; a time is given as its `time_text`.
    """
    if not rows:
        return 0
    statement = _statement(connection.dialect.name, table, columns)
    return connection.exec_driver_sql(statement, (orjson.dumps(rows).decode(),)).rowcount


def time_text(time: datetime) -> str:
    """As a `UtcTime` column holds it in SQLite; PostgreSQL reads the same spelling."""
    if time.tzinfo is None:
        raise ValueError(f"{time} has no time zone")
    return time.astimezone(UTC).isoformat(" ", "microseconds")[:26]


@cache
def _statement(dialect: str, table: Table, columns: tuple[str, ...]) -> str:
    if dialect == "sqlite":
        values = [f"json_extract(value, '$[{position}]')" for position in range(len(columns))]
        source = "json_each(?) WHERE true"  # without WHERE, SQLite reads ON as a join's
    else:
        types = [table.c[name].type.compile(postgresql.dialect()) for name in columns]  # type: ignore[no-untyped-call]
        values = [f"(value ->> {position})::{kind}" for position, kind in enumerate(types)]
        source = "jsonb_array_elements(%s::jsonb)"
    names = ", ".join(f'"{name}"' for name in columns)
    return (
        f"INSERT INTO {table.name} ({names}) SELECT {', '.join(values)} FROM {source} "
        "ON CONFLICT DO NOTHING"
    )
