"""One transaction's worth of records, and the statements that store them."""

from collections import Counter, defaultdict
from datetime import datetime
from hashlib import blake2b
from typing import Any

from sqlalchemy import Connection, Table, case, update

from clinicloop.warehouse import raw_tables as raw
from clinicloop.warehouse.bulk import insert_new, time_text
from clinicloop.warehouse.database import insert_into
from clinicloop.warehouse.raw_tables import HOUR_US, to_microseconds
from clinicloop.warehouse.repeats import Report, Timelines
from ingest.records import Appointment, ReaderSignal, Reject, StageEvent, TagRead

WILLS = ("connected", "disconnected")

_STAMP = ("received_at", "revision")
_APPOINTMENT_COLUMNS = (*Appointment._fields, "digest", "occurrence", *_STAMP)
_STAGE_COLUMNS = ("stage", "time", "appointment_id", "tag", *_STAMP)
_SIGNAL_COLUMNS = ("reader", "kind", "time", "until", "antenna", *_STAMP)
_READ_COLUMNS = ("time_us", "reader", "antenna", "tag", "rssi", "received_us")

_ReadRow = tuple[int, str, int, str, float | None, int]


class Batch:
    """Records sorted by table, each with the time at which it arrived."""

    def __init__(self) -> None:
        self.appointments: list[tuple[Report, datetime]] = []
        self.stage_events: list[tuple[StageEvent, datetime]] = []
        self.reads: list[tuple[TagRead, datetime]] = []
        self.signals: list[tuple[ReaderSignal, datetime]] = []
        self.rejects: list[tuple[Reject, str | None, datetime]] = []

    def sizes(self) -> Counter[str]:
        return Counter(
            appointments=len(self.appointments),
            stage_events=len(self.stage_events),
            reads=len(self.reads),
            signals=len(self.signals),
            rejected=len(self.rejects),
        )

    def write(self, connection: Connection, now: datetime) -> Counter[str]:
        """Returns how many records of each kind were new."""
        # Reads go in before the revision is taken, so that listeners insert them side by side.
        hours = _insert_reads(connection, self.reads)
        step = update(raw.raw_revision).values(revision=raw.raw_revision.c.revision + 1)
        connection.execute(step)
        revision = raw.current_revision(connection)
        _note_read_hours(connection, hours, revision)
        new = Counter(
            appointments=_insert_appointments(connection, self.appointments, revision),
            stage_events=_insert_stage_events(connection, self.stage_events, revision),
            reads=sum(hour["reads"] for hour in hours),
            signals=_insert_signals(connection, self.signals, revision),
            rejected=_insert_rejects(connection, self.rejects),
        )
        _note_readers(connection, {hour["reader"] for hour in hours}, self.reads)
        _note_arrivals(connection, +new, now)
        return +new


