"""Files to the warehouse, under the mappings of clinic.toml."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from fnmatch import fnmatch
from pathlib import Path
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo

from clinicloop.common.errors import ClinicError, NotFoundError
from clinicloop.settings.clinic import Settings
from clinicloop.settings.imports import ImportSettings
from clinicloop.settings.rfid import zone_of_antenna
from ingest.files.errors import FileError
from ingest.files.reading import Reading, read_file, records_of
from ingest.files.replay import replay
from ingest.mapping import Mappings, Options, value_key
from ingest.records import Appointment, ReaderSignal, Record, Reject, StageEvent, TagRead

if TYPE_CHECKING:
    from clinicloop.clinic import Clinic
    from clinicloop.warehouse.database import Warehouse

KEPT_EXAMPLES = 5
KEPT_BAD_ROWS = 10_000
# So many bad rows before a good one show a wrong file or mapping, not bad rows.
MAX_LEADING_BAD_ROWS = 1000

_KINDS = {
    Appointment: "appointments",
    StageEvent: "stage_events",
    TagRead: "reads",
    ReaderSignal: "signals",
    Reject: "rejected",
}


@dataclass(frozen=True)
class Choices:
    """What was asked for on the command line; it overrides any mapping."""

    mapping: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)  # by their names in `Options`
    defaults: Mapping[str, str] = field(default_factory=dict)


@dataclass
class FileReport:
    readings: list[Reading]
    read: Counter[str] = field(default_factory=Counter)  # by kind
    new: Counter[str] | None = None  # None after a dry run
    statuses: Counter[str] = field(default_factory=Counter)
    unknown_calendars: Counter[str | None] = field(default_factory=Counter)
    repeated_ids: int = 0  # rows that give an earlier row's id another start, with no updated_at
    first: datetime | None = None
    last: datetime | None = None
    examples: list[Record] = field(default_factory=list)
    bad_rows: list[Reject] = field(default_factory=list)


def import_file(
    settings: Settings, warehouse: "Warehouse | None", path: Path, choices: Choices | None = None
) -> FileReport:
    """With no warehouse, a dry run. A file refused whole raises ClinicError and stores nothing."""
    try:
        report = FileReport(read_export(settings, path, choices or Choices()))
        records = _tally(_refuse_if_all_bad(records_of(report.readings)), report, settings)
        if warehouse is None:
            for _ in records:
                pass
        else:
            from clinicloop.warehouse.store import store_records

            report.new = store_records(warehouse, records).new
    except FileError as error:
        raise ClinicError(f"{path}: {error}.") from None
    except OSError as error:
        remedy = "name the files in it" if path.is_dir() else "check the path and its permissions"
        raise ClinicError(f"Cannot read {path}: {error.strerror}; {remedy}.") from None
    return report


def read_export(settings: Settings, path: Path, choices: Choices) -> list[Reading]:
    return read_file(path, _candidates(settings, path.name, choices))


def replay_file_reject(clinic: "Clinic", reject: Reject) -> list[Record]:
    """Under today's settings. Gives the same reject back unless it can now be read."""
    settings = clinic.settings

    def options_named(name: str | None) -> Options:
        named = name if name in settings.imports else None
        return _options(settings, named or next(iter(_named_for(settings, reject.source)), None))

    plain = (options_named(None),)
    return replay(reject, options_named, Mappings(plain, plain, plain))


def _candidates(settings: Settings, file_name: str, choices: Choices) -> list[Options]:
    names: list[str | None]
    if choices.mapping is not None:
        if choices.mapping not in settings.imports:
            known = ", ".join(settings.imports) or "none; add [imports.NAME]"
            raise NotFoundError(f"Unknown mapping {choices.mapping!r}; clinic.toml has: {known}.")
        names = [choices.mapping]
    else:
        by_columns = (name for name, m in settings.imports.items() if m.columns and not m.files)
        names = [*_named_for(settings, file_name)] or [None, *by_columns]
    return [
        replace(options, **choices.options, defaults={**options.defaults, **choices.defaults})
        for options in (_options(settings, name) for name in names)
    ]


def _named_for(settings: Settings, file_name: str) -> list[str]:
    return [
        name
        for name, mapping in settings.imports.items()
        if any(fnmatch(file_name.lower(), pattern.lower()) for pattern in mapping.files)
    ]


def _options(settings: Settings, name: str | None) -> Options:
    mapping = ImportSettings() if name is None else settings.imports[name]
    zone = ZoneInfo(mapping.timezone) if mapping.timezone else settings.zone
    options = Options(zone, name, **mapping.model_dump(exclude={"files", "timezone"}))
    # Values are looked up in any letter case, so this gives readers the spelling of their zones.
    readers = {reader: reader for reader, _ in zone_of_antenna(settings.zones)}
    if len(set(map(value_key, readers))) < len(readers):
        return options
    return replace(
        options, values={**options.values, "reader": readers | mapping.values.get("reader", {})}
    )


def _refuse_if_all_bad(records: Iterator[Record]) -> Iterator[Record]:
    held: list[Record] = []
    for record in records:
        held.append(record)
        if not isinstance(record, Reject):
            break
        if len(held) == MAX_LEADING_BAD_ROWS:
            raise FileError(
                f"its first {len(held):,} rows are all bad (line {record.line}: {record.reason}); "
                "correct them, or map the values under [imports.NAME] in clinic.toml"
            )
    yield from held
    yield from records


def _tally(records: Iterable[Record], report: FileReport, settings: Settings) -> Iterator[Record]:
    calendars: Counter[str | None] = Counter()
    starts: dict[str, datetime | None] = {}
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
            calendars[record.calendar] += 1
            if record.updated_at is None:
                first_start = starts.setdefault(record.appointment_id, record.start)
                report.repeated_ids += first_start != record.start
        if time := record.start if isinstance(record, Appointment) else record.time:
            report.first = min(report.first or time, time)
            report.last = max(report.last or time, time)
    for calendar, count in calendars.items():
        if settings.calendar_of_record(calendar) is None:
            report.unknown_calendars[calendar] = count
