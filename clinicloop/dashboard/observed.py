"""Counts of past visits, added up by the database so that pages stay cheap."""

from collections import defaultdict
from collections.abc import Callable, Container
from datetime import date
from functools import cache
from typing import NamedTuple

from clinicloop.booking.requests import RequestClass
from clinicloop.clinic import Clinic
from clinicloop.common.complaints import OTHER, complaint_name
from clinicloop.common.dates import days_between
from clinicloop.dashboard.groups import Breakdown, Group, break_down
from clinicloop.visits.measures import LONG_WAIT_MINUTES
from clinicloop.warehouse.visits.rows import count_attendance, count_waits
from estimation import CalendarEstimate


class Attendance(NamedTuple):
    day: date
    appointments: int
    missed: int


def attendance(
    clinic: Clinic, calendar: str, estimate: CalendarEstimate, complaint: str, first: date
) -> list[Attendance]:
    """A complaint's kept and missed appointments by day. A day may come more than once."""
    rows = count_attendance(clinic.warehouse, calendar, _counted(clinic, first, estimate.through))
    name_of = _naming(clinic, estimate.complaints)
    return [Attendance(*row[1:]) for row in rows if name_of(row.complaint) == complaint]


def waits_and_declines(
    clinic: Clinic, calendar: str, estimate: CalendarEstimate, first: date
) -> Breakdown:
    days = _counted(clinic, first, estimate.through)
    rows = count_waits(clinic.warehouse, calendar, days, LONG_WAIT_MINUTES)
    name_of = _naming(clinic, estimate.complaints)
    groups: dict[RequestClass, Group] = defaultdict(Group)
    for channel, text, *counts in rows:
        groups[RequestClass(channel, name_of(text))] += Group(*counts)
    return break_down(dict(groups))


def _counted(clinic: Clinic, first: date, last: date) -> set[date]:
    return set(days_between(first, last)) - clinic.settings.ignored_days(first, last)


def _naming(clinic: Clinic, known: Container[str]) -> Callable[[str | None], str]:
    """A function from a record's own spelling to the complaint that it is estimated under."""

    @cache
    def name_of(text: str | None) -> str:
        name = complaint_name(text, clinic.settings.complaint_spellings)
        return name if name in known else OTHER

    return name_of
