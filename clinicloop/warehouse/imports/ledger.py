"""The list of imports, and taking one back.

A record belongs to the import that brought it. It outlives that import's withdrawal if a feed or
another import has brought it too.
"""

import zlib
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, tzinfo
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import orjson
from sqlalchemy import ColumnElement, Connection, Table, and_, delete, func, or_, select, update

from clinicloop.common.errors import ClinicError, NotFoundError
from clinicloop.common.terminal import counted
from clinicloop.warehouse.database import Warehouse
from clinicloop.warehouse.policies.audit import add_audit_entry, operator
from clinicloop.warehouse.records.batch import NEXT_REVISION, Batch, storable_text
from clinicloop.warehouse.records.holders import RECORD_TABLES, change_rows, stored_rows
from clinicloop.warehouse.records.repeats import Timelines
from clinicloop.warehouse.records.restating import prepare_restated
from clinicloop.warehouse.records.store import Arrival, Stored, in_chunks, prepare, write_prepared
from clinicloop.warehouse.tables import raw
from clinicloop.warehouse.tables.visits import visit_progress
from clinicloop.warehouse.visits.changes import days_touched_by
from clinicloop.warehouse.visits.progress import mark_stale
from ingest.records import Record

_WITHDRAWABLE = frozenset(RECORD_TABLES.values())
_imports, _repeats = raw.imports.c, raw.import_repeats.c


class Import(NamedTuple):
    id: int
    file: str
    digest: str  # of the file and of how it was read
    at: datetime
    actor: str
    summary: dict[str, Any] | None  # None while it runs, or if it was interrupted
    withdrawn_at: datetime | None


class Withdrawal(NamedTuple):
    entry: Import
    removed: Counter[str]  # by the records' table
    kept: int  # since another import holds them too


def store_import(
    warehouse: Warehouse, file: str, digest: str, records: Iterable[Record], snapshot: bool = False
) -> tuple[Import | None, Stored]:
    """Stores a file in short transactions. The same file, read alike, is the same import again.

    A snapshot is the same only until another file is imported, since it then overrules that one.
    """
    entry, total, history = None, Stored(), Timelines()
    for chunk in in_chunks(records):
        entry = entry or _begin(warehouse, file, digest, snapshot)
        batch = prepare([Arrival(chunk, entry.at, history)])
        with warehouse.write() as connection:
            before = _revision(connection) if (+batch.sizes).keys() & _WITHDRAWABLE else 0
            stored = write_prepared(connection, batch)
            _claim(connection, entry, batch, stored, before)
        total.add(stored)
    return entry, total


def store_corrections(warehouse: Warehouse, entry: Import, records: Sequence[Record]) -> None:
    """Stores what a snapshot implies beyond its rows, as the newest records and as its own."""
    if not records:
        return
    with warehouse.write() as connection:
        before = _revision(connection)
        batch = prepare_restated(connection, records, datetime.now(UTC), live=False)
        _claim(connection, entry, batch, write_prepared(connection, batch), before)


def finish_import(warehouse: Warehouse, entry: Import, summary: dict[str, Any]) -> None:
    if entry.summary is None:
        with warehouse.write() as connection:
            connection.execute(
                update(raw.imports).where(_imports.id == entry.id), {"summary": summary}
            )


def newest_imports(warehouse: Warehouse, limit: int) -> list[Import]:
    with warehouse.read() as connection:
        query = select(raw.imports).order_by(_imports.id.desc()).limit(limit)
        return [Import(*row) for row in connection.execute(query)]


