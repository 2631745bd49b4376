"""Closures and leave: their own dates, the next open day, and who else is in."""

from collections.abc import Callable, Iterable, Sequence
from datetime import date, timedelta

from clinicloop.booking.answers import Absence
from clinicloop.booking.layout import DayLayout
from clinicloop.booking.reasons import absence_note
from clinicloop.common.dates import days_between
from clinicloop.common.errors import NotFoundError
from clinicloop.settings.clinic import Settings
from clinicloop.settings.hours import Spans

REACH = timedelta(days=366)
"""How far from the days asked for an absence's ends are looked for."""


class ClosedError(NotFoundError):
    """Every calendar asked for is closed on all the days asked for."""

    def __init__(self, absences: Sequence[Absence], settings: Settings) -> None:
        super().__init__(absence_note(absences, settings))
        self.absences = absences


def absences_of(
    calendars: Iterable[str],
    first: date,
    last: date,
    complaint: str | None,
    settings: Settings,
    blocked: Callable[[str, date], Spans],
) -> tuple[Absence, ...]:
    """The absence of each calendar that is closed or blocked on all days from first to last."""

    def is_in(name: str, day: date) -> bool:
        if not (sessions := settings.opening(name, day).sessions):
            return False
        layout = DayLayout.of_sessions(sessions, settings.calendars[name].slot_minutes, 1)
        shut = layout.slots_shut(sessions, blocked(name, day))
        return len(shut) + len(layout.closed_slots) < len(layout.slot_starts)

    def nearest_in(name: str, start: date, step: int) -> date | None:
        days = (start + timedelta(step * count) for count in range(1, REACH.days))
        return next((day for day in days if is_in(name, day)), None)

    asked, found = list(days_between(first, last)), []
    present = [name for name in settings.calendars if any(is_in(name, day) for day in asked)]
    others = tuple(name for name in settings.calendars_for(complaint) if name in present)
    for name in (name for name in calendars if name not in present):
        before, after = nearest_in(name, first, -1), nearest_in(name, last, 1)
        since = before + timedelta(1) if before else first
        stretch = list(days_between(since, after - timedelta(1) if after else last))
        is_blocked = any(settings.opening(name, day).sessions for day in stretch)
        # The usual days off at either end are no part of the leave.
        lost = [
            day
            for day in stretch
            if settings.calendars[name].rota_opening(day).sessions
            or settings.opening(name, day).sessions
        ]
        is_leave = lost and lost[0] <= last and first <= lost[-1] and (is_blocked or lost[1:])
        own = (lost[0], lost[-1]) if is_leave else (first, last)
        is_blocked = any(settings.opening(name, day).sessions for day in days_between(*own))
        found.append(Absence(name, *own, is_blocked, after, others))
    return tuple(found)
