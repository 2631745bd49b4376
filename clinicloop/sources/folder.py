"""A folder as a source: each finished file is imported once, oldest first. None is ever changed."""

import hashlib
import re
import time
from collections import Counter
from collections.abc import Iterable
from datetime import UTC, datetime
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple

from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError, WarehouseUnavailableError
from clinicloop.common.toml_text import value_text
from clinicloop.intake.importing import Choices, FileReport, import_file, naming_faults_of
from clinicloop.settings.sources import SourceSettings
from clinicloop.sources.report import SyncChoices, SyncReport
from clinicloop.warehouse.records.batch import storable_text
from clinicloop.warehouse.sources import Item, items_named, keep_items, newest_item_time
from ingest.files.errors import FileError
from ingest.files.source import Source

# What programs call a file while they write it, and what they leave lying beside one.
_PASSED_OVER = (
    *(".*", "~*", "*~", "*.tmp", "*.temp", "*.part", "*.partial", "*.filepart", "*.crdownload"),
    *("*.lock", "*.done", "*.md5", "*.sha256", "thumbs.db", "desktop.ini"),
)
# A file that ends abruptly is taken for an upload that has stalled, until it is this old.
_STALL_SECONDS = 300
_LONGEST_PAUSE_SECONDS = 10
_COPIED_TOGETHER_SECONDS = 1


class _File(NamedTuple):
    path: Path
    size: int
    written: float

    @property
    def name(self) -> str:
        return storable_text(self.path.name)

    @property
    def written_at(self) -> datetime:
        return datetime.fromtimestamp(self.written, UTC)

    @property
    def age(self) -> float:
        return time.time() - self.written

    @property
    def outline(self) -> str:
        """The start of its fingerprint, which shows it unchanged without reading it."""
        return f"{self.size} {self.written!r} "


def pull_folder(
    clinic: Clinic, source: SourceSettings, choices: SyncChoices, report: SyncReport
) -> None:
    folder = clinic.home / Path(source.folder or "").expanduser()
    files = _in_order(_files_in(folder, source.files))
    with clinic.warehouse.read() as connection:
        known = items_named(connection, report.source, (file.name for file in files))
        newest = newest_before = newest_item_time(connection, report.source)
    files = [file for file in files if not _is_known(file, known.get(file.name))]
    youngest = min((max(file.age, 0) for file in files), default=source.settle_seconds)
    time.sleep(min(max(source.settle_seconds - youngest, 0), _LONGEST_PAUSE_SECONDS))
    refused: list[tuple[_File, str]] = []
    for place, file in enumerate(files):
        is_late = _is_before(file, newest_before)
        try:
            if _is_unfinished(file, source.settle_seconds):
                report.waiting = [each.name for each in files[place:]]
                break
            _take(clinic, source, file, known.get(file.name), is_late, choices, report)
        except WarehouseUnavailableError:
            raise
        except ClinicError as error:
            refused.append((file, str(error)))
        else:
            newest = max(newest or file.written_at, file.written_at)
    for file, cause in refused:
        if source.snapshot and _is_before(file, newest):
            report.warnings.append(f"{file.name} is passed over for a newer snapshot ({cause})")
            _keep(clinic, report.source, file, "")
        else:
            report.errors.append(cause)


def _is_before(file: _File, newest: datetime | None) -> bool:
    return newest is not None and file.written < newest.timestamp() - _COPIED_TOGETHER_SECONDS


def _take(
    clinic: Clinic,
    source: SourceSettings,
    file: _File,
    before: Item | None,
    is_late: bool,
    choices: SyncChoices,
    report: SyncReport,
) -> None:
    with naming_faults_of(file.path), file.path.open("rb") as opened:
        content = hashlib.file_digest(opened, "sha256").hexdigest()
    if not (before and before.fingerprint.endswith(content)):
        # A snapshot that turns up after a newer one is no longer the newest word.
        asked = Choices(
            source.mapping, snapshot=source.snapshot and not is_late, force=choices.force
        )
        imported = import_file(clinic.settings, clinic.warehouse, file.path, asked)
        _add(report, file, imported)
        if not (source.snapshot and is_late):
            doubts = [storable_text(f"{file.name}: {each}.") for each in _doubts(imported)]
            report.doubts = [*(report.doubts or ()), *doubts]
    # Killed before this, the next sync imports the file again, which changes nothing.
    _keep(clinic, report.source, file, content)


def _keep(clinic: Clinic, source: str, file: _File, content: str) -> None:
    item = Item(file.name, file.outline + content, min(file.written_at, datetime.now(UTC)))
    with clinic.warehouse.write() as connection:
        keep_items(connection, source, [item])


