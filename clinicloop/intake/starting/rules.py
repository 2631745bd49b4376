"""The rules that an export shows for each visit type: who sees it, when, and how many at once.

A rule refuses patients, so it is proposed only where the type is missing from a part of the diary
in which other types were booked, by more than chance. A desk overrides its rules now and then, so
a few bookings may break one.
"""

from bisect import bisect_right
from calendar import day_name
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import date
from itertools import groupby
from statistics import median
from typing import NamedTuple

import numpy as np

from clinicloop.booking.layout import clock, span_text
from clinicloop.booking.rules import session_starts
from clinicloop.common.dates import MINUTES_PER_DAY
from clinicloop.common.terminal import listed
from clinicloop.intake.starting.calendars import Calendar, VisitType
from clinicloop.intake.starting.hours import DiaryEntry
from clinicloop.intake.starting.reserved import Reserved
from clinicloop.intake.starting.shortfalls import (
    TELLING,
    TELLING_IF_FEW,
    TELLING_IF_LIKELY,
    Flags,
    Numbers,
    Shortfall,
    shortfall,
)
from clinicloop.settings.hours import WEEKDAYS
from ingest.guessing.words import words_of
from ingest.mapping import value_key
from ingest.records import Appointment

# The most of a type's bookings that may break a rule, and of those that were to be expected.
_OVERRIDDEN, _OF_EXPECTED = 0.04, 0.25
# What is booked far ahead finds the diary empty, so only like is compared with like.
_LEADS, _EXACT_LEAD = (1, 3, 8, 22, 60), 14
_SHORTEST_GROUP_MINUTES = 30
_FEWEST_TO_SPECIALISE = 50  # bookings
_SOON_DAYS = 1  # Urgent visits come within so many, in time that may be held from others.
_ONE_WINDOW_DAYS = 14  # Leads that differ by more come from different due dates.
_URGENT_SHARE, _URGENT_DELAY = 0.25, 10
URGENCY = "delay_cost_per_day"


class Proposal(NamedTuple):
    key: str  # of a visit type's settings
    value: object
    question: str


class _Diary(NamedTuple):
    """The bookings within the calendars' hours, each day's in the order in which they were made."""

    visit_type: Numbers  # -1 for any other
    calendar: Numbers
    day: Numbers  # as an ordinal
    session: Numbers
    minute: Numbers
    minutes: Numbers
    room: Numbers  # the minutes that were free from its start when it was booked
    lead: Numbers  # in days
    came_due: Numbers


def find_groups(visits: Sequence[tuple[Appointment, DiaryEntry]]) -> dict[str, Proposal]:
    """The visit types whose patients share a visit, where the provider sees others one by one."""
    at_once = Counter(
        (each.complaint, each.calendar, each.start) for each, b in visits if b.came_due
    )
    sizes = defaultdict(list)
    for (name, _, _), patients in at_once.items():
        sizes[name].append(patients)
    short = {b.visit_type for _, b in visits if 0 < (b.minutes or 0) < _SHORTEST_GROUP_MINUTES}
    is_timed = any(entry.minute for _, entry in visits)
    crowds = Counter((each.calendar, each.start) for each, entry in visits if entry.came_due)
    groups = {}
    for name, own in sizes.items():
        if not (name and is_timed) or name in short or len(own) < 2 or median(own) < 3:
            continue
        others = [crowds[at, start] for kind, at, start in at_once if kind != name]
        is_named = any(word.startswith(("group", "grup", "groep")) for word in words_of(name))
        if is_named or (others and median(others) == 1):
            question = (
                f"Is {name!r} a group session, with {max(own)} places? It usually has "
                f"{median(own):.0f} patients at once, in {len(own):,} sessions."
            )
            groups[name] = Proposal("group_size", min(max(own), 500), question)
    return groups