def withdraw_import(warehouse: Warehouse, number: int, reason: str, zone: tzinfo) -> Withdrawal:
    """Deletes an import's appointment records, stage events and bad rows, and queues their days."""
    with warehouse.write() as connection:
        connection.execute(NEXT_REVISION)  # no records are stored meanwhile
        row = connection.execute(select(raw.imports).where(_imports.id == number)).first()
        if row is None:
            raise NotFoundError(f"There is no import {number}; `clinicloop imports` lists them.")
        if (entry := Import(*row)).withdrawn_at:
            raise ClinicError(f"Import {number} is already withdrawn.")
        withdrawn = update(raw.imports).where(_imports.id == number)
        connection.execute(withdrawn, {"withdrawn_at": datetime.now(UTC)})
        records, events = (_brought_by(entry, table) for table in RECORD_TABLES)
        mark_stale(connection, "visits", days_touched_by(connection, records, events, zone))
        # A refresh that is under way starts again.
        connection.execute(update(visit_progress).values(turn=visit_progress.c.turn + 1))
        kept = sum(_hand_over(connection, entry, table) for table in RECORD_TABLES)
        removed = Counter(
            {
                table.name: connection.execute(
                    delete(table).where(_brought_by(entry, table))
                ).rowcount
                for table in RECORD_TABLES
            }
        )
        bad_rows = raw.rejects.c.received_at == entry.at, raw.rejects.c.line.is_not(None)
        connection.execute(delete(raw.rejects).where(*bad_rows))
        connection.execute(delete(raw.import_repeats).where(_repeats.import_id == number))
        detail = f"import {number}, {entry.file}: {counted(removed.total(), 'record')}"
        add_audit_entry(connection, operator(), "withdraw import", "", detail, reason)
    return Withdrawal(entry, removed, kept)


def _begin(warehouse: Warehouse, file: str, digest: str, only_if_newest: bool) -> Import:
    standing = _imports.withdrawn_at.is_(None)
    same = select(raw.imports).where(_imports.digest == digest, standing)
    if only_if_newest:
        newest = select(func.max(_imports.id)).where(standing).correlate(None)
        same = same.where(_imports.id == newest.scalar_subquery())
    row = {"file": storable_text(file), "digest": digest, "actor": operator()}
    with warehouse.write(lock="imports") as connection:
        if (found := connection.execute(same).first()) is None:
            connection.execute(raw.imports.insert(), row | {"at": datetime.now(UTC)})
            found = connection.execute(same).one()
    return Import(*found)


def _revision(connection: Connection) -> int:
    """The current revision, locked so that every later one in this transaction is its own."""
    return int(connection.scalar(select(raw.raw_revision.c.revision).with_for_update()) or 0)


def _claim(connection: Connection, entry: Import, batch: Batch, stored: Stored, after: int) -> None:
    for table, kind in RECORD_TABLES.items():
        if not batch.sizes[kind]:
            continue
        connection.execute(update(table).where(table.c.revision > after), {"import_id": entry.id})
        if stored.repeated[kind] and entry.summary is None:
            held = stored_rows(connection, table, batch.keys(table))
            if others := sorted(row for row, owner in held.items() if owner != entry.id):
                repeats = {"import_id": entry.id, "kind": table.name, "record_ids": _packed(others)}
                connection.execute(raw.import_repeats.insert(), repeats)


def _brought_by(entry: Import, table: Table) -> ColumnElement[bool]:
    """Selects an import's rows. A replayed bad row lacks its id, but has its time of arrival."""
    replayed = and_(table.c.import_id.is_(None), table.c.received_at == entry.at)
    return or_(table.c.import_id == entry.id, replayed)


def _hand_over(connection: Connection, entry: Import, table: Table) -> int:
    """Each record goes to the first later import that held it, as if it had come with that."""
    own = set(connection.scalars(select(table.c.id).where(_brought_by(entry, table))))
    count = len(own)
    holders = (
        select(_imports.id, _imports.at, _repeats.record_ids)
        .join(raw.import_repeats, _repeats.import_id == _imports.id)
        .where(_repeats.kind == table.name, _imports.withdrawn_at.is_(None))
        .order_by(_imports.id)
    )
    for holder, at, packed in connection.execute(holders).all():
        shared = sorted(own.intersection(_unpacked(packed)))
        own.difference_update(shared)
        change_rows(connection, table, shared, {"import_id": holder, "received_at": at})
    return count - len(own)


def _packed(ids: Sequence[int]) -> bytes:
    """Row ids packed as steps, nearly all 1, since a daily export repeats most of the last."""
    return zlib.compress(orjson.dumps([b - a for a, b in pairwise([0, *ids])]))


def _unpacked(packed: bytes) -> Iterable[int]:
    return accumulate(orjson.loads(zlib.decompress(packed)))
