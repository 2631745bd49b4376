"""The days on which a calendar does not work: its rota, its leave, and the clinic's holidays."""

import math
from bisect import bisect_right
from calendar import day_name, monthrange
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from datetime import date, timedelta
from functools import partial
from statistics import median
from typing import NamedTuple

from clinicloop.booking.layout import span_text
from clinicloop.common.dates import MINUTES_PER_DAY, days_between
from clinicloop.intake.starting.hours import TELLING_BOOKINGS, DiaryEntry, Span
from clinicloop.settings.calendars import RepeatSettings
from clinicloop.settings.hours import weekday_of

_DAYS_COMPARED, _FURTHEST_AHEAD = 3, timedelta(weeks=26)
# Closing a coming day refuses patients, so it takes more to tell one.
_TELLING_AHEAD = 7
_USUAL_BLOCKS = 5
_MOST_OF_A_DAY = 6 * 60
# The most that chance may have of giving a rota: where a session is busy enough to be sure that
# an empty one was not worked, and where it is not.
_CHANCE_IF_BUSY, _CHANCE_IF_QUIET = 0.015, 1e-5


class Rota(NamedTuple):
    """The dates of a weekday, by an RFC 5545 rule, that have fewer hours than the others."""

    weekday: int
    rule: str
    first: date
    hours: Sequence[Span]
    question: str


def days_off(blocks: Iterable[DiaryEntry]) -> set[date]:
    """The days that a block covers most of."""
    off = set()
    for each in blocks:
        end = each.minute + round(each.minutes) if each.minutes else MINUTES_PER_DAY
        for days in range(math.ceil(end / MINUTES_PER_DAY)):
            midnight = days * MINUTES_PER_DAY
            if end - max(each.minute, midnight) >= _MOST_OF_A_DAY + 6 * 60 * (days > 0):
                off.add(each.day + timedelta(days))
    return off


def find_rotas(
    bookings: Sequence[DiaryEntry], off: Collection[date], hours: Mapping[int, Sequence[Span]]
) -> list[Rota]:
    """Find the sessions that are worked only in some weeks, such as every other Friday."""
    starts = defaultdict(list)
    for each in (each for each in bookings if each.came_due):
        starts[each.day].append(each.minute)
    rotas = []
    for weekday, sessions in hours.items():
        every = days_between(min(starts), max(starts)) if starts else ()
        days = [day for day in every if day.weekday() == weekday]
        shut: defaultdict[tuple[str, date, str], set[Span]] = defaultdict(set)
        # A session may be too quiet to show the rota that the whole day does.
        for part in dict.fromkeys([*((each,) for each in sessions), tuple(sessions)]):
            booked = {
                day: sum(part[0][0] <= minute < part[-1][1] for minute in starts.get(day, ()))
                for day in days
                if day not in off
            }
            for found in _rules_of(booked, days):
                shut[found].update(part)
        for (rule, first, when), spans in shut.items():
            left = [span for span in sessions if span not in spans]
            what = f"at {' and '.join(map(span_text, sorted(spans)))} " if left else ""
            question = (
                f"Is it closed {what}on {when}, from {first}? Those are empty, and the other "
                f"{day_name[weekday]}s are booked."
            )
            rotas.append(Rota(weekday, rule, first, left, question))
    return rotas


