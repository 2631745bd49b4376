"""One transaction's worth of records, and the statements that store them."""

import json
from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache
from hashlib import blake2b
from typing import Any

from sqlalchemy import Connection, Table, bindparam, update

from clinicloop.warehouse.arrivals.dropped_reads import note_dropped_reads
from clinicloop.warehouse.arrivals.feed import current_revision
from clinicloop.warehouse.arrivals.reader_parts import ReadRow, note_reading_parts
from clinicloop.warehouse.arrivals.tallies import ReadHour, note_arrivals, note_reads, note_signals
from clinicloop.warehouse.bulk import filled_columns, insert_new, time_text
from clinicloop.warehouse.database import insert_into
from clinicloop.warehouse.records.holders import Key
from clinicloop.warehouse.records.pruned import fingerprint, pruned_fingerprints
from clinicloop.warehouse.records.repeats import Report, Timelines
from clinicloop.warehouse.records.rereadings import EarlyRecords
from clinicloop.warehouse.tables import raw
from clinicloop.warehouse.tables.raw import HOUR_US, to_microseconds
from ingest.records import Appointment, ReaderSignal, Reject, StageEvent, TagRead

NEXT_REVISION = update(raw.raw_revision).values(revision=raw.raw_revision.c.revision + 1)
_FEW_GROUPS = 2
_KINDS = {
    Report: "appointments",
    StageEvent: "stage_events",
    TagRead: "reads",
    ReaderSignal: "signals",
    Reject: "rejected",
}
_APPOINTMENT_COLUMNS = (
    *Appointment._fields,
    "digest",
    "received_at",
    "occurrence",
    "live",
    "replaces",
)
_STAGE_COLUMNS = ("stage", "time", "appointment_id", "tag", "received_at")
_SIGNAL_COLUMNS = (*ReaderSignal._fields, "received_at")
_READ_COLUMNS = ("time_us", "reader", "antenna", "tag", "rssi", "received_us")

# A record, when it arrived, and the kind of its topic.
Entry = tuple[Report | StageEvent | TagRead | ReaderSignal | Reject, datetime, str | None]
_ReadGroups = dict[tuple[int, str, int], list[ReadRow]]  # by the key of `read_hours`


class Batch:
    """Records to store together. Their rows are made here, to keep the transaction short."""

    def __init__(self, entries: Sequence[Entry], *, live: bool = False) -> None:
        self.entries, self.live = entries, live
        by_type: defaultdict[type, list[Any]] = defaultdict(list)
        for entry in entries:
            by_type[type(entry[0])].append(entry)
        self.sizes = Counter({kind: len(by_type[each]) for each, kind in _KINDS.items()})
        arrival_text = lru_cache(1)(time_text)  # a file's records all arrive at once
        self._reports = [(report, arrival_text(at)) for report, at, _ in by_type[Report]]
        self._stage_events = [
            (stage, time_text(time), appointment_id or "", tag or "", arrival_text(at))
            for (stage, time, appointment_id, tag), at, _ in by_type[StageEvent]
        ]
        self._signals = [
            (reader, kind, time_text(time), until and time_text(until), *rest, arrival_text(at))
            for (reader, kind, time, until, *rest), at, _ in by_type[ReaderSignal]
        ]
        self._stated = [each for each, _, _ in by_type[ReaderSignal] if each.working or each.failed]
        self._counting = [each for each, _, _ in by_type[ReaderSignal] if each.dropped is not None]
        self._appointment_keys: list[Key] = []
        self._reads = _group_reads(by_type[TagRead])
        self._rejects = [_reject_row(*entry) for entry in by_type[Reject]]

    def keys(self, table: Table) -> list[Key]:
        """The keys of the batch's appointment records, once written, or of its stage events."""
        if table is raw.appointment_records:
            return self._appointment_keys
        events = (record for record, _, _ in self.entries if isinstance(record, StageEvent))
        return [
            (each.appointment_id or "", each.tag or "", each.stage, each.time) for each in events
        ]

    def write(self, connection: Connection) -> tuple[Counter[str], bool]:
        """Returns how many records of each kind were new, and whether anything changed."""
        # Reads go in before the revision is taken, so that listeners insert them side by side.
        hours = _insert_reads(connection, self._reads)
        connection.execute(NEXT_REVISION)
        revision = current_revision(connection)
        appointments, reread, self._appointment_keys = _insert_appointments(
            connection, self._reports, revision
        )
        new = +Counter(
            appointments=appointments,
            stage_events=insert_new(
                connection, raw.stage_events, _STAGE_COLUMNS, self._stage_events, revision
            ),
            reads=sum(hour.reads for hour in hours),
            signals=insert_new(
                connection, raw.reader_signals, _SIGNAL_COLUMNS, self._signals, revision
            ),
            rejected=_insert_rejects(connection, self._rejects),
        )
        note_reads(connection, hours, revision)
        if new["signals"] < len(self._signals):
            reread += _complete_signals(connection, self._stated, revision)
        if new["signals"]:
            note_dropped_reads(connection, self._counting, self.entries[-1][1], revision)
        if new["signals"] or reread:
            note_signals(connection, revision)
        if hours:
            note_reading_parts(connection, self._reads.values())
        note_arrivals(connection, new, self.entries[-1][1])
        return new, bool(new or reread)


