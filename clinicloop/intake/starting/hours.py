"""A calendar's slot length, hours and staff, as its bookings show them."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from datetime import date, datetime
from itertools import pairwise
from statistics import median
from typing import NamedTuple

import numpy as np

from clinicloop.common.dates import MINUTES_PER_DAY
from clinicloop.settings.calendars import MOST_PROVIDERS

Span = tuple[int, int]  # local minutes after midnight

DEFAULT_SLOT = 15
_OFFICE_HOURS = ((8 * 60, 12 * 60), (13 * 60, 17 * 60))
_LONG_HOURS = ((7 * 60, 19 * 60),)
# A time or a weekday that is used less than this, beside the usual ones, is an exception.
_USUAL_SHARE = 0.15
_USUAL_WEEKDAY_SHARE = 0.4
# A short gap that is booked on this share of days is held for late requests, and is no break.
_HELD_SHARE = 0.04
# Where so many bookings were to be expected and there are none, the diary was shut.
TELLING_BOOKINGS = 5
_FEWEST_FREE_DAYS = 3
_ALWAYS = 0.95  # of the days
_SHORTEST_BREAK, _SURE_BREAK = 20, 45


class DiaryEntry(NamedTuple):
    day: date
    minute: int
    minutes: float | None  # as booked
    visit_type: str | None
    came_due: bool  # neither cancelled nor declined
    asked: datetime | None = None  # on the local clock
    came: bool = False

    @property
    def lead(self) -> int | None:
        """How many days ahead it was booked."""
        return max((self.day - self.asked.date()).days, 0) if self.asked else None


class Week(NamedTuple):
    slot_minutes: int
    hours: dict[int, Sequence[Span]]  # by weekday, from Monday
    providers: int
    rare_weekdays: list[int]
    has_times: bool = True
    visit_minutes: float | None = None  # where a visit is not one slot

    def slot_starts(self, weekday: int) -> list[int]:
        slot, sessions = self.slot_minutes, self.hours[weekday]
        return [at for opens, closes in sessions for at in range(opens, closes - slot + 1, slot)]


def usual_week(
    bookings: Sequence[DiaryEntry],
    blocks: Sequence[DiaryEntry],
    on_rota: Collection[int],
    *,
    one_person: bool,
) -> Week:
    """The week that bookings show. The weekdays `on_rota` belong to it, however seldom worked."""
    by_weekday: defaultdict[int, list[DiaryEntry]] = defaultdict(list)
    for booking in bookings:
        by_weekday[booking.day.weekday()].append(booking)
    days = {weekday: len({each.day for each in own}) for weekday, own in by_weekday.items()}
    daily = {weekday: len(own) / days[weekday] for weekday, own in by_weekday.items()}
    busiest = max(days, key=lambda weekday: len(by_weekday[weekday]))
    usual = [
        weekday
        for weekday in sorted(days)
        if (days[weekday] >= _USUAL_WEEKDAY_SHARE * days[busiest] or weekday in on_rota)
        and daily[weekday] >= _USUAL_SHARE / 2 * daily[busiest]
    ]
    rare = sorted(days.keys() - usual)
    if sum(each.minute == 0 for each in bookings) > len(bookings) / 2:
        return _assumed_week(bookings, usual, one_person)._replace(rare_weekdays=rare)
    slot = _slot_minutes(bookings)
    on_grid = _on_grid(bookings)
    gaps = [gap for _, gap in gaps_after(bookings)]
    visit = max(round(_low_quartile(gaps)), slot) if gaps and on_grid else slot
    whole_week = _in_use(bookings, blocks, slot)
    least = min(_SHORTEST_BREAK, slot) if on_grid else _SURE_BREAK
    hours: dict[int, Sequence[Span]] = {}
    for weekday in usual:
        spans = _sessions(by_weekday[weekday], blocks, slot, whole_week, least)
        hours[weekday] = _whole_slots(spans if on_grid else map(_in_quarters, spans), slot)
    return Week(
        slot,
        hours,
        _providers(bookings, slot, one_person),
        rare,
        visit_minutes=visit if visit > slot and not any(b.minutes for b in bookings) else None,
    )


def _assumed_week(bookings: Sequence[DiaryEntry], weekdays: list[int], one_person: bool) -> Week:
    """A week for an export with no times: office hours, and the staff that its bookings need."""
    daily = median(Counter(each.day for each in bookings if each.came_due).values() or [0])
    lengths = [each.minutes for each in bookings if each.minutes]
    slot = min(max(round(_low_quartile(lengths)), 5), 240) if lengths else DEFAULT_SLOT
    most, hours = 1 if one_person else MOST_PROVIDERS, tuple[Span, ...](_OFFICE_HOURS)

    def needed() -> int:
        return math.ceil(daily * slot / sum(end - start for start, end in hours))

    while needed() > most and slot > 5 and not lengths:
        slot -= 5
    if needed() > MOST_PROVIDERS:
        hours = _LONG_HOURS
    providers = min(max(needed(), 1), MOST_PROVIDERS)
    week = Week(slot, dict.fromkeys(weekdays, hours), providers, [], has_times=False)
    # A slot has places for two visits, and the shortest slots are the slowest to solve.
    return week._replace(slot_minutes=10, visit_minutes=slot) if slot < 10 else week


def gaps_after(bookings: Iterable[DiaryEntry]) -> list[tuple[DiaryEntry, int]]:
    """Each standing booking, with the minutes to the next start of its day."""
    ordered = sorted((each for each in bookings if each.came_due), key=lambda each: each[:2])
    return [
        (one, later.minute - one.minute)
        for one, later in pairwise(ordered)
        if one.day == later.day and later.minute > one.minute
    ]


def _low_quartile(numbers: Sequence[float]) -> float:
    return sorted(numbers)[len(numbers) // 4]


def _slot_minutes(bookings: Sequence[DiaryEntry]) -> int:
    """The step between a weekday's usual starts; failing that, the length of a short visit."""
    starts = Counter((each.day.weekday(), each.minute) for each in bookings)
    least = _USUAL_SHARE * np.percentile(list(starts.values()), 90)
    usual = sorted(start for start, count in starts.items() if count >= least)
    steps = [
        later[1] - one[1]
        for one, later in pairwise(usual)
        if one[0] == later[0]
        for _ in range(min(starts[one], starts[later]))
    ]
    lengths = [round(each.minutes) for each in bookings if each.minutes]
    gaps = [gap for _, gap in gaps_after(bookings)]
    if not (lengths or gaps):
        return DEFAULT_SLOT
    slot = short = _low_quartile(lengths or gaps)
    if steps and 10 <= (step := _low_quartile(steps)) <= short:
        slot = step
    elif not _on_grid(bookings):
        slot = 5 * round(median(lengths or gaps) / 5)
    return min(max(round(slot), 5), 240)


