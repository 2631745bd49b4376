"""Finding the imported rows that a batch repeats, so that no withdrawal takes them from it."""

from collections.abc import Collection
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, Table, select, update

from clinicloop.warehouse.bulk import among
from clinicloop.warehouse.tables import raw

# The tables that an import can be withdrawn from, each with the kind of its records.
RECORD_TABLES = {raw.appointment_records: "appointments", raw.stage_events: "stage_events"}
_KEY_COLUMNS = {
    raw.appointment_records: ("appointment_id", "digest", "occurrence"),
    raw.stage_events: ("appointment_id", "tag", "stage", "time"),
}
_IDS_AT_ONCE = 10_000
_A_FEED = 0  # in place of an import's id

Key = tuple[Any, ...]


def stored_rows(connection: Connection, table: Table, keys: Collection[Key]) -> dict[int, int]:
    """The import of each row that has one of the keys, by the row's id."""
    query = select(table.c.id, table.c.import_id, *table.c[_KEY_COLUMNS[table]]).where(
        table.c.import_id > _A_FEED,
        among(connection, table.c.appointment_id, {key[0] for key in keys}),
    )
    if times := [key[-1] for key in keys if isinstance(key[-1], datetime)]:
        query = query.where(table.c.time.between(min(times), max(times)))
    wanted = set(keys)
    return {row[0]: row[1] for row in connection.execute(query) if row[2:] in wanted}


def keep_for_feed(connection: Connection, table: Table, keys: Collection[Key]) -> None:
    rows = [*stored_rows(connection, table, keys)]
    change_rows(connection, table, rows, {"import_id": _A_FEED})


def change_rows(
    connection: Connection, table: Table, ids: list[int], values: dict[str, Any]
) -> None:
    for start in range(0, len(ids), _IDS_AT_ONCE):
        rows = update(table).where(table.c.id.in_(ids[start : start + _IDS_AT_ONCE]))
        connection.execute(rows, values)
