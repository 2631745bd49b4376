"""A file that is the whole diary for its calendars and dates, set against what is stored.

Its rows are stored like any import's. Further records of the same import then cancel what it
lacks, and restate each row that other records overrule. So withdrawing it undoes all of that.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, date, datetime, timedelta
from typing import Any

import orjson

from clinicloop.booking.bookings import is_block
from clinicloop.common.complaints import complaint_key
from clinicloop.common.terminal import counted
from clinicloop.common.time_spans import span_of
from clinicloop.settings.clinic import Settings
from clinicloop.warehouse.database import Warehouse
from clinicloop.warehouse.imports.ledger import newest_imports
from clinicloop.warehouse.records.queries import appointment_histories, histories_of
from ingest.appointments.history import FINISHED, Received, final_states
from ingest.files.errors import FileError
from ingest.records import Appointment, Record, Reject
from ingest.rows.decoding import rejected_row

STANDING = ("booked", "blocked")
# Fewer missing bookings than this are always believed, and more only up to this share.
_MANY = 5
_PLAUSIBLE_SHARE = 0.25
_TAIL = timedelta(weeks=1)
_IDS_AT_ONCE = 5_000
_IMPORTS_SEARCHED = 200
_NOT_COMPARED = ("updated_at", "cancelled_at", "series_id", "series_number", "message")


def is_implausible(missing: int, standing: int) -> bool:
    """Whether so many bookings are likelier to be missing by a fault than to have been deleted."""
    return missing >= _MANY and missing > _PLAUSIBLE_SHARE * standing


def cancellation(visit: Appointment) -> Appointment:
    """The record that cancels a booking which its source no longer has."""
    return Appointment(
        visit.appointment_id, visit.start, "cancelled", id_authority=visit.id_authority
    )


class Snapshot:
    """One such file. Call `compare` before its rows are stored, and `corrections` after."""

    def __init__(self, settings: Settings, written_at: datetime) -> None:
        self._settings, self._now = settings, datetime.now(UTC)
        self._written_at = min(written_at, self._now)
        self._rows: defaultdict[str, list[Appointment]] = defaultdict(list)
        self._bad_ids: set[str | None] = set()
        self._calendars: set[str] = set()
        self._block_types: set[str] = set()
        self._days: set[date] = set()
        self._cancellations: list[Appointment] = []
        # What an earlier snapshot had and this one seems to have lost, which the next must have.
        self._lost_until: date | None = None
        self._lost_calendars: list[str] = []
        self.cancelled = self.restated = 0
        self.doubts: list[str] = []
        """Warnings that the diary may be wrong until a person acts."""
        self.notes: list[str] = []

    def compare(
        self, warehouse: Warehouse | None, records: Iterable[Record], *, force: bool
    ) -> list[Record]:
        """Finds the coming bookings that the records lack. Raises if they are implausibly many."""
        gathered = list(self._gather(records))
        if not self._days:
            raise FileError("a snapshot needs appointments, and it has none")
        if warehouse:
            self._find_lacking(warehouse, force)
        return gathered

    def summary(self) -> dict[str, Any]:
        return {
            "cancelled": self.cancelled,
            "restated": self.restated,
            "calendars": sorted(self._calendars),
            "block_types": sorted(self._block_types),
            "lost_until": self._lost_until and str(self._lost_until),
            "lost_calendars": self._lost_calendars,
        }

    def corrections(self, warehouse: Warehouse) -> list[Appointment]:
        """The records to store after the file's own, for the diary to agree with it."""
        cancelling: defaultdict[str, list[Received]] = defaultdict(list)
        for record in self._cancellations:
            cancelling[record.appointment_id].append(Received(record, self._now))
        found, ids = list(self._cancellations), list(self._rows)
        for first in range(0, len(ids), _IDS_AT_ONCE):
            with warehouse.read() as connection:
                stored = _by_id(histories_of(connection, ids[first : first + _IDS_AT_ONCE]))
            for name, history in stored.items():
                rows = self._rows.get(name)
                if rows and len(history) > 1 and not self._changed_since(history):
                    found += self._restatements(rows, history + cancelling[name])
        return found

    def _gather(self, records: Iterable[Record]) -> Iterator[Record]:
        for record in records:
            if isinstance(record, Reject):
                self._bad_ids.add(_id_in(record))
            elif isinstance(record, Appointment):
                self._rows[record.appointment_id].append(record)
                if record.start:
                    self._days.add(self._day(record))
                    self._calendars.update(filter(None, [self._calendar(record)]))
                if is_block(record, self._settings):
                    self._block_types.add(complaint_key(record.complaint or ""))
            yield record

    def _find_lacking(self, warehouse: Warehouse, force: bool) -> None:
        last = max(self._days)
        reach, calendars, known_blocks = self._previous(warehouse)
        coming, cancelled = self._coming(warehouse, max(last, reach), calendars, known_blocks)
        absent = Counter(self._calendar(each) or "" for each in coming)
        coming = [each for each in coming if self._calendar(each) in self._calendars]
        for name in sorted(absent.keys() - self._calendars):
            if absent[name] >= _MANY and not force:
                self._lost_calendars.append(name)
                self.doubts.append(
                    f"it has no row of {name}, whom the last snapshot had, so their "
                    f"{absent[name]:,} coming bookings stayed as before"
                )
        lacking = [each for each in coming if self._lacks(each)]
        tail = [each for each in lacking if self._day(each) > last]
        # Deleting the diary's last booking moves the file's last date too, but only a little.
        if len(tail) >= _MANY or reach - last > _TAIL:
            coming = [each for each in coming if self._day(each) <= last]
            lacking = [each for each in lacking if self._day(each) <= last]
        if not force:
            self._refuse_if_implausible(lacking, coming)
        if len(tail) >= _MANY and not force:
            lacking, self._lost_until = [each for each in lacking if self._day(each) < last], reach
            self.doubts.append(
                f"it ends on {last} where the last snapshot reached {reach}, so it may be cut "
                "short; nothing was cancelled from that day on"
            )
        elif tail and reach - last > _TAIL and not force:
            self.doubts.append(
                f"it ends on {last} where the last snapshot reached {reach}, so it may be cut "
                f"short; the {counted(len(tail), 'booking')} after that day stayed as before"
            )
        if lacking and None in self._bad_ids:
            self.doubts.append(
                f"it lacks {counted(len(lacking), 'booking')}, which its bad rows may hold; "
                "nothing is cancelled until those are mended"
            )
            lacking = []
        if beyond := sum(self._day(each) > last for each in lacking):
            self.notes.append(
                f"it ends on {last} where the last snapshot reached {reach}, which counts as "
                f"deleting the {counted(beyond, 'booking')} in between; if it was only cut short, "
                "a whole snapshot restores that"
            )
        self.cancelled = len(lacking)
        # Said again, an earlier snapshot's cancellation outlives the withdrawal of that one.
        self._cancellations = [cancellation(each) for each in lacking]
        self._cancellations += [each for each in cancelled if self._lacks(each)]

    def _previous(self, warehouse: Warehouse) -> tuple[date, set[str], set[str]]:
        """The last day, calendars and types of block that this snapshot is expected to have.

        They are those of the last one of these calendars, if it overlaps this one, less the
        calendars that have had a snapshot of their own since.
        """
        last, told_since = max(self._days), set[str]()
        for entry in newest_imports(warehouse, _IMPORTS_SEARCHED):
            summary = {} if entry.withdrawn_at else entry.summary or {}
            own = summary.get("snapshot", {})
            if self._calendars.isdisjoint(own.get("calendars", ())):
                told_since.update(own.get("calendars", ()))
                continue
            if summary["first"] > str(last):
                break
            others = {*own["calendars"], *own.get("lost_calendars", ())} - told_since
            reach = date.fromisoformat(own.get("lost_until") or summary["last"])
            return (
                reach,
                self._calendars | others,
                self._block_types.union(own.get("block_types", ())),
            )
        return last, self._calendars, self._block_types

    def _coming(
        self, warehouse: Warehouse, last: date, calendars: set[str], block_types: set[str]
    ) -> tuple[list[Appointment], list[Appointment]]:
        """The standing bookings that the file should hold, and earlier snapshots' cancellations."""
        since, until = span_of(min(self._days), last, self._settings.zone)
        since = max(since, self._now.timestamp())
        with warehouse.read() as connection:
            arrivals = appointment_histories(connection, since, until)
        histories, standing, cancelled = _by_id(arrivals), [], []
        for visit in final_states(arrivals):
            history = histories[visit.appointment_id]
            if not (visit.start and since <= visit.start.timestamp() < until):
                continue
            if self._calendar(visit) not in calendars or self._changed_since(history):
                continue
            if history[-1].record == cancellation(visit):
                if self._calendar(visit) in self._calendars:
                    cancelled.append(history[-1].record)
            # Leave often comes in a file of its own, which says nothing against this one.
            elif visit.status in STANDING and (
                not is_block(visit, self._settings)
                or complaint_key(visit.complaint or "") in block_types
            ):
                standing.append(visit)
        return standing, cancelled

    def _changed_since(self, history: Sequence[Received]) -> bool:
        """Whether a feed has told of the appointment since the file was written."""
        return any(each.live and each.at > self._written_at for each in history)

    def _lacks(self, visit: Appointment) -> bool:
        rows = self._rows.get(visit.appointment_id)
        if rows and visit.series_number:
            return all(row.start != visit.start for row in rows)
        return not rows and visit.appointment_id not in self._bad_ids

    def _refuse_if_implausible(
        self, lacking: Sequence[Appointment], coming: Sequence[Appointment]
    ) -> None:
        standing = Counter(map(self._calendar, coming))
        counts = [
            (missing, standing[name], f" of {name}")
            for name, missing in Counter(map(self._calendar, lacking)).most_common()
        ]
        for missing, among, whose in [(len(lacking), len(coming), ""), *counts]:
            if is_implausible(missing, among):
                raise FileError(
                    f"as a snapshot it would cancel {missing:,} of the {among:,} coming "
                    f"bookings{whose}, so it may be cut short; export it again, or give --force"
                )

    def _restatements(
        self, rows: Sequence[Appointment], history: Sequence[Received]
    ) -> Iterator[Appointment]:
        current = list(final_states(history))
        for told in final_states([Received(row, self._now) for row in rows]):
            own: dict[str, Any] = {"updated_at": None, "message": None}
            own |= {n: None for n in ("series_id", "series_number") if not getattr(rows[-1], n)}
            record = told._replace(**own)
            if _agrees(record, current):
                if record == history[-1].record:  # as with the cancellations that are said again
                    yield record
                continue
            attempts = [record]
            # Only a newer stamp reopens a finished visit. An outcome that a feed saw stays.
            if not any(each.live and each.record.status in FINISHED for each in history):
                stamps = [each.record.updated_at or self._written_at for each in history]
                stamp = max(self._written_at, *stamps) + timedelta(microseconds=1)
                attempts.append(record._replace(updated_at=stamp))
            for attempt in attempts:
                if _agrees(record, final_states([*history, Received(attempt, self._now)])):
                    self.restated += 1
                    yield attempt
                    break

    def _calendar(self, record: Appointment) -> str | None:
        return self._settings.calendar_of_record(record.calendar)

    def _day(self, record: Appointment) -> date:
        return (record.start or self._now).astimezone(self._settings.zone).date()


def _by_id(arrivals: Iterable[Received]) -> dict[str, list[Received]]:
    histories: dict[str, list[Received]] = {}
    for each in arrivals:
        histories.setdefault(each.record.appointment_id, []).append(each)
    return histories


def _agrees(row: Appointment, visits: Iterable[Appointment]) -> bool:
    """Whether one of the visits is as the row says, in every field that the row gives."""
    given = {n: v for n, v in row._asdict().items() if v is not None and n not in _NOT_COMPARED}
    return any(all(getattr(visit, n) == v for n, v in given.items()) for visit in visits)


def _id_in(bad_row: Reject) -> str | None:
    """The id of the appointment in a row that could not be read, if that much is known."""
    if document := rejected_row(bad_row):
        name = document.get("cells", {}).get("appointment_id")
    else:
        try:
            name = orjson.loads(bad_row.payload).get("id")
        except (orjson.JSONDecodeError, AttributeError):
            return None
    return str(name).strip().removesuffix(".0") if name else None
