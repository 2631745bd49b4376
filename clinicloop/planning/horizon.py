"""The days that a night publishes for."""

from datetime import date, timedelta

from clinicloop.settings.calendars import Weekday, weekday_of
from clinicloop.settings.clinic import Settings


def horizon(settings: Settings, through: date) -> tuple[date, date]:
    return through + timedelta(days=1), through + timedelta(days=settings.horizon_days)


def open_days_by_weekday(
    settings: Settings, calendar: str, through: date
) -> dict[Weekday, list[date]]:
    """Days on the same weekday have the same problem."""
    days: dict[Weekday, list[date]] = {}
    for day in settings.open_days(calendar, *horizon(settings, through)):
        days.setdefault(weekday_of(day), []).append(day)
    return days
