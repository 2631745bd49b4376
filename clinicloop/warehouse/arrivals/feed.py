"""What has been arriving, from small tables kept for the purpose. Times are of arrival."""

import sqlite3
from contextlib import closing
from dataclasses import dataclass
from datetime import date, datetime, tzinfo
from math import inf
from pathlib import Path
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, func, select

from clinicloop.common.time_spans import at, span_of
from clinicloop.warehouse.arrivals.reader_parts import Part, load_parts
from clinicloop.warehouse.database import Warehouse
from clinicloop.warehouse.tables.policies import audit_entries
from clinicloop.warehouse.tables.raw import (
    appointment_records,
    arrivals,
    mqtt_sessions,
    raw_revision,
    read_hours,
    reader_signals,
    readers_heard,
    rejects,
    stage_events,
)

RECORD_KINDS = ("appointments", "stage_events", "reads")


@dataclass(frozen=True)
class ReaderStatus:
    last_heard: datetime | None  # a read or a signal, but not the broker's word that it is gone
    last_read_at: datetime | None
    last_signal: str | None
    last_signal_at: datetime | None
    disconnected: bool  # the broker said so, and nothing has come from it since


@dataclass(frozen=True)
class FeedStatus:
    last_arrival: dict[str, datetime | None]  # the record kinds, "signals" and "rejected"
    readers: dict[str, ReaderStatus]
    listeners: dict[str, datetime]  # when each last heard the broker: under a minute if it runs
    parts: list[Part]

    @property
    def last_record_at(self) -> datetime | None:
        return _latest(*(self.last_arrival[kind] for kind in RECORD_KINDS))


_NEWEST_ARRIVAL = (
    select(arrivals.c.last_at)
    .where(arrivals.c.kind == bindparam("kind"))
    .order_by(arrivals.c.quarter.desc())
    .limit(1)
)


def _last_arrivals(connection: Connection, *kinds: str) -> dict[str, datetime | None]:
    return {kind: connection.scalar(_NEWEST_ARRIVAL, {"kind": kind}) for kind in kinds}


def last_evidence_stored(connection: Connection) -> float:
    """When the last sign of where patients are was stored; infinite if there has been none."""
    last = _latest(*_last_arrivals(connection, "stage_events", "reads", "signals").values())
    return last.timestamp() if last else inf


def feed_status(warehouse: Warehouse) -> FeedStatus:
    with warehouse.read() as connection:
        last_arrival = _last_arrivals(connection, *RECORD_KINDS, "signals", "rejected")
        readers = {
            row.reader: _reader_status(row.last_read_at, row.last_signal, row.last_signal_at)
            for row in connection.execute(readers_heard.select().order_by(readers_heard.c.reader))
        }
        listeners = listeners_heard(connection)
        return FeedStatus(last_arrival, readers, listeners, load_parts(connection))


def _reader_status(
    read_at: datetime | None, signal: str | None, signal_at: datetime | None
) -> ReaderStatus:
    if signal != "disconnected":
        return ReaderStatus(_latest(read_at, signal_at), read_at, signal, signal_at, False)
    return ReaderStatus(
        read_at, read_at, signal, signal_at, _latest(read_at, signal_at) == signal_at
    )


def _latest(*times: datetime | None) -> datetime | None:
    return max(filter(None, times), default=None)


def reject_share(warehouse: Warehouse, first: date, last: date, zone: tzinfo) -> tuple[int, int]:
    """The numbers rejected and stored in those clinic days. A settled reject is not counted."""
    begin, end = map(at, span_of(first, last, zone))
    stored = select(func.sum(arrivals.c.stored)).where(
        arrivals.c.kind.in_(RECORD_KINDS), arrivals.c.quarter >= begin, arrivals.c.quarter < end
    )
    rejected = select(func.count()).where(
        rejects.c.settled_at.is_(None), rejects.c.received_at >= begin, rejects.c.received_at < end
    )
    with warehouse.read() as connection:
        return connection.scalar(rejected) or 0, int(connection.scalar(stored) or 0)


def count_arrived(warehouse: Warehouse) -> int:
    with warehouse.read() as connection:
        return int(connection.scalar(select(func.sum(arrivals.c.stored))) or 0)


class Marks(NamedTuple):
    """The last revision that stored each kind of record. They only show that something changed."""

    records: int
    events: int
    reads: int
    signals: int
    audit_id: int  # Withdrawing an import deletes records, and leaves an audit entry.


_MARKS = select(
    *(
        select(func.coalesce(func.max(column), 0)).scalar_subquery()
        for column in (
            *(
                t.c.revision
                for t in (appointment_records, stage_events, read_hours, reader_signals)
            ),
            audit_entries.c.id,
        )
    )
)


def current_marks(connection: Connection) -> Marks:
    return Marks(*connection.execute(_MARKS).one())


def listeners_heard(connection: Connection) -> dict[str, datetime]:
    return {row.listener: row.heard_at for row in connection.execute(mqtt_sessions.select())}


def current_revision(connection: Connection) -> int:
    return int(connection.execute(select(raw_revision.c.revision)).scalar_one())


def revision_in_file(warehouse: Path) -> int | None:
    """A file's revision, read directly, since another release's warehouse may not open here."""
    try:
        with closing(sqlite3.connect(warehouse)) as connection:
            return int(connection.execute("SELECT max(revision) FROM raw_revision").fetchone()[0])
    except (sqlite3.Error, TypeError):
        return None
