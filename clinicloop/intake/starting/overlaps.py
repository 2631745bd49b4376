"""Whether a desk double books: on each calendar, and over each long visit type.

Advice doubles slots unless the settings forbid it, and a clerk who has never seen that done does
not believe it. So the export's silence is evidence enough here.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from statistics import median
from typing import NamedTuple

from clinicloop.intake.starting.calendars import Calendar, VisitType
from clinicloop.intake.starting.rules import Proposal

# A desk makes an exception now and then, and gives away the slot of a patient who has not come.
_EXCEPTIONS, _EXCEPTIONS_OF_A_TYPE = 0.01, 0.02
_FEWEST_BOOKINGS, _FEWEST_OF_A_TYPE = 60, 10
_LONG_MINUTES, _LONG_BESIDE_USUAL = 40, 1.5


class _Visit(NamedTuple):
    visit_type: str | None
    minutes: float
    is_extra: bool  # it starts while every provider has a patient
    is_overlapped: bool  # it is an extra, or one starts during it


class Overlaps(NamedTuple):
    limits: dict[str, Proposal]  # by calendar
    kept_whole: dict[str, Proposal]  # by visit type


def find_overlaps(
    calendars: Sequence[Calendar], visit_types: Sequence[VisitType], groups: Collection[str]
) -> Overlaps:
    types = {text: each for each in visit_types for text in each.spellings}
    found, everyone = Overlaps({}, {}), []
    for calendar in (each for each in calendars if each.week.has_times):
        everyone += (visits := list(_visits(calendar, types)))
        extra = sum(each.is_extra for each in visits)
        if len(visits) >= _FEWEST_BOOKINGS and extra <= _EXCEPTIONS * len(visits):
            few = f"only {extra:,} of {len(visits):,} bookings" if extra else "no booking"
            found.limits[calendar.name] = Proposal(
                "booking_limit",
                calendar.week.providers,
                f"Is it never double booked? The export has {few} on top of another. Delete the "
                "line to let the advice double book where that pays.",
            )
    usual = median(each.minutes for each in everyone) if everyone else 0
    for kind in visit_types:
        name = kind.name
        own = [each for each in everyone if each.visit_type == name]
        if len(own) < _FEWEST_OF_A_TYPE or any(text in groups for text in kind.spellings):
            continue
        minutes = median(each.minutes for each in own)
        overlapped = sum(each.is_overlapped for each in own)
        is_long = minutes >= max(_LONG_MINUTES, _LONG_BESIDE_USUAL * usual)
        if is_long and overlapped <= _EXCEPTIONS_OF_A_TYPE * len(own):
            found.kept_whole[name] = Proposal(
                "may_overlap",
                False,
                f"Is nobody else ever booked during {name!r}? It takes {minutes:.0f} minutes, and "
                f"of {len(own):,} the export has {overlapped:,} with another booking.",
            )
    return found


def _visits(calendar: Calendar, types: Mapping[str, VisitType]) -> Iterator[_Visit]:
    week, days = calendar.week, defaultdict(list)
    for each in (each for each in calendar.recent if each.came_due):
        kind = types.get(each.visit_type or "")
        minutes = each.minutes or (kind and kind.minutes) or week.slot_minutes
        days[each.day].append((each.minute, each.minute + minutes, kind.name if kind else None))
    for day in days.values():
        day.sort(key=lambda each: each[0])
        running: list[int] = []
        extra, overlapped = set(), set()
        for number, (start, _, _) in enumerate(day):
            running = [*(each for each in running if day[each][1] > start), number]
            if len(running) > week.providers:
                extra.add(number)
                overlapped.update(running)
        for number, (start, end, name) in enumerate(day):
            yield _Visit(name, end - start, number in extra, number in overlapped)