def _rules_of(booked: Mapping[date, int], days: Sequence[date]) -> Iterator[tuple[str, date, str]]:
    """The rules, first dates and descriptions of a session's empty dates, if they keep a cycle."""
    worked = {day for day, count in booked.items() if count}
    if not worked:
        return
    is_busy = median(booked[day] for day in worked) >= TELLING_BOOKINGS - 1
    least, best = _CHANCE_IF_BUSY if is_busy else _CHANCE_IF_QUIET, None
    for cycle, place in _CYCLES.items():
        places = Counter(map(place, booked))
        used = Counter(map(place, worked))
        shut = {each for each, count in places.items() if used[each] <= 0.1 * count}
        empty = sum(places[each] for each in shut)
        strays = sum(used[each] for each in shut)
        if empty < 4 or len(worked) - strays < max(0.7 * (len(booked) - empty), 3):
            continue
        ways = math.comb(empty, strays) * math.comb(len(booked) - empty, len(worked) - strays)
        # A longer cycle has more ways to fit by chance.
        chance = ways / math.comb(len(booked), len(worked)) * 4 ** (len(places) - 2)
        if chance < least:
            least, best = chance, (cycle, shut)
    if best is None:
        return
    cycle, shut = best
    weekday = day_name[days[0].weekday()]
    code = weekday_of(days[0])[:2].upper()
    firsts = {_CYCLES[cycle](day): day for day in reversed(days)}
    if isinstance(cycle, int):
        for each in sorted(firsts[each] for each in shut):
            when = f"one {weekday} in every {cycle}"
            yield f"FREQ=WEEKLY;INTERVAL={cycle};BYDAY={code}", each, when
    else:
        numbers = sorted(shut, key=abs)
        when = f"{weekday} {' and '.join(str(abs(n)) for n in numbers)} from a month's {cycle}"
        yield f"FREQ=MONTHLY;BYDAY={','.join(f'{n}{code}' for n in numbers)}", days[0], when


def _week_in(cycle: int, day: date) -> int:
    return day.toordinal() // 7 % cycle


# A date's place in each cycle: of so many weeks, or of a month, counted from either end.
_CYCLES: dict[int | str, Callable[[date], int]] = {
    **{weeks: partial(_week_in, weeks) for weeks in (2, 3, 4)},
    "start": lambda day: (day.day + 6) // 7,
    "end": lambda day: -((monthrange(day.year, day.month)[1] - day.day) // 7 + 1),
}


def empty_days(
    bookings: Sequence[DiaryEntry],
    weekdays: Iterable[int],
    rotas: Iterable[Rota],
    off: Collection[date],
    first: date,
    last: date,
) -> dict[date, float]:
    """The usual days that have no booking, each with how many it was to be expected to have.

    After `last` the diary is still filling, so the days that follow say how full one should be.
    A day `off` is expected to have none.
    """
    booked = Counter(each.day for each in bookings)
    usual = {
        weekday: median([n for day, n in booked.items() if day.weekday() == weekday] or [0])
        for weekday in weekdays
    }
    worked = {each.day for each in bookings if each.came_due}
    coming = sorted(day for day in worked if day > last)
    closures = [
        RepeatSettings.model_validate({"rule": each.rule, "from": each.first, "hours": []})
        for each in rotas
        if not each.hours
    ]

    def expected(day: date) -> float:
        if day <= last:
            return usual[day.weekday()]
        following = coming[bisect_right(coming, day) :][:_DAYS_COMPARED]
        filled = [
            booked[each] / usual[each.weekday()] for each in following if usual.get(each.weekday())
        ]
        return usual[day.weekday()] * min(median(filled), 1) if len(filled) > 1 else 0

    return {
        day: 0 if day in off else expected(day)
        for day in days_between(first, min(max(coming, default=last), last + _FURTHEST_AHEAD))
        if day.weekday() in usual and day not in worked
        if not any(each.falls_on(day) for each in closures)
    }


def shut_days(empty: Mapping[date, float], last: date, blocks: Sequence[DiaryEntry]) -> set[date]:
    """The `empty_days` of a calendar that chance does not explain: holidays and leave.

    A coming day that has one of the calendar's usual blocks, such as lunch, is to be worked.
    """
    times = Counter((each.minute, each.minutes) for each in blocks)
    as_usual = {each.day for each in blocks if times[each.minute, each.minutes] >= _USUAL_BLOCKS}
    return {
        day
        for day, expected in empty.items()
        if expected >= (TELLING_BOOKINGS if day <= last else _TELLING_AHEAD)
        if day <= last or day not in as_usual
    }


def find_holidays(
    empty: Sequence[Mapping[date, float]], bookings: Iterable[Iterable[DiaryEntry]]
) -> set[date]:
    """The days that several calendars' `empty_days` share, and on which nobody is booked."""
    worked = {each.day for own in bookings for each in own if each.came_due}
    due = Counter(day for own in empty for day in own)
    # What is expected is told by days that have a booking, which makes it up to one too many.
    return {
        day
        for day, calendars in due.items()
        if calendars > 1 and day not in worked
        if sum(max(own.get(day, 0) - 1, 0) for own in empty) >= _TELLING_AHEAD
    }
