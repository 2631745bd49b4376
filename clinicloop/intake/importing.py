"""Files to the warehouse, under the mappings of clinic.toml."""

import hashlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from clinicloop.booking.bookings import is_block, takes_time
from clinicloop.common.errors import ClinicError
from clinicloop.intake.further_calendars import unknown_further_calendars
from clinicloop.intake.mappings import for_file, never_offered
from clinicloop.intake.snapshots import Snapshot
from clinicloop.settings.clinic import Settings
from clinicloop.warehouse.database import Warehouse
from clinicloop.warehouse.imports.accounts import first_records, last_record
from clinicloop.warehouse.imports.effects import Effects, has_appointments
from clinicloop.warehouse.imports.ledger import finish_import, store_corrections, store_import
from clinicloop.warehouse.records.store import Stored, in_chunks
from ingest.appointments.history import LONGEST_AHEAD
from ingest.files.errors import FileError, UnmappedError
from ingest.files.reading import Reading, read_file, records_of
from ingest.records import (
    MAX_MINUTES,
    Appointment,
    ReaderSignal,
    Record,
    Reject,
    StageEvent,
    TagRead,
)

KEPT_EXAMPLES = 5
KEPT_BAD_ROWS = 10_000
# So many bad rows before a good one show a wrong file or mapping, not bad rows.
MAX_LEADING_BAD_ROWS = 1000
MANY_OUTCOMES = 5
# A longer file is decoded a second time to be stored.
_RECORDS_IN_MEMORY = 100_000

_KINDS = {
    Appointment: "appointments",
    StageEvent: "stage_events",
    TagRead: "reads",
    ReaderSignal: "signals",
    Reject: "rejected",
}


class UnmappedFileError(ClinicError):
    """A file that another mapping could read."""


@dataclass(frozen=True)
class Choices:
    """What was asked for on the command line; it overrides any mapping."""

    mapping: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)  # by their names in `Options`
    defaults: Mapping[str, str] = field(default_factory=dict)
    dry_run: bool = False
    snapshot: bool = False
    force: bool = False  # believe a snapshot, however much it lacks


@dataclass
class FileReport:
    readings: list[Reading]
    read: Counter[str] = field(default_factory=Counter)  # by kind
    new: Counter[str] | None = None  # None after a dry run
    rows: dict[str, int] | None = None  # what became of the file's rows; None after a dry run
    statuses: Counter[str] = field(default_factory=Counter)
    unknown_calendars: Counter[str | None] = field(default_factory=Counter)
    current_calendars: set[str | None] = field(default_factory=set)  # named of late, or ahead
    repeated_ids: int = 0  # rows that give an earlier row's id another start, with no updated_at
    first: datetime | None = None
    last: datetime | None = None
    examples: list[Record] = field(default_factory=list)
    bad_rows: list[Reject] = field(default_factory=list)
    has_complaints: bool = False
    future_stamps: int = 0
    blocks: int = 0  # appointment records that close time
    spanning_days: Counter[str | None] = field(default_factory=Counter)  # patients', by visit type
    changed: Counter[tuple[str, str]] = field(default_factory=Counter)  # outcomes, from and to
    overruled: int = 0  # the file's outcomes that other records have changed
    unused_mappings: list[str] = field(default_factory=list)
    import_id: int | None = None
    snapshot: Snapshot | None = None

    @property
    def changes_many(self) -> bool:
        return self.changed.total() >= MANY_OUTCOMES


def import_file(
    settings: Settings,
    warehouse: Warehouse | None,
    path: Path,
    choices: Choices | None = None,
    confirm: Callable[[FileReport], bool] = lambda _: True,
) -> FileReport:
    """Import a file, or raise ClinicError and store nothing. With no warehouse it is a dry run.

    `confirm` is asked before a file changes many outcomes.
    """
    choices = choices or Choices()
    with naming_faults_of(path):
        report = FileReport(read_export(settings, path, choices))
        if not any(reading.options.mapping for reading in report.readings):
            report.unused_mappings = never_offered(settings)
        records = _tally(_refuse_if_all_bad(records_of(report.readings)), report, settings)
        if choices.snapshot:
            written_at = datetime.fromtimestamp(path.stat().st_mtime, UTC)
            report.snapshot = Snapshot(settings, written_at)
            records = iter(report.snapshot.compare(warehouse, records, force=choices.force))
        may_change = any(not r.columns or r.columns.kind == "appointments" for r in report.readings)
        if warehouse and may_change and has_appointments(warehouse):
            records = _after_looking_ahead(warehouse, records, report)
        if warehouse is None or choices.dry_run:
            for _ in records:
                pass
        elif report.changes_many and not confirm(report):
            raise FileError("it was not imported")
        else:
            _store(warehouse, path, records, report, settings)
    return report


@contextmanager
def naming_faults_of(path: Path) -> Iterator[None]:
    try:
        yield
    except FileError as error:
        kind = UnmappedFileError if isinstance(error, UnmappedError) else ClinicError
        raise kind(f"{path}: {error}.") from None
    except OSError as error:
        remedy = "name the files in it" if path.is_dir() else "check the path and its permissions"
        raise ClinicError(f"Cannot read {path}: {error.strerror}; {remedy}.") from None


