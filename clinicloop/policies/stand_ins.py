"""A policy of an earlier week, for a date that has none of its own."""

from datetime import date, timedelta

from clinicloop.booking.layout import DayLayout
from clinicloop.settings.clinic import Settings
from clinicloop.warehouse.database import Connection
from clinicloop.warehouse.policies.documents import get_document
from clinicloop.warehouse.policies.versions import PolicyVersion, last_weekday_version

_WEEKS_TRIED = 6


def fits(connection: Connection, settings: Settings, version: PolicyVersion, day: date) -> bool:
    """A policy for other hours, slots or providers than the date now has is of no use."""
    sessions, providers = settings.opening(version.calendar, day)
    slot_minutes = settings.calendars[version.calendar].slot_minutes
    stored = DayLayout.model_validate(get_document(connection, version.context)["layout"])
    return stored == DayLayout.of_sessions(sessions, slot_minutes, providers)


def stand_in(
    connection: Connection, settings: Settings, calendar: str, day: date, through: date
) -> PolicyVersion | None:
    """The nearest that fits, on the date's weekday, from data up to `through`."""
    source, latest = None, day
    for _ in range(_WEEKS_TRIED):
        source = last_weekday_version(connection, calendar, latest, through)
        if source is None or fits(connection, settings, source, day):
            return source
        latest = source.day - timedelta(weeks=1)
    return None
