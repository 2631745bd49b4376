"""A request for a visit: its class, its channel and the limits of its window."""

from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo

from clinicloop.common.errors import ClinicError
from ingest.records import Channel

MAX_WINDOW_DAYS = 125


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


class Request(NamedTuple):
    """What a patient asks for. With no `requested_at` it is asked now."""

    complaint: str | None
    wanted_from: date
    channel: Channel | None = None
    requested_at: datetime | None = None
    hours: Sequence[tuple[time, time]] = ()  # (from, up to), when the visit may start
    between: tuple[datetime, datetime] | None = None  # local; the whole visit lies within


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