def read_export(settings: Settings, path: Path, choices: Choices) -> list[Reading]:
    candidates = [
        replace(options, **choices.options, defaults={**options.defaults, **choices.defaults})
        for options in for_file(settings, path.name, choices.mapping)
    ]
    return read_file(path, candidates)


def _after_looking_ahead(
    warehouse: Warehouse, records: Iterator[Record], report: FileReport
) -> Iterator[Record]:
    effects = Effects(warehouse)
    held: list[Record] = []
    for chunk in in_chunks(records):
        effects.add(chunk)
        if len(held) <= _RECORDS_IN_MEMORY:
            held += chunk
    report.changed, report.overruled = effects.changed, effects.overruled
    return iter(held) if len(held) <= _RECORDS_IN_MEMORY else records_of(report.readings)


def _store(
    warehouse: Warehouse,
    path: Path,
    records: Iterator[Record],
    report: FileReport,
    settings: Settings,
) -> None:
    digest = hashlib.sha256("".join(each.digest for each in report.readings).encode()).hexdigest()
    snapshot = report.snapshot
    digest += " snapshot" if snapshot else ""
    with warehouse.read() as connection:
        before = last_record(connection)
    entry, stored = store_import(warehouse, path.name, digest, records, bool(snapshot))
    with warehouse.read() as connection:
        firsts = first_records(connection, entry.id, before) if entry else []
    report.new, report.rows = stored.new, _account(report, stored, firsts, settings)
    if entry:
        report.import_id = entry.id
        span = {"first": report.first, "last": report.last}
        days = {end: at and str(at.astimezone(settings.zone).date()) for end, at in span.items()}
        new = {kind: stored.new[kind] for kind in _KINDS.values() if kind != "rejected"}
        summary = {"new": new, "outcomes_changed": report.changed.total(), **days}
        if snapshot:
            store_corrections(warehouse, entry, snapshot.corrections(warehouse))
            summary["snapshot"] = snapshot.summary()
        finish_import(warehouse, entry, summary)


def _account(
    report: FileReport,
    stored: Stored,
    firsts: list[tuple[str, str | None, int]],
    settings: Settings,
) -> dict[str, int]:
    """What became of each row. The total is counted in the file, and the rest in the warehouse."""
    began: Counter[str] = Counter()
    for status, complaint, count in firsts:
        is_blocked = status == "blocked" or settings.blocks(complaint)
        kind = {"unblocked": "free_slots", "deleted": "updates"}.get(status)
        began[kind or ("blocks" if is_blocked else "visits")] += count
    skipped = sum(reading.skipped for reading in report.readings)
    return {
        "total": report.read.total() + skipped,
        **{kind: began[kind] for kind in ("visits", "blocks", "free_slots")},
        "updates": stored.new["appointments"] - began.total() + began["updates"],
        "events": sum(stored.new[kind] for kind in ("stage_events", "reads", "signals")),
        "repeats": stored.repeated.total() - stored.repeated["rejected"],
        "rejects": stored.new["rejected"] + stored.repeated["rejected"],
        "skipped": skipped,
    }


def _refuse_if_all_bad(records: Iterator[Record]) -> Iterator[Record]:
    held: list[Record] = []
    for record in records:
        held.append(record)
        if not isinstance(record, Reject):
            break
        if len(held) == MAX_LEADING_BAD_ROWS:
            raise UnmappedError(
                f"its first {len(held):,} rows are all bad (line {record.line}: {record.reason}); "
                "correct them, or map the values under [imports.NAME] in clinic.toml"
            )
    yield from held
    yield from records


def _tally(records: Iterable[Record], report: FileReport, settings: Settings) -> Iterator[Record]:
    calendars: Counter[str | None] = Counter()
    starts: dict[str, datetime | None] = {}
    too_late = datetime.now(UTC) + LONGEST_AHEAD
    of_late = datetime.now(UTC) - timedelta(weeks=1)
    for record in records:
        report.read[_KINDS[type(record)]] += 1
        yield record
        if isinstance(record, Reject):
            if len(report.bad_rows) < KEPT_BAD_ROWS:
                report.bad_rows.append(record)
            continue
        if len(report.examples) < KEPT_EXAMPLES:
            report.examples.append(record)
        if isinstance(record, Appointment):
            report.statuses[record.status or "unstated"] += 1
            calendars[record.calendar] += bool(record.start or record.calendar)
            calendars.update(unknown_further_calendars(record, settings))
            if record.start and record.start > of_late:
                report.current_calendars.add(record.calendar)
            report.has_complaints |= bool(record.complaint)
            _tally_block(record, report, settings)
            if record.updated_at:
                report.future_stamps += record.updated_at > too_late
            elif record.start and not (record.series_number or record.id_authority):
                first_start = starts.setdefault(record.appointment_id, record.start)
                report.repeated_ids += first_start != record.start
        if time := record.start if isinstance(record, Appointment) else record.time:
            report.first = min(report.first or time, time)
            report.last = max(report.last or time, time)
    for calendar, count in (+calendars).items():
        if settings.calendar_of_record(calendar) is None:
            report.unknown_calendars[calendar] = count


def _tally_block(record: Appointment, report: FileReport, settings: Settings) -> None:
    if is_block(record, settings):
        report.blocks += takes_time(record, settings)
    elif (record.booked_minutes or 0) > MAX_MINUTES and takes_time(record, settings):
        report.spanning_days[record.complaint] += 1