def find_rules(
    calendars: Sequence[Calendar],
    visit_types: Sequence[VisitType],
    reserved: Mapping[str, Sequence[Reserved]],
    groups: Mapping[str, Proposal],
    series_lengths: Mapping[str, float],
) -> dict[str, list[Proposal]]:
    numbers = {text: n for n, own in enumerate(visit_types) for text in own.spellings}
    rows = [
        (numbers.get(entry.visit_type or "", -1), number, *row)
        for number, calendar in enumerate(calendars)
        for entry, row in _replay(calendar, reserved[calendar.name])
    ]
    diary = _Diary(*np.array(rows, dtype=np.int64).reshape(-1, len(_Diary._fields)).T)
    # A calendar that has none of what fills most of the others, such as a nurse's list.
    specialists = [
        number
        for number in np.unique(diary.calendar).tolist()
        if (here := diary.calendar == number).sum() >= _FEWEST_TO_SPECIALISE and not here.all()
        if np.isin(diary.visit_type[~here], diary.visit_type[here]).mean() < 0.2
    ]
    found = {}
    for number, kind in enumerate(visit_types):
        name = kind.name
        own = [groups[text] for text in kind.spellings if text in groups][:1]
        visits = 1 if own else series_lengths.get(value_key(name), 1)
        if (diary.visit_type == number).any():
            evidence = _Evidence(diary, number, name, calendars, visits)
            own += [*evidence.who(specialists), *evidence.when(), *([] if own else evidence.cap())]
            # Another limit on a type may be all that keeps its patients waiting.
            if all(each.key == "calendars" for each in own):
                own += evidence.not_before()
            own += evidence.urgency()
        if visits > 1:
            own = [each for each in own if each.key != "movable"]
            question = (
                f"Is {name!r} booked as a series? Its patients have about {visits:.0f} visits at "
                "even steps, so none is offered an earlier day."
            )
            own.append(Proposal("movable", False, question))
        found[name] = own
    return found


def _replay(
    calendar: Calendar, reserved: Sequence[Reserved]
) -> Iterator[tuple[DiaryEntry, tuple[int, ...]]]:
    """Each booking with its row of a `_Diary`, from `day` on."""
    week, blocks = calendar.week, defaultdict(list)
    for block in calendar.blocks:
        blocks[block.day].append((block.minute, block.minute + round(block.minutes or 0)))
    kept = [span for each in reserved for span in each.hours]
    ordered = sorted(
        calendar.recent, key=lambda b: (b.day, b.asked.timestamp() if b.asked else 0, b.minute)
    )
    for day, bookings in groupby(ordered, lambda each: each.day):
        hours = week.hours.get(day.weekday(), ())
        sessions = session_starts(hours)
        is_open = bytearray(MINUTES_PER_DAY + 1)
        for opens, closes in hours:
            is_open[opens:closes] = b"\1" * (closes - opens)
        free = is_open.copy()
        for span in (*blocks[day], *kept):
            _take(free, *span)
        for each in (each for each in bookings if hours):
            if week.has_times and not is_open[each.minute]:
                continue
            minutes = round(each.minutes or week.slot_minutes)
            room = free.index(0, each.minute) - each.minute if week.has_times else 0
            lead, session = each.lead or 0, bisect_right(sessions, each.minute)
            yield each, (day.toordinal(), session, each.minute, minutes, room, lead, each.came_due)
            if each.came_due and week.providers == 1:
                _take(free, each.minute, each.minute + minutes)


def _take(free: bytearray, first: int, end: int) -> None:
    free[first:end] = bytes(len(free[first:end]))


