"""A policy of an earlier week, for a date that has none of its own."""

from datetime import date, timedelta

from clinicloop.booking.layout import DayLayout
from clinicloop.policies.catalog import read_plan
from clinicloop.settings.clinic import Settings
from clinicloop.warehouse.database import Connection
from clinicloop.warehouse.policies.versions import PolicyVersion, last_weekday_version

_WEEKS_TRIED = 6


def fits(connection: Connection, settings: Settings, version: PolicyVersion, day: date) -> bool:
    """Whether the version was made for the hours, slots and providers that the date now has."""
    sessions, providers = settings.opening(version.calendar, day)
    slot_minutes = settings.calendars[version.calendar].slot_minutes
    stored = read_plan(connection, version).layout
    return stored == DayLayout.of_sessions(sessions, slot_minutes, providers)


def stand_in(
    connection: Connection, settings: Settings, calendar: str, day: date, through: date
) -> PolicyVersion | None:
    """The latest version on the date's weekday that fits it, from data up to `through`."""
    source, latest = None, day
    for _ in range(_WEEKS_TRIED):
        source = last_weekday_version(connection, calendar, latest, through)
        if source is None or fits(connection, settings, source, day):
            return source
        latest = source.day - timedelta(weeks=1)
    return None
