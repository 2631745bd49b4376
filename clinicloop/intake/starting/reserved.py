"""The times of day that a calendar keeps for some visit types until the day itself."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from clinicloop.booking.layout import span_text
from clinicloop.intake.starting.calendars import Calendar, VisitType
from clinicloop.intake.starting.hours import Span
from clinicloop.intake.starting.shortfalls import TELLING, surprise

_MOST_TYPES = 2
_LONGEST_MINUTES = 120

_ByType = dict[int, Counter[str | None]]


class Reserved(NamedTuple):
    hours: list[Span]
    visit_types: list[str]
    question: str


def find_reserved(calendar: Calendar, visit_types: Sequence[VisitType]) -> list[Reserved]:
    """Find short stretches that a few types fill, where others are not booked ahead.

    A diary that fills from the morning on leaves its last slots to late requests too, so others
    must be booked as usual right up to the stretch.
    """
    slot = calendar.week.slot_minutes
    if not calendar.week.has_times:
        return []
    offered, taken, ahead = _use_of_slots(calendar, visit_types)

    def kept_for(start: int) -> tuple[str, ...]:
        own = taken[start]
        usual = [name for name, n in own.most_common(_MOST_TYPES) if n > 0.2 * own.total() and name]
        return tuple(sorted(usual)) if sum(own[n] for n in usual) >= 0.7 * own.total() else ()

    def others(start: int, kept: Sequence[str]) -> int:
        return sum(n for name, n in ahead[start].items() if name not in kept)

    ahead_of_all, taken_by_all = (sum(each.values(), Counter()) for each in (ahead, taken))

    def is_kept(start: int, kept: Sequence[str]) -> bool:
        rate = (ahead_of_all.total() - sum(ahead_of_all[each] for each in kept)) / offered.total()
        is_minor = sum(taken_by_all[each] for each in kept) < taken_by_all.total() / 2
        return is_minor and others(start, kept) <= 0.15 * rate * offered[start]

    found: dict[tuple[str, ...], list[tuple[Span, int, int]]] = {}
    marked = [(at, kept if is_kept(at, kept := kept_for(at)) else ()) for at in sorted(offered)]
    runs = groupby(enumerate(marked), lambda each: (each[1][1], each[1][0] - slot * each[0]))
    for (kept, _), run in runs:
        starts = [start for _, (start, _) in run]
        beside = [at for at in (starts[0] - slot, starts[-1] + slot) if offered[at]]
        if not kept or not beside or len(starts) * slot > _LONGEST_MINUTES:
            continue
        rate = min(others(at, kept) / offered[at] for at in beside)
        expected = rate * sum(offered[at] for at in starts)
        strays = sum(others(at, kept) for at in starts)
        if strays <= 0.15 * expected and surprise(strays, expected) >= TELLING:
            own = sum(taken[at][name] for at in starts for name in kept)
            found.setdefault(kept, []).append(((starts[0], starts[-1] + slot), own, strays))
    return [
        Reserved(
            [span for span, _, _ in spans],
            list(kept),
            f"Is the time {' and '.join(span_text(span) for span, _, _ in spans)} kept for "
            f"{' or '.join(map(repr, kept))} until the day? That took "
            f"{sum(own for _, own, _ in spans):,} slots then, and other visits booked ahead took "
            f"{sum(strays for _, _, strays in spans):,}.",
        )
        for kept, spans in found.items()
    ]


def _use_of_slots(
    calendar: Calendar, visit_types: Sequence[VisitType]
) -> tuple[Counter[int], _ByType, _ByType]:
    """By its start, how often a slot was open, was taken, and was taken before the day."""
    week, slot = calendar.week, calendar.week.slot_minutes
    names = {text: each.name for each in visit_types for text in each.spellings}
    days = Counter(day.weekday() for day in {each.day for each in calendar.recent})
    offered = Counter[int]()
    for weekday in week.hours:
        offered.update(dict.fromkeys(week.slot_starts(weekday), days[weekday]))
    taken: _ByType = {start: Counter() for start in offered}
    ahead: _ByType = {start: Counter() for start in offered}
    for each in calendar.recent:
        for start in range(each.minute, each.minute + round(each.minutes or slot), slot):
            if start in offered:
                taken[start][names.get(each.visit_type or "")] += 1
                ahead[start][names.get(each.visit_type or "")] += each.lead != 0
    return offered, taken, ahead
