"""One transaction's worth of records, and the statements that store them."""

from collections import Counter, defaultdict
from datetime import datetime
from hashlib import blake2b

from sqlalchemy import Connection, update

from clinicloop.warehouse import raw_tables as raw
from clinicloop.warehouse.bulk import insert_new, time_text
from clinicloop.warehouse.database import insert_into
from clinicloop.warehouse.pruned import fingerprint, pruned_fingerprints
from clinicloop.warehouse.raw_tables import HOUR_US, to_microseconds
from clinicloop.warehouse.repeats import Report, Timelines
from clinicloop.warehouse.tallies import ReadHour, note_arrivals, note_reads, note_signals
from ingest.records import Appointment, ReaderSignal, Reject, StageEvent, TagRead

_NEXT_REVISION = update(raw.raw_revision).values(revision=raw.raw_revision.c.revision + 1)
_FEW_GROUPS = 20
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
        connection.execute(_NEXT_REVISION)
        revision = raw.current_revision(connection)
        new = +Counter(
            appointments=_insert_appointments(connection, self.appointments, revision),
            stage_events=_insert_stage_events(connection, self.stage_events, revision),
            reads=sum(hour.reads for hour in hours),
            signals=_insert_signals(connection, self.signals, revision),
            rejected=_insert_rejects(connection, self.rejects),
        )
        note_reads(connection, hours, revision)
        if new["signals"]:
            note_signals(connection, revision)
        note_arrivals(connection, new, now)
        return new


def _insert_reads(connection: Connection, reads: list[tuple[TagRead, datetime]]) -> list[ReadHour]:
    groups: defaultdict[tuple[int, str, int], dict[tuple[int, int, str], _ReadRow]]
    groups = defaultdict(dict)
    arrived, received_us = None, 0
    for (reader, antenna, tag, time, rssi), received_at in reads:
        if received_at is not arrived:
            arrived, received_us = received_at, to_microseconds(received_at)
        time_us = to_microseconds(time)
        groups[time_us // HOUR_US, reader, received_us // HOUR_US].setdefault(
            (time_us, antenna, tag), (time_us, reader, antenna, tag, rssi, received_us)
        )
    pruned = pruned_fingerprints(connection, (hour * HOUR_US for hour, _, _ in groups))
    for (hour, reader, _), group in groups.items():
        if gone := pruned.get((hour * HOUR_US, reader)):
            for key in [key for key in group if fingerprint(*key) in gone]:
                del group[key]
    # One order for all writers, or two with the same reads could wait for each other.
    hours = {key: sorted(groups[key].values()) for key in sorted(groups)}
    counts = _insert_read_groups(connection, list(hours.values()))
    return [
        ReadHour(
            hour * HOUR_US,
            reader,
            received_hour * HOUR_US,
            reads=count,
            least_lag_us=min(row[5] - row[0] for row in rows),
            last_received_us=max(row[5] for row in rows),
        )
        for ((hour, reader, received_hour), rows), count in zip(hours.items(), counts, strict=True)
        if count
    ]


def _insert_read_groups(connection: Connection, groups: list[list[_ReadRow]]) -> list[int]:
    """How many of each group were new. Usually all or none are, and one statement tells."""
    if len(groups) > _FEW_GROUPS:
        rows = [row for group in groups for row in group]
        with connection.begin_nested() as attempt:
            new = insert_new(connection, raw.reads, _READ_COLUMNS, rows)
            if new in (0, len(rows)):
                return [len(group) if new else 0 for group in groups]
            attempt.rollback()
    return [insert_new(connection, raw.reads, _READ_COLUMNS, group) for group in groups]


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
    return insert_new(connection, raw.reader_signals, _SIGNAL_COLUMNS, rows)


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
