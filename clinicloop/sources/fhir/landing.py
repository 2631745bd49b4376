"""Storing a server's Appointments, each page in one transaction with the sync's progress."""

from collections.abc import Sequence
from datetime import UTC, datetime
from hashlib import blake2b
from urllib.parse import urlsplit

import orjson
from pydantic import BaseModel

from clinicloop.clinic import Clinic
from clinicloop.intake.snapshots import STANDING, cancellation
from clinicloop.intake.source_mappings import SOURCE_PREFIX, for_source
from clinicloop.settings.sources import SourceSettings
from clinicloop.sources.report import SyncReport
from clinicloop.warehouse.database import Connection
from clinicloop.warehouse.records.queries import histories_of
from clinicloop.warehouse.records.restating import prepare_restated
from clinicloop.warehouse.records.store import Stored, write_prepared
from clinicloop.warehouse.sources import (
    Item,
    items_named,
    keep_items,
    source_states,
    standing_items,
    update_source,
)
from ingest.fhir.elements import Resource, text_of
from ingest.fhir.reduction import AUTHORITY
from ingest.payloads import decode_item
from ingest.records import Appointment, Record
from ingest.values.fields import MAX_TEXT_LENGTH

_USUAL_KIND = "Appointment"


class SyncProgress(BaseModel):
    """How far a server has been read. Times are by its clock, except where noted."""

    address: str
    authority: str  # who issued the ids; it stays when the server's address changes
    basis: str  # a digest of the settings that decide what is read, and how
    is_complete: bool = False  # all of the server has been read once
    cursor: datetime | None = None  # all that was last updated before this is stored
    cursor_moved_at: datetime | None = None  # by our clock
    is_settled: bool = False  # no late commit can still appear at or before the cursor
    read_back_to: datetime | None = None  # by the appointments' dates, in a first sync by spans
    oldest_found: datetime | None = None
    read_at: datetime | None = None  # by our clock, as is the next
    reread_at: datetime | None = None


class Landing:
    """The warehouse's side of one sync of a FHIR source."""

    def __init__(
        self, clinic: Clinic, source: SourceSettings, report: SyncReport, *, start_over: bool
    ) -> None:
        self._clinic, self._report, self._name = clinic, report, report.source
        self._mappings = for_source(clinic.settings, source.mapping, report.warnings.append)
        with clinic.warehouse.read() as connection:
            stored = {
                name: SyncProgress.model_validate(state.progress)
                for name, state in source_states(connection).items()
                if state.progress and not state.doubts
            }
        self.is_first = self._name not in stored
        self.progress = self._progress(source, stored, start_over)

    def standing(
        self, since: datetime, until: datetime | None, kind: str = _USUAL_KIND
    ) -> list[Item]:
        """The bookings or blocks that the server was last known to have in a span."""
        with self._clinic.warehouse.read() as connection:
            return standing_items(connection, item_list(self._name, kind), since, until)

    def store(self, resources: Sequence[Resource], kind: str = _USUAL_KIND) -> None:
        """Stores those that have changed since they were last read, and `progress` as it is now."""
        now, decoded = datetime.now(UTC), dict(map(self._decoded, resources))
        self._report.read += len(resources)
        with self._clinic.warehouse.read() as connection:
            known = items_named(connection, item_list(self._name, kind), decoded)
            items = [_item(name, records) for name, records in decoded.items()]
            items = [item for item in items if known.get(item.name) != item]
            unseen = [r for item in items if item.name not in known for r in decoded[item.name]]
            records = [r for item in items if item.name in known for r in decoded[item.name]]
            records += self._dated(connection, unseen, now) if self.progress.is_complete else unseen
        self._report.new += self._write(records, items, now, kind)

    def cancel(self, deleted: Sequence[Item]) -> None:
        authority = self.progress.authority
        records = [
            cancellation(Appointment(i.appointment_id or "", i.time, None, id_authority=authority))
            for i in deleted
        ]
        self._write(records, [Item(i.name, "deleted", None) for i in deleted], datetime.now(UTC))
        self._report.cancelled += len(deleted)

    def _write(
        self,
        records: Sequence[Record],
        items: Sequence[Item],
        now: datetime,
        kind: str = _USUAL_KIND,
    ) -> int:
        """Returns how many appointment records were new."""
        with self._clinic.warehouse.read() as connection:
            batch = prepare_restated(connection, records, now, live=True) if records else None
        with self._clinic.warehouse.write() as connection:
            new = (write_prepared(connection, batch) if batch else Stored()).new
            keep_items(connection, item_list(self._name, kind), items)
            news = {"news_at": now} if new["appointments"] else {}
            progress = self.progress.model_dump(mode="json")
            update_source(connection, self._name, progress=progress, **news)
        self._report.rejected += new["rejected"]
        return new["appointments"]

    def _decoded(self, resource: Resource) -> tuple[str, list[Record]]:
        records = decode_item(
            "appointments",
            SOURCE_PREFIX + self._name,
            resource | {AUTHORITY: self.progress.authority},
            self._clinic.settings.zone,
            mappings=self._mappings,
        )
        return name_of(resource) or _fingerprint(records), records

    def _dated(self, connection: Connection, unseen: list[Record], now: datetime) -> list[Record]:
        """New Appointments, where one with no `created` was booked when it was first seen."""
        undated = {
            r.appointment_id for r in unseen if isinstance(r, Appointment) and not r.requested_at
        }
        if undated:
            undated -= {each.record.appointment_id for each in histories_of(connection, undated)}

        def dated(record: Appointment) -> Appointment:
            seen = min(record.updated_at or now, now)
            is_booking = record.appointment_id in undated and record.start and seen <= record.start
            return record._replace(requested_at=seen) if is_booking else record

        return [dated(each) if isinstance(each, Appointment) else each for each in unseen]

    def _progress(
        self, source: SourceSettings, stored: dict[str, SyncProgress], start_over: bool
    ) -> SyncProgress:
        settings, address = self._clinic.settings, (source.fhir or "").rstrip("/")
        read = address, source.search, source.practitioners
        basis = _fingerprint([read, [options.digest() for options in self._mappings.fhir]])
        own = stored.get(self._name)
        if own and own.basis == basis and not start_over:
            return own
        own = own or next((each for each in stored.values() if each.address == address), None)
        # A Bundle in a file names its host too, so the same appointment from there is no second.
        host = urlsplit(address).hostname or ""
        taken = any(each.authority == host for n, each in stored.items() if n in settings.sources)
        authority = own.authority if own else f"{host}/{self._name}" if taken else host
        return SyncProgress(address=address, authority=authority, basis=basis)


def item_list(source: str, kind: str) -> str:
    """The name under which a source's items of a type of resource are kept."""
    return source if kind == _USUAL_KIND else f"{source}/{kind}"


def name_of(resource: Resource) -> str:
    name = text_of(resource.get("id"))
    return name if name.isprintable() and len(name) <= MAX_TEXT_LENGTH else ""


def _item(name: str, records: list[Record]) -> Item:
    for record in records:
        if isinstance(record, Appointment):
            standing = record.status in STANDING
            return Item(name, _fingerprint(records), record.start, record.appointment_id, standing)
    return Item(name, _fingerprint(records), None)


def _fingerprint(parts: Sequence[object]) -> str:
    # By the fields that have a value, so that a field added in a later release changes nothing.
    given = [
        {name: value for name, value in part._asdict().items() if value is not None}
        if isinstance(part, Appointment)
        else part
        for part in parts
    ]
    return blake2b(orjson.dumps(given, default=repr), digest_size=12).hexdigest()
