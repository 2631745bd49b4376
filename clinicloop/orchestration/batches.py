"""Which nights a run works on, and how they are shared among its mapped tasks."""

from collections.abc import Iterable, Mapping
from datetime import date, datetime, timedelta
from itertools import groupby
from typing import Any, TypedDict
from zoneinfo import ZoneInfo


class Night(TypedDict):
    """One calendar's work on the data up to one clinic day. Plain JSON, as XCom carries it."""

    calendar: str
    through: str


class Batch(TypedDict):
    """The nights of one mapped task: just one, unless Airflow's cap on mapping is reached."""

    name: str
    nights: list[Night]


def day_before(moment: datetime, zone: ZoneInfo) -> date:
    return moment.astimezone(zone).date() - timedelta(days=1)


def nights_announced(
    extra: Mapping[str, Any], calendars: Iterable[str]
) -> list[tuple[str, str]] | None:
    """The (calendar, through) pairs that an asset event names; None if it names no day.

    An event made by hand may leave out the calendars, and then means all of them.
    """
    if not extra.get("through"):
        return None
    named = extra.get("calendars") or calendars
    names = [named] if isinstance(named, str) else named
    return [(str(name), str(extra["through"])) for name in names]


def split_into_batches(nights: Iterable[tuple[str, date]], most: int) -> list[Batch]:
    """At most `most` batches of nearly equal size, with no night twice."""
    ordered = [Night(calendar=name, through=day.isoformat()) for name, day in sorted(set(nights))]
    several_days = len({night["through"] for night in ordered}) > 1
    count = min(most, len(ordered))
    batches = []
    for _, group in groupby(enumerate(ordered), lambda pair: pair[0] * count // len(ordered)):
        members = [night for _, night in group]
        name = _label(members[0], several_days)
        if len(members) > 1:
            name += f" to {_label(members[-1], several_days)}"
        batches.append(Batch(name=name, nights=members))
    return batches


def _label(night: Night, with_day: bool) -> str:
    return f"{night['calendar']} {night['through']}" if with_day else night["calendar"]
