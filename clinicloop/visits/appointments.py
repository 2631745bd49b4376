"""An appointment's present state, from all the records about it."""

from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import groupby
from operator import attrgetter
from typing import Any, NamedTuple

from clinicloop.booking.requests import infer_channel
from clinicloop.common.time_spans import at
from clinicloop.settings.clinic import Settings
from clinicloop.warehouse.database import Connection
from clinicloop.warehouse.raw_queries import appointment_histories
from ingest.records import Appointment, Channel

_NEVER = datetime.min.replace(tzinfo=UTC)
# Among records stamped alike, the one further along an appointment's life is the newer.
_PROGRESS = {"declined": 0, "booked": 1, "cancelled": 2, "noshow": 3, "fulfilled": 4}


class Scheduled(NamedTuple):
    start: float
    record: Appointment  # all updates merged
    cancelled_at: datetime | None

    def channel(self, settings: Settings) -> Channel:
        return self.record.channel or infer_channel(
            self.record.requested_at,
            at(self.start),
            settings.zone,
            settings.booking.walk_in_within_minutes,
        )


def load_scheduled(connection: Connection, since: float, until: float) -> list[Scheduled]:
    """The appointments that now start in the span, in order of start."""
    records = appointment_histories(connection, since, until)
    found = []
    for _, history in groupby(records, attrgetter("appointment_id")):
        record, cancelled_at = merge_updates(list(history))
        if record.start is not None and since <= (start := record.start.timestamp()) < until:
            found.append(Scheduled(start, record, cancelled_at))
    return sorted(found, key=lambda entry: (entry.start, entry.record.appointment_id))


def merge_updates(arrivals: Sequence[Appointment]) -> tuple[Appointment, datetime | None]:
    """The newest value of each field, and since when the appointment has been cancelled."""
    first, *updates = _oldest_first(arrivals) if len(arrivals) > 1 else arrivals
    merged, status_since = first, first.updated_at
    for update in updates:
        if update.status != merged.status:
            status_since = update.updated_at
        fields: list[Any] = [
            old if new is None else new for old, new in zip(merged, update, strict=True)
        ]
        merged = Appointment._make(fields)
    return merged, status_since if merged.status == "cancelled" else None


def _oldest_first(arrivals: Sequence[Appointment]) -> list[Appointment]:
    """A record with no `updated_at` follows all that had arrived before it."""
    keys = []
    newest = _NEVER
    for position, record in enumerate(arrivals):
        if record.updated_at is None:
            keys.append((newest, len(_PROGRESS), position))
        else:
            keys.append((record.updated_at, _PROGRESS[record.status], position))
            newest = max(newest, record.updated_at)
    return [arrivals[position] for *_, position in sorted(keys)]
