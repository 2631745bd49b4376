"""The diary of a calendar taken alone: its usual week, or a run of real dates."""

from datetime import date

from clinicloop.planning.groups import Group
from clinicloop.planning.practices import dated_practice, usual_practice
from clinicloop.settings.clinic import Settings
from estimation import CalendarEstimate
from solver.diary import Diary


def usual_week(settings: Settings, calendar: str, estimate: CalendarEstimate) -> Diary:
    return usual_practice(settings, Group.alone(calendar, estimate)).desk.diary


def dated_diary(
    settings: Settings, calendar: str, estimate: CalendarEstimate, first: date, last: date
) -> tuple[list[date], Diary]:
    dates, practice = dated_practice(settings, Group.alone(calendar, estimate), first, last)
    return dates, practice.desk.diary