def _on_grid(bookings: Sequence[DiaryEntry]) -> bool:
    """Whether the starts are round or evenly spaced, as a desk books, and not clock stamps."""
    is_round = sum(each.minute % 5 == 0 for each in bookings) > 0.7 * len(bookings)
    gaps = Counter(gap for _, gap in gaps_after(bookings))
    return is_round or max(gaps.values(), default=0) > 0.3 * gaps.total()


def _in_use(bookings: Sequence[DiaryEntry], blocks: Sequence[DiaryEntry], slot: int) -> list[Span]:
    """The times of day that are booked on more than the odd day on which they are not blocked."""
    shortest: dict[int, float] = {}  # a long visit in the last slot does not stretch the hours
    for each in bookings:
        length = max(each.minutes or slot, slot)
        shortest[each.minute] = min(shortest.get(each.minute, length), length)
    days = {day: row for row, day in enumerate({each.day for each in bookings})}
    booked, taken, blocked = np.zeros((3, len(days), MINUTES_PER_DAY), dtype=bool)
    for each in bookings:
        booked[days[each.day], each.minute : each.minute + round(shortest[each.minute])] = True
        taken[days[each.day], each.minute : each.minute + round(each.minutes or slot)] = True
    for each in (each for each in blocks if each.day in days):
        blocked[days[each.day], each.minute : each.minute + round(each.minutes or slot)] = True
    free = (~blocked).sum(axis=0)
    scale = np.where(free >= _FEWEST_FREE_DAYS, len(days) / np.maximum(free, 1), 1)
    used = np.maximum(booked.sum(axis=0), (booked & ~blocked).sum(axis=0) * scale)
    usual = np.percentile(used[used > 0], 75)
    edges = np.flatnonzero(np.diff(used >= _USUAL_SHARE * usual, prepend=False, append=False))
    covered = (taken & ~blocked).sum(axis=0) * scale
    spans: list[Span] = []
    for opens, closes in zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True):
        if used[opens:closes].max() <= usual // 5:
            continue
        if spans:
            gap = covered[spans[-1][1] : opens]
            # A visit that runs into lunch does not cover the whole of it.
            if gap.min() >= (_HELD_SHARE if len(gap) < _SURE_BREAK else _USUAL_SHARE) * usual:
                opens = spans.pop()[0]
        spans.append((opens, closes))
    return spans


