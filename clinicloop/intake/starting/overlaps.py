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
    limits, everyone = {}, []
    # A limit counts only starts, so a longer visit needs a rule of its own to stay single.
    beyond_a_slot = set()
    for calendar in (each for each in calendars if each.week.has_times):
        week = calendar.week
        everyone += (visits := list(_visits(calendar, types)))
        extra = sum(each.is_extra for each in visits)
        if len(visits) >= _FEWEST_BOOKINGS and extra <= _EXCEPTIONS * len(visits):
            question = (
                f"Do two of a provider's visits never start in one slot? {_evidence(extra, visits)}"
                " Delete the line to let the advice double book where that pays."
            )
            limits[calendar.name] = Proposal("booking_limit", week.providers, question)
            beyond_a_slot |= {v.visit_type for v in visits if v.minutes > week.slot_minutes}
    usual = median(each.minutes for each in everyone) if everyone else 0
    long_minutes, kept_whole = max(_LONG_MINUTES, _LONG_BESIDE_USUAL * usual), {}
    for name, aliases, *_ in visit_types:
        own = [each for each in everyone if each.visit_type == name]
        is_long = len(own) >= _FEWEST_OF_A_TYPE and median(v.minutes for v in own) >= long_minutes
        is_group = any(text in groups for text in (name, *aliases))
        overlapped = sum(each.is_overlapped for each in own)
        is_kept = overlapped <= _EXCEPTIONS_OF_A_TYPE * len(own)
        if (is_long or name in beyond_a_slot) and is_kept and not is_group:
            question = f"Is nobody ever booked during such a visit? {_evidence(overlapped, own)}"
            kept_whole[name] = Proposal("may_overlap", False, question)
    return Overlaps(limits, kept_whole)


def _evidence(doubled: int, visits: Sequence[_Visit]) -> str:
    """With no count where there are none, so that `init` prints the question once for all."""
    few = f"only {doubled:,} of {len(visits):,}" if doubled else "none"
    return f"The export has {few} double booked."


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