def _insert_reads(
    connection: Connection, reads: list[tuple[TagRead, datetime]]
) -> list[dict[str, Any]]:
    groups: defaultdict[tuple[int, str, int], list[_ReadRow]] = defaultdict(list)
    arrived, received_us = None, 0
    for (reader, antenna, tag, time, rssi), received_at in reads:
        if received_at is not arrived:
            arrived, received_us = received_at, to_microseconds(received_at)
        time_us = to_microseconds(time)
        row = (time_us, reader, antenna, tag, rssi, received_us)
        groups[time_us // HOUR_US, reader, received_us // HOUR_US].append(row)
    hours = []
    for (hour, reader, received_hour), rows in sorted(groups.items()):
        if new := insert_new(connection, raw.reads, _READ_COLUMNS, rows):
            hours.append(
                {
                    "hour_us": hour * HOUR_US,
                    "reader": reader,
                    "received_hour_us": received_hour * HOUR_US,
                    "reads": new,
                    "least_lag_us": min(row[5] - row[0] for row in rows),
                }
            )
    return hours


def _note_read_hours(connection: Connection, hours: list[dict[str, Any]], revision: int) -> None:
    if not hours:
        return
    insert = insert_into(connection, raw.read_hours).values(pruned=0, revision=revision)
    old, new = raw.read_hours.c, insert.excluded
    least_lag = case(
        (new.least_lag_us < old.least_lag_us, new.least_lag_us), else_=old.least_lag_us
    )
    changes = {"reads": old.reads + new.reads, "least_lag_us": least_lag, "revision": new.revision}
    connection.execute(
        insert.on_conflict_do_update(index_elements=_key(raw.read_hours), set_=changes), hours
    )


def _insert_appointments(
    connection: Connection, reports: list[tuple[Report, datetime]], revision: int
) -> int:
    live = [report.appointment.appointment_id for report, _ in reports if not report.occurrence]
    stored = Timelines.stored(connection, live) if live else Timelines()
    rows = [
        (*report.values, report.digest, stored.number(report), time_text(received_at), revision)
        for report, received_at in reports
    ]
    return insert_new(connection, raw.appointment_records, _APPOINTMENT_COLUMNS, rows)


def _insert_stage_events(
    connection: Connection, events: list[tuple[StageEvent, datetime]], revision: int
) -> int:
    arrivals = {received_at: time_text(received_at) for received_at in {at for _, at in events}}
    rows = [
        (stage, time_text(time), appointment_id or "", tag or "", arrivals[received_at], revision)
        for (stage, time, appointment_id, tag), received_at in events
    ]
    return insert_new(connection, raw.stage_events, _STAGE_COLUMNS, rows)


def _insert_signals(
    connection: Connection, signals: list[tuple[ReaderSignal, datetime]], revision: int
) -> int:
    rows = [
        (
            reader,
            kind,
            time_text(time),
            until and time_text(until),
            antenna,
            time_text(at),
            revision,
        )
        for (reader, kind, time, until, antenna), at in signals
    ]
    new = insert_new(connection, raw.reader_signals, _SIGNAL_COLUMNS, rows)
    if new:
        _note_signals(connection, revision)
    return new


def _note_signals(connection: Connection, revision: int) -> None:
    columns = raw.reader_signals.c
    query = raw.reader_signals.select().where(columns.revision == revision, columns.reader != "")
    signals, wills = {}, {}
    for row in connection.execute(query.order_by(columns.id)).all():
        reader = {"reader": row.reader}
        signals[row.reader] = reader | {"last_signal": row.kind, "last_signal_at": row.received_at}
        if row.kind in WILLS:
            wills[row.reader] = reader | {"last_will": row.kind}
    replace_rows(connection, raw.readers_heard, list(signals.values()))
    replace_rows(connection, raw.readers_heard, list(wills.values()))


def _insert_rejects(
    connection: Connection, rejects: list[tuple[Reject, str | None, datetime]]
) -> int:
    rows = [_reject_row(*entry) for entry in rejects]
    if not rows:
        return 0
    insert = insert_into(connection, raw.rejects).on_conflict_do_nothing()
    return connection.execute(insert.execution_options(preserve_rowcount=True), rows).rowcount


def _reject_row(reject: Reject, kind: str | None, received_at: datetime) -> dict[str, object]:
    identity = ascii((reject.source, reject.line, reject.reason)).encode() + reject.payload
    return {
        "source": storable_text(reject.source),
        "reason": storable_text(reject.reason),
        "payload": reject.payload,
        "line": reject.line,
        "kind": kind,
        "digest": blake2b(identity, digest_size=16).hexdigest(),
        "received_at": received_at,
    }


def storable_text(text: str) -> str:
    return text[:2000].replace("\0", "\\x00").encode(errors="backslashreplace").decode()


def _note_readers(
    connection: Connection, readers: set[str], reads: list[tuple[TagRead, datetime]]
) -> None:
    latest = {read.reader: received_at for read, received_at in reads}
    rows = [{"reader": reader, "last_read_at": latest[reader]} for reader in readers]
    replace_rows(connection, raw.readers_heard, rows)


def _note_arrivals(connection: Connection, new: Counter[str], now: datetime) -> None:
    if not new:
        return
    insert = insert_into(connection, raw.arrivals).values(quarter=quarter_of(now), last_at=now)
    changes = {
        "stored": raw.arrivals.c.stored + insert.excluded.stored,
        "last_at": insert.excluded.last_at,
    }
    connection.execute(
        insert.on_conflict_do_update(index_elements=_key(raw.arrivals), set_=changes),
        [{"kind": kind, "stored": count} for kind, count in new.items()],
    )


def quarter_of(time: datetime) -> datetime:
    return time.replace(minute=time.minute // 15 * 15, second=0, microsecond=0)


def replace_rows(connection: Connection, table: Table, rows: list[dict[str, Any]]) -> None:
    """Inserts each row, or overwrites the given columns of the one with its primary key."""
    if rows:
        insert = insert_into(connection, table)
        changes = {name: insert.excluded[name] for name in rows[0] if name not in _key(table)}
        connection.execute(
            insert.on_conflict_do_update(index_elements=_key(table), set_=changes), rows
        )


def _key(table: Table) -> list[str]:
    return [column.name for column in table.primary_key]
