"""The appointments of a span of time, as they now stand."""

from collections.abc import Sequence
from datetime import time
from typing import NamedTuple

from clinicloop.booking.requests import infer_channel
from clinicloop.common.time_spans import at
from clinicloop.settings.clinic import Settings
from clinicloop.warehouse.database import Connection
from clinicloop.warehouse.records.queries import appointment_histories
from ingest.appointments.history import Received, visits_from
from ingest.records import Appointment, Channel


class Scheduled(NamedTuple):
    start: float
    record: Appointment  # all updates merged

    def channel(self, settings: Settings) -> Channel:
        if self.record.channel:
            return self.record.channel
        asked, zone = self.record.requested_at, settings.zone
        found = infer_channel(asked, at(self.start), zone, settings.booking.walk_in_within_minutes)
        # A date with no time is stored as its midnight, which shows no short notice.
        is_untimed = asked and asked.astimezone(zone).time() == time()
        return "call_in" if found == "walk_in" and is_untimed else found


def load_scheduled(connection: Connection, since: float, until: float) -> list[Scheduled]:
    """The appointments that now start in the span, in order of start. An id may recur."""
    return scheduled_in(appointment_histories(connection, since, until), since, until)


def scheduled_in(histories: Sequence[Received], since: float, until: float) -> list[Scheduled]:
    found = [
        Scheduled(start, record)
        for record in visits_from(histories)
        if record.start is not None and since <= (start := record.start.timestamp()) < until
    ]
    return sorted(found, key=lambda entry: (entry.start, entry.record.appointment_id))
