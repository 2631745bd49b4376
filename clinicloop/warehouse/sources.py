"""What is known of each source: its cursor, its last sync, and the items that it has brought."""

from collections.abc import Collection, Iterable
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import Connection, func, select

from clinicloop.warehouse.bulk import among, insert_or_update, time_text
from clinicloop.warehouse.database import upsert
from clinicloop.warehouse.tables.sources import source_items, sources

DOUBTS = "doubts"  # the one key of a folder's `progress`

_items = source_items.c


class SourceState(NamedTuple):
    progress: dict[str, Any] | None = None
    tried_at: datetime | None = None
    synced_at: datetime | None = None
    news_at: datetime | None = None
    error: str | None = None

    @property
    def doubts(self) -> list[str]:
        """What a person should look at in the files that a folder last brought."""
        return list((self.progress or {}).get(DOUBTS, ()))


class Item(NamedTuple):
    """A row of `source_items`."""

    name: str
    fingerprint: str
    time: datetime | None
    appointment_id: str | None = None
    standing: bool = False


_ITEMS = select(*_items[Item._fields])


def source_states(connection: Connection) -> dict[str, SourceState]:
    query = select(sources.c.name, *sources.c[SourceState._fields])
    return {name: SourceState(*rest) for name, *rest in connection.execute(query)}


def update_source(connection: Connection, source: str, **changes: Any) -> None:
    upsert(connection, sources, {"name": source}, changes)


def items_named(connection: Connection, source: str, names: Iterable[str]) -> dict[str, Item]:
    query = _ITEMS.where(_items.source == source, among(connection, _items.name, names))
    return {row.name: Item(*row) for row in connection.execute(query)}


def standing_items(
    connection: Connection, source: str, since: datetime, until: datetime | None = None
) -> list[Item]:
    query = _ITEMS.where(_items.source == source, _items.time >= since, _items.standing)
    query = query.where(_items.time < until) if until else query
    return [Item(*row) for row in connection.execute(query)]


def count_items(connection: Connection, source: str, since: datetime, until: datetime) -> int:
    within = _items.source == source, _items.time >= since, _items.time < until
    return connection.scalar(select(func.count()).where(*within)) or 0


def newest_item_time(connection: Connection, source: str) -> datetime | None:
    newest: datetime | None = connection.scalar(
        select(func.max(_items.time)).where(_items.source == source)
    )
    return newest


def keep_items(connection: Connection, source: str, items: Collection[Item]) -> None:
    rows = [
        (source, name, fingerprint, time and time_text(time), *rest)
        for name, fingerprint, time, *rest in items
    ]
    changes = ", ".join(f'"{name}" = excluded."{name}"' for name in Item._fields[1:])
    insert_or_update(connection, source_items, ("source", *Item._fields), rows, changes)
