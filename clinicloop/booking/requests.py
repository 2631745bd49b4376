"""A request for a visit: its class, its channel and the limits of its window."""

from collections.abc import Mapping, Sequence
from datetime import date, datetime, time, timedelta
from numbers import Real
from typing import NamedTuple, Self, get_args
from zoneinfo import ZoneInfo

from clinicloop.common.errors import ClinicError
from clinicloop.settings.clinic import Settings
from ingest.records import Channel

MAX_WINDOW_DAYS = 125
MAX_VISIT_MINUTES = 720
MAX_SERIES_VISITS = 26
MAX_SERIES_DAYS = 366  # from the first visit to the last


class RequestClass(NamedTuple):
    """Requests that a policy treats alike."""

    channel: str
    complaint: str

    @classmethod
    def named(cls, name: str) -> Self:
        channel, _, complaint = name.partition("/")
        return cls(channel, complaint)

    @property
    def name(self) -> str:
        """The class's name in problems and stored policies."""
        return f"{self.channel}/{self.complaint}"


class Series(NamedTuple):
    """So many visits in all, each `every_days` after the one before."""

    visits: int
    every_days: int

    @classmethod
    def of(cls, given: Mapping[str, int]) -> Self:
        """Reads a caller's series, and refuses one beyond the limits."""
        if not (
            isinstance(given, Mapping)
            and given.keys() == {*cls._fields}
            and all(type(each) is int for each in given.values())
        ):
            raise ClinicError('series: write it as {"visits": 6, "every_days": 7}.')
        series = cls(**given)
        if not 2 <= series.visits <= MAX_SERIES_VISITS:
            raise ClinicError(f"series: ask for 2 to {MAX_SERIES_VISITS} visits.")
        if not 0 < (series.visits - 1) * series.every_days <= MAX_SERIES_DAYS:
            raise ClinicError(
                "series: the visits must be at least a day apart, and the last at most "
                f"{MAX_SERIES_DAYS} days after the first."
            )
        return series

    @property
    def span(self) -> timedelta:
        return timedelta((self.visits - 1) * self.every_days)


class Request(NamedTuple):
    """What a patient asks for. With no `requested_at` it is asked now."""

    complaint: str | None
    wanted_from: date
    channel: Channel | None = None
    requested_at: datetime | None = None
    hours: Sequence[tuple[time, time]] = ()  # (from, up to), when the visit may start
    between: tuple[datetime, datetime] | None = None  # local; the whole visit lies within
    usual_calendar: str | None = None
    minutes: float | None = None  # to book; None is the visit type's usual length
    series: Series | None = None
    names_calendars: bool = True  # If not, those that never see the visit type are left out.


def checked(request: Request, settings: Settings, *, knows_calendars: bool = True) -> Request:
    """The request with its usual calendar's own name. One that makes no sense is refused."""
    if request.channel not in (None, *get_args(Channel)):
        raise ClinicError(f"channel must be advance, call_in or walk_in, not {request.channel!r}")
    if (minutes := request.minutes) is not None and not (
        isinstance(minutes, Real) and 1 <= minutes <= MAX_VISIT_MINUTES
    ):
        raise ClinicError(f"minutes: give a number from 1 to {MAX_VISIT_MINUTES}.")
    if request.series and request.channel == "walk_in":
        raise ClinicError("series: a walk-in is one visit; ask for the series separately.")
    if not (usual := request.usual_calendar):
        return request._replace(usual_calendar=None)
    if (name := settings.calendar_of_record(usual)) is None and knows_calendars:
        raise ClinicError(
            f"usual_calendar: there is no calendar {usual[:80]!r}; leave it out for a provider "
            "who has none."
        )
    return request._replace(usual_calendar=name or usual)


def check_window(first: date, last: date, names: tuple[str, str] = ("date", "until")) -> None:
    """Refuses a window that runs backwards or is too long. The error calls its ends `names`."""
    if last < first:
        raise ClinicError(
            f"{names[1]}: {last} is before {names[0]}, {first}; the window must run forwards."
        )
    if (days := (last - first).days + 1) > MAX_WINDOW_DAYS:
        raise ClinicError(
            f"{names[1]}: the window from {first} to {last} has {days} days; "
            f"ask for at most {MAX_WINDOW_DAYS}."
        )


def infer_channel(
    requested_at: datetime | None, start: datetime, zone: ZoneInfo, walk_in_within_minutes: float
) -> Channel:
    """The channel of a record with none. Asked on the day, it is a walk-in if seen soon after."""
    if requested_at is None or requested_at.astimezone(zone).date() < start.astimezone(zone).date():
        return "advance"
    notice = timedelta(seconds=start.timestamp() - requested_at.timestamp())
    return "walk_in" if notice <= timedelta(minutes=walk_in_within_minutes) else "call_in"
