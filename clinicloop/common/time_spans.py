"""Days as spans of time."""

from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta, tzinfo

from clinicloop.common.dates import days_between
from ingest.presence.spans import Span

MINUTE = 60.0
HOUR = 3600.0
DAY = 24 * HOUR

# A day's visits depend on nothing further than this from the day.
VISIT_REACH = 6 * HOUR

# Date arithmetic overflows near the ends of the calendar, where no clinic is open.
_EARLIEST = datetime(1900, 1, 1, tzinfo=UTC).timestamp()
_LATEST = datetime(3000, 1, 1, tzinfo=UTC).timestamp()


def at(moment: float, zone: tzinfo = UTC) -> datetime:
    return datetime.fromtimestamp(moment, zone)


def wall_time(day: date, minute: float, zone: tzinfo) -> float:
    return (datetime.combine(day, time(), zone) + timedelta(minutes=minute)).timestamp()


def wall_minute(moment: float, day: date, zone: tzinfo) -> float:
    """What the clinic's clock showed, in minutes after the midnight that began `day`."""
    return (at(moment, zone) - datetime.combine(day, time(), zone)).total_seconds() / MINUTE


def span_of(first: date, last: date, zone: tzinfo, reach: float = 0.0) -> Span:
    return wall_time(first, 0, zone) - reach, wall_time(last, 24 * 60, zone) + reach


def days_near(start: float, end: float, zone: tzinfo, reach: float) -> Iterator[date]:
    """The days that come within `reach` of the span."""
    start, end = max(start - reach, _EARLIEST), min(end + reach, _LATEST)
    if start <= end:
        yield from days_between(at(start, zone).date(), at(end, zone).date())