def _sessions(
    bookings: Sequence[DiaryEntry],
    blocks: Sequence[DiaryEntry],
    slot: int,
    week: list[Span],
    least: int,
) -> list[Span]:
    """A weekday's sessions. Where it has few bookings, the whole week's hours fill its gaps.

    A gap of fewer than `least` minutes is no break.
    """
    own = _in_use(bookings, blocks, slot)
    # Chance does not leave so many minutes empty on all its days.
    sure = TELLING_BOOKINGS * sum(closes - opens for opens, closes in own) / len(bookings)
    sessions: list[Span] = []
    starts = {each.minute for each in bookings}
    ends = {each.minute + (each.minutes or slot) for each in bookings}
    for opens, closes in own:
        for first, end in week:
            # Nor is the week's first or last slot shut on a weekday that has had it booked.
            before, after = (max(sure, (slot + 1) * x) for x in (first in starts, end in ends))
            opens = first if opens - before < first < opens < end else opens
            closes = end if first < closes < end < closes + after else closes
        gap = opens - sessions[-1][1] if sessions else MINUTES_PER_DAY
        is_short = gap < max(least, min(2 * sure, _SURE_BREAK))
        if is_short and not _is_always_blocked((opens - gap, opens), bookings, blocks):
            first, end = sessions.pop()
            opens, closes = min(first, opens), max(end, closes)
        sessions.append((opens, closes))
    return sessions


def _is_always_blocked(
    gap: Span, bookings: Sequence[DiaryEntry], blocks: Sequence[DiaryEntry]
) -> bool:
    """Whether a block, such as lunch, covers the gap on nearly all the days of these bookings.

    Its rows reach only so far ahead, and the time must stay shut after they end.
    """
    last = max((each.day for each in blocks), default=date.min)
    days = {each.day for each in bookings if each.day <= last}
    covering = (b for b in blocks if b.minute <= gap[0] < gap[1] <= b.minute + (b.minutes or 0))
    blocked = len(days & {each.day for each in covering})
    return blocked >= max(_ALWAYS * len(days), TELLING_BOOKINGS)


def _in_quarters(span: Span) -> Span:
    return 15 * round(span[0] / 15), 15 * round(span[1] / 15)


def _whole_slots(spans: Iterable[Span], slot: int) -> list[Span]:
    """Turn spans into sessions that are in order and apart, each with room for a slot."""
    sessions: list[Span] = []
    for opens, closes in spans:
        opens = min(opens, MINUTES_PER_DAY - slot)
        if sessions and opens <= sessions[-1][1]:
            opens = sessions.pop()[0]
        sessions.append((opens, max(closes, opens + slot)))
    return sessions


def _providers(bookings: Sequence[DiaryEntry], slot: int, one_person: bool) -> int:
    """How many providers work at once. A named one may be double booked half the time."""
    at_once = Counter(
        (each.day, minute)
        for each in bookings
        if each.came_due
        for minute in range(
            5 * math.ceil(each.minute / 5), each.minute + round(each.minutes or slot), 5
        )
    )
    usual = np.percentile(list(at_once.values()) or [1], 35 if one_person else 70)
    return min(round(usual), MOST_PROVIDERS)