def _add(report: SyncReport, file: _File, imported: FileReport) -> None:
    rejected, new = imported.read["rejected"], imported.new or Counter[str]()
    report.files.append(file.name)
    report.read += imported.read.total() - rejected
    report.new += sum(count for kind, count in new.items() if kind != "rejected")
    report.rejected += rejected
    if imported.snapshot:
        report.cancelled += imported.snapshot.cancelled
        report.new += imported.snapshot.restated
    warnings = [warning for reading in imported.readings for warning in reading.warnings()]
    warnings += imported.snapshot.notes if imported.snapshot else []
    warnings += [*_doubts(imported), *_without_calendar(imported, imported.unknown_calendars)]
    report.warnings += [f"{file.name}: {each}" for each in dict.fromkeys(warnings)]


def _doubts(imported: FileReport) -> list[str]:
    """The warnings that mean that the diary may be wrong until a person acts.

    A provider who has left is in every export, so only those with bookings of late count.
    """
    doubts = list(imported.snapshot.doubts) if imported.snapshot else []
    if imported.changes_many:
        doubts.append(
            f"it changed the outcome of {imported.changed.total():,} visits; if it is an older "
            f"export, run `clinicloop imports withdraw {imported.import_id}`"
        )
    current = [name for name in imported.unknown_calendars if name in imported.current_calendars]
    for reading in imported.readings:
        has_unlisted = reading.options.others.get("calendar", "") in current
        doubts += reading.unlisted_warnings(["status", *["calendar"] * has_unlisted])
    return doubts + _without_calendar(imported, current)


def _without_calendar(imported: FileReport, names: Iterable[str | None]) -> list[str]:
    # The warning about unlisted values has the remedy for the name that stands in for them.
    stand_ins = {each.options.others.get("calendar") for each in imported.readings}
    unknown = [name or "" for name in names if not (name and name in stand_ins)]
    return [f"no calendar has any of the aliases {value_text(unknown[:10])}"] if unknown else []


def _files_in(folder: Path, patterns: tuple[str, ...]) -> list[_File]:
    def matches(path: Path, any_of: tuple[str, ...]) -> bool:
        return any(fnmatch(path.name.lower(), pattern.lower()) for pattern in any_of)

    try:
        paths = [
            p for p in folder.iterdir() if matches(p, patterns) and not matches(p, _PASSED_OVER)
        ]
        return [file for path in paths if path.is_file() and (file := _as_it_is(path))]
    except OSError as error:
        raise ClinicError(
            f"Cannot read the folder {folder}: {error.strerror}; check its path and permissions."
        ) from None


def _as_it_is(path: Path) -> _File | None:
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return _File(path, status.st_size, status.st_mtime)


def _in_order(files: list[_File]) -> list[_File]:
    """Sorts files by age, and those that were copied in together by name, with 9 before 10."""
    keyed, batch, previous = [], 0, 0.0
    for file in sorted(files, key=lambda each: each.written):
        batch += file.written - previous >= _COPIED_TOGETHER_SECONDS
        previous = file.written
        keyed.append((batch, re.sub(r"\d+", lambda n: n[0].zfill(20), file.name.lower()), file))
    return [file for _, _, file in sorted(keyed)]


def _is_known(file: _File, item: Item | None) -> bool:
    return item is not None and item.fingerprint.startswith(file.outline)


def _is_unfinished(file: _File, settle_seconds: float) -> bool:
    # A file server's clock may be ahead, and then only the file's growth gives it away.
    if _as_it_is(file.path) != file or 0 <= file.age < settle_seconds:
        return True
    with naming_faults_of(file.path):
        return abs(file.age) < _STALL_SECONDS and _ends_abruptly(file)


def _ends_abruptly(file: _File) -> bool:
    """Whether a file stops in the middle of a line, of a JSON document or of an archive."""
    with file.path.open("rb") as opened:
        start = opened.read(4)
        opened.seek(max(file.size - 1024, 0))
        end = opened.read(1024)
    if start.startswith(b"PK\x03\x04"):
        return b"PK\x05\x06" not in end
    if start.startswith(b"\x1f\x8b"):
        return _is_cut_gzip(file.path)
    return not end.rstrip(b"\0").endswith((b"\n", b"\r", b"}", b"]", b"\x1a", b"\x1c"))


def _is_cut_gzip(path: Path) -> bool:
    try:
        Source(path)
    except FileError:
        return True
    return False
