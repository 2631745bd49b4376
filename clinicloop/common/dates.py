"""Dates and times as people type them."""

import re
from collections.abc import Collection, Iterator, Sequence
from datetime import date, datetime, time
from itertools import groupby

from clinicloop.common.errors import ClinicError

MINUTES_PER_DAY = 24 * 60
FIRST_YEAR, LAST_YEAR = 1970, 2200
_SPAN = re.compile(r"\s*(\d{1,2}):([0-5]\d)\s*[-\u2013]\s*(\d{1,2}):([0-5]\d)\s*")


def parse_date(text: str, what: str) -> date:
    try:
        day = date.fromisoformat(text.strip())
    except ValueError:
        raise ClinicError(f"{what} {text[:40]!r} is not a date; write it as 2026-03-02.") from None
    if not FIRST_YEAR <= day.year <= LAST_YEAR:
        raise ClinicError(f"{what} {text!r} is out of range; check the year.")
    return day


def parse_hours(text: str, what: str) -> tuple[time, time]:
    """A span such as 09:00-12:00. An end of 24:00 comes back as midnight."""
    try:
        opens, closes = span_minutes(text)
    except ValueError as error:
        raise ClinicError(f"{what} {error}.") from None
    return time_of_minute(opens), time_of_minute(closes)


def time_of_minute(minute: int) -> time:
    return time(*divmod(minute % MINUTES_PER_DAY, 60))


def span_minutes(span: str) -> tuple[int, int]:
    match = _SPAN.fullmatch(span)
    if not match:
        raise ValueError(f'{span[:40]!r} is not a span of hours such as "08:00-12:00"')
    from_hour, from_minute, to_hour, to_minute = map(int, match.groups())
    opens, closes = from_hour * 60 + from_minute, to_hour * 60 + to_minute
    if not opens < closes <= MINUTES_PER_DAY:
        raise ValueError(f"{span!r} must end after it starts, and by 24:00")
    return opens, closes


def days_between(first: date, last: date) -> Iterator[date]:
    return map(date.fromordinal, range(first.toordinal(), last.toordinal() + 1))


def date_runs(days: Collection[date], among: Sequence[date] = ()) -> list[str]:
    """The days in runs such as "2026-03-02 to 2026-03-13", which skip none of those `among`."""
    runs = groupby(among or days_between(min(days), max(days)), set(days).__contains__)
    chosen = [list(run) for is_chosen, run in runs if is_chosen]
    return [f"{run[0]} to {run[-1]}" if run[1:] else str(run[0]) for run in chosen]


def parse_moment(moment: object, what: str) -> datetime:
    try:
        return moment if isinstance(moment, datetime) else datetime.fromisoformat(str(moment))
    except ValueError:
        raise ValueError(f"{what}: {moment!r:.40} is not a time such as 2026-03-02T09:15") from None


def date_if_alone(given: object, moment: datetime) -> datetime | date:
    """The `moment` that was read from `given`, or only its date if `given` has no time."""
    try:
        return date.fromisoformat(str(given).strip())
    except ValueError:
        return moment


def parse_when(when: object, what: str) -> datetime | date:
    """A time, or a date alone, which `parse_moment` would take for its midnight."""
    return date_if_alone(when, parse_moment(when, what))
