"""Storing raw records: each once, and none at the cost of another."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import islice
from typing import NamedTuple

from sqlalchemy import Connection, Select, case, distinct, exc, exists, func, or_, select

from clinicloop.warehouse.database import Warehouse
from clinicloop.warehouse.records.batch import Batch, Entry
from clinicloop.warehouse.records.holders import RECORD_TABLES, keep_for_feed
from clinicloop.warehouse.records.refusals import REFUSED, in_ascii, refusal_of, set_aside
from clinicloop.warehouse.records.repeats import Report, Timelines, report_of
from clinicloop.warehouse.tables import raw
from ingest.records import BLOCK_STATUSES, Appointment, Record, Reject

RECORDS_PER_TRANSACTION = 10_000


@dataclass
class Stored:
    """Counts by kind: appointments, stage_events, reads, signals and rejected."""

    new: Counter[str] = field(default_factory=Counter)
    repeated: Counter[str] = field(default_factory=Counter)

    def add(self, other: "Stored") -> None:
        self.new += other.new
        self.repeated += other.repeated


class Arrival(NamedTuple):
    """Records that came together."""

    records: Sequence[Record]
    received_at: datetime
    history: Timelines | None = None  # None for live reports; see `repeats`
    kind: str | None = None  # of the MQTT topic, so that a reject can be replayed


def store_records(
    warehouse: Warehouse,
    records: Iterable[Record],
    *,
    live: bool = False,
    received_at: datetime | None = None,
    if_new: Callable[[Connection], None] | None = None,
) -> Stored:
    """Stores a file's records, or with `live` reports made just now, in short transactions.

    Storing the same file again changes nothing, so pass each file in one call. `if_new` runs
    within the first transaction that stores something new.
    """
    history = None if live else Timelines()
    total = Stored()
    for chunk in in_chunks(records):
        prepared = prepare([Arrival(chunk, received_at or datetime.now(UTC), history)])
        with warehouse.write() as connection:
            stored = write_prepared(connection, prepared)
            if if_new and stored.new.total() and not total.new.total():
                if_new(connection)
        total.add(stored)
    return total


def in_chunks(records: Iterable[Record]) -> Iterator[list[Record]]:
    remaining = iter(records)
    while chunk := list(islice(remaining, RECORDS_PER_TRANSACTION)):
        yield chunk


def prepare(arrivals: Iterable[Arrival]) -> Batch:
    """Makes a batch of the arrivals, doing all the work that needs no transaction."""
    entries: list[Entry] = []
    live = False
    for records, received_at, history, kind in arrivals:
        live |= history is None or kind is not None
        for record in records:
            if reason := refusal_of(record):
                entries.append((set_aside(record, reason), received_at, REFUSED))
            elif isinstance(record, Appointment):
                entries.append((report_of(record, history), received_at, kind))
            else:
                entries.append((record, received_at, kind))
    return Batch(entries, live=live)


def write_prepared(connection: Connection, batch: Batch) -> Stored:
    """Stores a batch. If the database refuses a record, halves it until that record is alone."""
    entries = batch.entries
    if not entries:
        return Stored()
    try:
        with connection.begin_nested() as attempt:
            new, changed = batch.write(connection)
            if not changed:  # repeats alone take no revision
                attempt.rollback()
        stored = Stored(new, batch.sizes - new)
        for table, kind_of_record in RECORD_TABLES.items() if batch.live else ():
            if stored.repeated[kind_of_record]:
                keep_for_feed(connection, table, batch.keys(table))
        return stored
    except (exc.DataError, exc.IntegrityError, UnicodeEncodeError) as error:
        if len(entries) > 1:
            middle = len(entries) // 2
            stored = write_prepared(connection, Batch(entries[:middle], live=batch.live))
            stored.add(write_prepared(connection, Batch(entries[middle:], live=batch.live)))
            return stored
        record, received_at, kind = entries[0]
        if not isinstance(record, Reject):
            reason = f"the database refused it ({type(getattr(error, 'orig', error)).__name__})"
            refused = record.appointment if isinstance(record, Report) else record
            reject, kind = set_aside(refused, reason), REFUSED
        elif (reject := in_ascii(record)) == record:
            raise
        return write_prepared(connection, Batch([(reject, received_at, kind)]))


def _count_of_appointments() -> Select[int]:
    """Counts each id once per authority or place in a series, and a second id or a block never."""
    records, others = raw.appointment_records.c, raw.appointment_records.alias().c
    is_alias = exists().where(
        others.placer_id == records.appointment_id, others.appointment_id != others.placer_id
    )
    authorities, places = (
        func.count(distinct(c)) for c in records["id_authority", "series_number"]
    )
    each = (
        select(case((places > 1, places), (authorities > 1, authorities), else_=1).label("count"))
        .where(or_(records.placer_id.is_distinct_from(records.appointment_id), ~is_alias))
        .group_by(records.appointment_id)
        .having(func.count().filter(records.status.in_(BLOCK_STATUSES)) == 0)
        .subquery()
    )
    return select(func.sum(each.c["count"]))


def stored_counts(warehouse: Warehouse) -> dict[str, int]:
    """Distinct records held now: pruned reads and replayed rejects no longer count."""
    queries = {
        "appointments": _count_of_appointments(),
        "stage_events": select(func.count()).select_from(raw.stage_events),
        "reads": select(func.sum(raw.read_hours.c.reads - raw.read_hours.c.pruned)),
        "rejected": select(func.count()).where(raw.rejects.c.settled_at.is_(None)),
    }
    with warehouse.read() as connection:
        return {kind: int(connection.scalar(query) or 0) for kind, query in queries.items()}
