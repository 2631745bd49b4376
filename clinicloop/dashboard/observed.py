"""Counts of past visits, added up by the database so that pages stay cheap."""

from collections import defaultdict
from collections.abc import Callable, Container
from datetime import date, timedelta
from functools import cache, lru_cache
from typing import NamedTuple

from sqlalchemy import ColumnElement, and_, func, select

from clinicloop.clinic import Clinic
from clinicloop.common.complaints import OTHER, complaint_name
from clinicloop.dashboard.groups import Breakdown, Group, break_down
from clinicloop.settings.calendars import closes
from clinicloop.warehouse.database import Warehouse
from clinicloop.warehouse.documents import get_document
from clinicloop.warehouse.nights import latest_night
from clinicloop.warehouse.policy_tables import nights
from clinicloop.warehouse.visit_tables import visits
from estimation import CalendarEstimate

LONG_WAIT_MINUTES = 20


class Attendance(NamedTuple):
    day: date
    appointments: int
    missed: int


def newest_estimate(clinic: Clinic, calendar: str) -> CalendarEstimate | None:
    with clinic.warehouse.read() as connection:
        night = latest_night(connection, calendar, nights.c.estimate.is_not(None))
    return _estimate(clinic.warehouse, night.estimate) if night and night.estimate else None


@lru_cache(maxsize=8)
def _estimate(warehouse: Warehouse, digest: str) -> CalendarEstimate:
    with warehouse.read() as connection:
        return CalendarEstimate.model_validate(get_document(connection, digest))


def attendance(
    clinic: Clinic, calendar: str, estimate: CalendarEstimate, complaint: str, first: date
) -> list[Attendance]:
    """A complaint's kept and missed appointments by day. A day may come more than once."""
    query = (
        select(
            visits.c.complaint,
            visits.c.day,
            func.count(),
            func.count().filter(visits.c.outcome == "noshow"),
        )
        .where(_counted(clinic, calendar, first, estimate.through))
        .where(visits.c.outcome.in_(("fulfilled", "noshow")))
        .group_by(visits.c.day, visits.c.complaint)
    )
    with clinic.warehouse.read() as connection:
        rows = connection.execute(query).all()
    name_of = _naming(clinic, estimate.complaints)
    return [Attendance(*row[1:]) for row in rows if name_of(row.complaint) == complaint]


def waits_and_declines(
    clinic: Clinic, calendar: str, estimate: CalendarEstimate, first: date
) -> Breakdown:
    seen, wait = visits.c.outcome == "fulfilled", visits.c.wait_minutes
    query = (
        select(
            visits.c.channel,
            visits.c.complaint,
            func.count(),
            func.count().filter(visits.c.outcome == "declined"),
            func.count(wait).filter(seen),
            func.coalesce(func.sum(wait).filter(seen, wait > 0), 0.0),
            func.count().filter(seen, wait > LONG_WAIT_MINUTES),
        )
        .where(_counted(clinic, calendar, first, estimate.through))
        .group_by(visits.c.channel, visits.c.complaint)
    )
    with clinic.warehouse.read() as connection:
        rows = connection.execute(query).all()
    name_of = _naming(clinic, estimate.complaints)
    groups: dict[tuple[str, str], Group] = defaultdict(Group)
    for channel, text, *counts in rows:
        groups[channel, name_of(text)] += Group(*counts)
    return break_down(dict(groups))


def _counted(clinic: Clinic, calendar: str, first: date, last: date) -> ColumnElement[bool]:
    """Days that the settings ignore are left out here, as they are of the estimates."""
    days = (first + timedelta(days=offset) for offset in range((last - first).days + 1))
    ignored = [day for day in days if any(closes(c, day) for c in clinic.settings.ignore_days)]
    return and_(
        visits.c.calendar == calendar,
        visits.c.day.between(first, last),
        visits.c.day.not_in(ignored),
    )


def _naming(clinic: Clinic, known: Container[str]) -> Callable[[str | None], str]:
    """From a record's own spelling to the complaint that it is estimated under."""

    @cache
    def name_of(text: str | None) -> str:
        name = complaint_name(text, clinic.settings.complaint_spellings)
        return name if name in known else OTHER

    return name_of