def _group_reads(reads: list[tuple[TagRead, datetime, str | None]]) -> _ReadGroups:
    groups: defaultdict[tuple[int, str, int], dict[tuple[int, int, str], ReadRow]]
    groups = defaultdict(dict)
    arrived, received_us = None, 0
    for (reader, antenna, tag, time, rssi), received_at, _ in reads:
        if received_at is not arrived:
            arrived, received_us = received_at, to_microseconds(received_at)
        time_us = to_microseconds(time)
        groups[time_us // HOUR_US, reader, received_us // HOUR_US].setdefault(
            (time_us, antenna, tag), (time_us, reader, antenna, tag, rssi, received_us)
        )
    # One order for all writers, or two with the same reads could wait for each other.
    return {
        (hour * HOUR_US, reader, received * HOUR_US): sorted(rows.values())
        for (hour, reader, received), rows in sorted(groups.items())
    }


def _insert_reads(connection: Connection, groups: _ReadGroups) -> list[ReadHour]:
    groups = dict(groups)
    pruned = pruned_fingerprints(connection, (hour_us for hour_us, _, _ in groups))
    for key, rows in groups.items():
        if gone := pruned.get(key[:2]):
            groups[key] = [row for row in rows if fingerprint(row[0], row[2], row[3]) not in gone]
    counts = _insert_read_groups(connection, list(groups.values()))
    return [
        ReadHour(
            *key,
            reads=count,
            least_lag_us=min([row[5] - row[0] for row in rows]),
            last_received_us=max([row[5] for row in rows]),
        )
        for (key, rows), count in zip(groups.items(), counts, strict=True)
        if count
    ]


def _insert_read_groups(connection: Connection, groups: list[list[ReadRow]]) -> list[int]:
    """Inserts reads and counts each group's new ones. Usually one statement shows all or none."""
    if len(groups) > _FEW_GROUPS:
        rows = [row for group in groups for row in group]
        with connection.begin_nested() as attempt:
            new = insert_new(connection, raw.reads, _READ_COLUMNS, rows)
            if new in (0, len(rows)):
                return [len(group) if new else 0 for group in groups]
            attempt.rollback()
    return [insert_new(connection, raw.reads, _READ_COLUMNS, group) for group in groups]


def _insert_appointments(
    connection: Connection, reports: list[tuple[Report, str]], revision: int
) -> tuple[int, int, list[Key]]:
    """Inserts records. Returns how many were new, how many were fuller readings, and all keys."""
    if not reports:
        return 0, 0, []
    live = [report.appointment.appointment_id for report, _ in reports if not report.occurrence]
    stored = Timelines.stored(connection, live) if live else Timelines()
    early = EarlyRecords(connection, [report for report, _ in reports])
    rows, keys, reread = [], [], 0
    for report, at in reports:
        if former := early.take(report, stored):
            reread += 1
            report = report._replace(occurrence=report.occurrence or 1)
            at, turn = time_text(former.received_at), former.replaces or former.id
            place = (at, stored.number(report), bool(former.live), turn)
        else:
            place = (at, stored.number(report), not report.occurrence, None)
        rows.append((*report.values, report.digest, *place))
        keys.append((report.appointment.appointment_id, report.digest, place[1]))
    count = insert_new(
        connection, raw.appointment_records, *filled_columns(_APPOINTMENT_COLUMNS, rows), revision
    )
    return max(count - reread, 0), reread, keys


def _complete_signals(connection: Connection, signals: list[ReaderSignal], revision: int) -> int:
    """Adds their parts to signals sent again, which before schema 0005 were stored without."""
    if not signals:
        return 0
    columns = raw.reader_signals.c
    same = [columns[name] == bindparam(f"its_{name}") for name in ("time", "reader", "kind")]
    statement = update(raw.reader_signals).where(*same, columns.working == 0, columns.failed == 0)
    rows = [
        {"its_time": each.time, "its_reader": each.reader, "its_kind": each.kind}
        | {"working": each.working, "failed": each.failed, "revision": revision}
        for each in signals
    ]
    return connection.execute(statement, rows).rowcount


def _insert_rejects(connection: Connection, rows: list[dict[str, object]]) -> int:
    if not rows:
        return 0
    insert = insert_into(connection, raw.rejects).on_conflict_do_nothing()
    return connection.execute(insert.execution_options(preserve_rowcount=True), rows).rowcount


def _reject_row(reject: Reject, received_at: datetime, kind: str | None) -> dict[str, object]:
    identity = ascii((reject.source, reject.line, reject.reason)).encode() + reject.payload
    fault = reject.fault
    return {
        "source": storable_text(reject.source),
        "reason": json.dumps(fault._asdict()) if fault else storable_text(reject.reason),
        "payload": reject.payload,
        "line": reject.line,
        "kind": kind,
        "digest": blake2b(identity, digest_size=16).hexdigest(),
        "received_at": received_at,
    }


def storable_text(text: str) -> str:
    return text[:2000].replace("\0", "\\x00").encode(errors="backslashreplace").decode()