class _Evidence:
    """What the diary shows of one visit type. Each rule that is found narrows the next search."""

    def __init__(
        self, diary: _Diary, number: int, name: str, calendars: Sequence[Calendar], visits: float
    ) -> None:
        self._diary, self._name, self._calendars = diary, name, calendars
        self._is_own = own = diary.visit_type == number
        self._possible = np.ones_like(own)
        # Another type's booking tells only where this one would have fitted.
        self._fits = own | (diary.room >= np.median(diary.minutes[own]))
        self._alike = diary.calendar * (len(_LEADS) + 1) + np.digitize(diary.lead, _LEADS)
        # A series, or a standing weekly time, is one choice and not many.
        places = set(zip(diary.calendar[own], diary.minute[own], diary.day[own], strict=True))
        choices = sum((at, minute, day - 7) not in places for at, minute, day in places)
        self._weight = min(choices / len(places), 1 / visits)

    def _missing(
        self, inside: Flags, among: Flags, strata: Numbers, if_none: float = TELLING
    ) -> Shortfall | None:
        """The type's shortfall `inside`, if it is a rule. With none there, it takes `if_none`."""
        found = shortfall(self._is_own, among & inside, among & ~inside, strata)
        most = min(_OF_EXPECTED * found.expected, _OVERRIDDEN * self._is_own.sum())
        is_telling = found.surprise * self._weight >= (TELLING if found.seen else if_none)
        return found if found.seen <= most and is_telling else None

    def _left_out(
        self, values: Numbers, strata: Numbers, likely: Collection[int] = ()
    ) -> tuple[list[int], str]:
        """The values, such as calendars, that never have the type, and the evidence in words."""
        own, every = (
            np.bincount(values[flags], minlength=values.max() + 1)
            for flags in (self._is_own & self._possible, self._possible)
        )
        rate = own / np.maximum(every, 1)
        has_it = (rate > _OVERRIDDEN * rate.max()) | (own > _OVERRIDDEN * own.sum())
        found = {}
        for value in np.flatnonzero(~has_it).tolist():
            # Where the other types make a rule likely, even a series' visits count one by one.
            if_none = TELLING_IF_LIKELY * self._weight if value in likely else TELLING
            inside = values == value
            among = self._possible & (has_it[values] | inside)
            if missing := self._missing(inside, among, strata, if_none):
                found[value] = missing
        barred, possible = np.isin(values, list(found)), self._possible
        together = shortfall(self._is_own, possible & barred, possible & ~barred, strata)
        self._possible &= ~barred
        return list(found), _in_words(together)

    def who(self, specialists: Collection[int]) -> Iterator[Proposal]:
        weeks = (self._diary.day - self._diary.day.min()) // 7  # a type may have its season
        barred, evidence = self._left_out(self._diary.calendar, weeks, specialists)
        if barred:
            who = listed([self._calendars[each].name for each in barred], "or")
            yield Proposal(
                "calendars",
                [each.name for number, each in enumerate(self._calendars) if number not in barred],
                f"Is {self._name!r} never booked with {who}? {evidence}",
            )

    def when(self) -> Iterator[Proposal]:
        diary = self._diary
        # Nobody asks at the weekend, so what is booked five days ahead falls on no Friday.
        alike = diary.calendar * (_EXACT_LEAD + 1) + np.minimum(diary.lead, _EXACT_LEAD)
        barred, evidence = self._left_out((diary.day - 1) % 7, alike)
        asked = []
        if barred:
            days = listed([f"{day_name[each]}s" for each in barred], "or")
            asked.append(f"Is {self._name!r} never booked on {days}? {evidence}")
        span = [0, MINUTES_PER_DAY]
        for side, words in ((1, "at {} or later"), (0, "before {}")):
            if edge := self._edge(is_late=bool(side)):
                span[side], found = edge
                asked.append(
                    f"Does {self._name!r} never start {words.format(clock(span[side]))}? "
                    + _in_words(found)
                )
        seen_by = [self._calendars[n].week for n in set(diary.calendar[self._possible].tolist())]
        has_a_slot = any(
            span[0] <= start < span[1] and weekday not in barred
            for week in seen_by
            for weekday in week.hours
            for start in week.slot_starts(weekday)
        )
        if asked and has_a_slot:
            hours = [span_text((span[0], span[1]))]
            worked = {weekday for week in seen_by for weekday in week.hours}
            if barred:
                for number, weekday in enumerate(sorted(worked - {*barred})):
                    question = "" if number else " ".join(asked)
                    yield Proposal(f"hours.{WEEKDAYS[weekday]}", hours, question)
            else:
                yield Proposal("hours", hours, " ".join(asked))

    def _edge(self, *, is_late: bool) -> tuple[int, Shortfall] | None:
        """The time at which the type's starts stop, or begin, all at once."""
        minute, among = self._diary.minute, self._possible & self._fits
        found = {
            time: missing
            for time in np.unique(minute[among] // 5 * 5).tolist()
            if (missing := self._missing((minute >= time) == is_late, among, self._alike))
        }
        if not found:
            return None
        time = max(found, key=lambda each: found[each].surprise)
        within = (minute >= time) != is_late
        # A type that only thins out towards that time is unpopular then, and not barred.
        starts = np.unique(minute[among & within])
        near = abs(minute - starts[-1 if is_late else 0]) < 45
        before = shortfall(self._is_own, among & within & near, among & within & ~near, self._alike)
        if before.seen < 0.5 * before.expected:
            return None
        self._possible &= within
        return time, found[time]

    def not_before(self) -> Iterator[Proposal]:
        """A planned review is not booked within days on which other types did find room."""
        lead, own = self._diary.lead, self._is_own
        days = 7 * (int(np.quantile(lead[own], _OVERRIDDEN / 2, method="lower")) // 7)
        among = self._possible & self._fits & (own | (lead > _SOON_DAYS))
        if days and (found := self._missing(lead < days, among, self._diary.calendar)):
            yield Proposal(
                "not_before_days",
                days,
                f"Is {self._name!r} never due within {days} days of asking? "
                + _in_words(found, " sooner"),
            )
            shortest, longest = np.quantile(lead[own], [0.1, 0.9])
            if longest - shortest > _ONE_WINDOW_DAYS:
                yield Proposal(
                    "movable",
                    False,
                    f"Is each {self._name!r} due on a date of its own? Most are booked from "
                    f"{shortest:.0f} to {longest:.0f} days ahead, so none is offered a sooner day.",
                )

    def urgency(self) -> Iterator[Proposal]:
        """Its value is a multiple of the usual cost of delay."""
        is_soon, own = self._diary.lead <= _SOON_DAYS, self._is_own
        found = shortfall(is_soon, ~own, own, np.zeros_like(self._diary.lead))
        share = is_soon[own].mean()
        if share >= _URGENT_SHARE and found.surprise >= TELLING and found.seen < found.expected / 3:
            yield Proposal(
                URGENCY,
                _URGENT_DELAY,
                f"Should {self._name!r} get the soonest day that has room? {share:.0%} of its "
                "patients were booked for the day of asking or the next.",
            )

    def cap(self) -> Iterator[Proposal]:
        diary, among = self._diary, self._possible & self._fits
        counted = self._is_own & (diary.came_due == 1)
        found = {}
        days = diary.calendar * (date.max.toordinal() + 1) + diary.day
        for period, keys in (("session", days * MINUTES_PER_DAY + diary.session), ("day", days)):
            earlier = _earlier(counted, keys)
            for most in range(1, int(earlier.max()) + 1):
                # Only one cap, the most that there ever were, can be unbroken.
                if missing := self._missing(earlier >= most, among, self._alike, TELLING_IF_FEW):
                    found[period, most] = missing
        if found:
            period, most = max(found, key=lambda each: found[each].surprise)
            yield Proposal(
                f"max_per_{period}",
                most,
                f"Does a provider see at most {most} of {self._name!r} in a {period}? "
                + _in_words(found[period, most], " beyond that"),
            )


def _earlier(counted: Flags, keys: Numbers) -> Numbers:
    """For each row, how many earlier rows with its key are counted."""
    order = np.argsort(keys, kind="stable")
    before: Numbers = np.cumsum(counted[order]) - counted[order]
    earlier = np.empty_like(keys)
    earlier[order] = before - before[np.searchsorted(keys[order], keys[order])]
    return earlier


def _in_words(found: Shortfall, where: str = "") -> str:
    usual = f"about {found.by_chance:,.0f}"
    return f"The export has {found.seen:,}{where}, against {usual} with no such rule."
