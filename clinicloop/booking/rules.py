"""The clinic's hard rules, as the limits that the solver checks. Nothing else states them.

Advice, offers, receipts and every simulation ask `Rules` whether a visit may be booked.
"""

from bisect import bisect_right
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from datetime import date
from functools import lru_cache, partial
from threading import Lock
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cached

from clinicloop.common.complaints import OTHER, complaint_name
from clinicloop.common.toml_text import key_text
from clinicloop.settings.calendars import Opening
from clinicloop.settings.clinic import Settings
from clinicloop.settings.hours import Spans, WeeklyHours, spans_on, weekday_of
from clinicloop.settings.policy import MEASURED, ComplaintSettings
from solver.compiled import Ints
from solver.diary import limits
from solver.diary.limits import DAY, SESSION, WHOLE_VISIT, Limits, Room

_RULES_KEPT, _SETTINGS_KEPT, _OPENINGS_KEPT = 2048, 8, 20_000
_START, _SESSION = map(limits.Placed._fields.index, ("start", "session"))
_AT_THE_START = 1  # minute
_WHOLE_DAY: Spans = ((0, limits.MINUTES_A_DAY),)
# Hours that run through midday for longer than this are a morning and an afternoon session.
MIDDAY, _LONGEST_SESSION = 12 * 60 + 30, 6 * 60

OpeningOf = Callable[[str, date], Opening]
Blocked = Mapping[str, Sequence[tuple[int, int]]]
"""One date's blocked time, by calendar, in local minutes after midnight."""


class Placement(NamedTuple):
    """A visit on a date, booked or proposed."""

    calendar: str
    complaint: str | None
    start: int  # local minutes after midnight
    minutes: int  # for which it is booked
    leads: bool = (
        True  # If not, the calendar only takes part: it holds no resource, and fills no cap.
    )


class Rule(NamedTuple):
    """A limit of `solver.diary.limits`. `needs` and `takes` give each visit type's stretch."""

    key: str  # the setting that states it
    reason: str  # why a visit that breaks it cannot be booked, as a clause
    calendars: Collection[str]
    needs: Mapping[str, int]
    takes: Mapping[str, int]
    count: Callable[[date], int]  # the room that it has within its hours
    hours: Callable[[date], Spans] = lambda day: _WHOLE_DAY
    release_days: int = limits.NEVER_RELEASED
    is_blocked_time: bool = False
    is_opening_hours: bool = False
    is_providers_time: bool = False  # It also binds a calendar that only takes part in a visit.

    def key_for(self, complaint: str | None, settings: Settings) -> str:
        """The key with this visit type's name in it, unless the setting is another type's."""
        if self.is_providers_time and settings.complaint(complaint).may_overlap:
            return self.key
        return self.key.replace("complaints.NAME", key_text("complaints", complaint or ""))


class Rules:
    """The rules that bear on booking `calendars`, and on the visit type `asked` if it is given.

    `measured` has the minutes for which a visit type holds a resource that it needs as
    "measured". One that is not there holds it for as long as it is booked. Threads may share one.
    """

    def __init__(
        self,
        settings: Settings,
        calendars: Collection[str] | None = None,
        asked: str | None = None,
        measured: Mapping[str, float] | None = None,
    ) -> None:
        self._settings, self._measured = settings, measured or {}
        self._opening = kept_opening(settings)
        reserved_for = (
            self._name(text)
            for calendar in settings.calendars.values()
            for each in calendar.reserved
            for text in each.complaints
        )
        types = dict.fromkeys([OTHER, *settings.complaints, *reserved_for])
        self._types = {name: number for number, name in enumerate(types)}
        self.asked_type = None if asked is None else self._type(asked)
        """All the visit types of which the settings say nothing have the same."""
        wanted = set(settings.calendars if calendars is None else calendars)
        self.rules = [
            rule
            for rule in (*self._of_calendars(wanted), *self._of_types(), *self._of_resources())
            if not wanted.isdisjoint(rule.calendars)
            if (rule.needs if self.asked_type is None else self.asked_type in rule.needs)
        ]
        bearing = wanted.union(*(rule.calendars for rule in self.rules if rule.takes))
        self.calendars = [name for name in settings.calendars if name in bearing]
        """Those whose bookings count: the ones asked for, and any that share a resource."""
        self._numbers = {name: number for number, name in enumerate(self.calendars)}
        self._limits = self.limits(self.calendars, list(self._types))
        self.steady_lead = 1 + max((rule.release_days for rule in self.rules), default=0)
        """From so many days ahead no rule has been released, so an earlier request fares alike."""
        self.has_no_overlap_rule = bool(limits.has_no_overlap_rule(self._limits).any())
        self._is_taken = any(rule.takes for rule in self.rules)
        self._is_count = [bool(rule.takes) and not rule.is_providers_time for rule in self.rules]
        self.counts_visits = any(self._is_count)
        """Whether there is a cap or a resource, which visits use up even at different times."""

    def limits(self, calendars: Sequence[str], complaints: Sequence[str]) -> Limits:
        """The rules as the solver's arrays, for calendars and classes in this order."""
        needs, takes = np.zeros((2, len(calendars), len(complaints), len(self.rules)), np.int64)
        types = [self._type(each) for each in complaints]
        for number, rule in enumerate(self.rules):
            rows = [name in rule.calendars for name in calendars]
            needs[rows, :, number] = [rule.needs.get(each, limits.UNAFFECTED) for each in types]
            takes[rows, :, number] = [rule.takes.get(each, limits.UNAFFECTED) for each in types]
        return Limits(needs, takes, np.array([rule.release_days for rule in self.rules], np.int64))

    def room_on(
        self,
        day: date,
        blocked: Blocked,
        booked: Iterable[Placement] = (),
        open_hours: Spans | None = None,
    ) -> Room:
        """What is left of each rule on a date. Bookings that break a rule stand, and count.

        `open_hours` replace those of the settings, which say nothing of a day that has passed.
        """
        room = np.zeros((len(self.rules), limits.MINUTES_A_DAY), dtype=np.int16)
        for own, rule in zip(room, self.rules, strict=True):
            for opens, closes in (rule.is_opening_hours and open_hours) or rule.hours(day):
                own[opens:closes] = rule.count(day)
            for name in rule.calendars if rule.is_blocked_time else ():
                for first, end in blocked.get(name, ()):
                    own[first:end] = 0
        counted = [each for each in booked if each.calendar in self._numbers and self._is_taken]
        if led := [each for each in counted if each.leads]:
            limits.book_all(self._limits, room, self._rows(day, led))
        if joined := [each for each in counted if not each.leads]:
            own_time = self._limits.takes * [rule.is_providers_time for rule in self.rules]
            limits.book_all(self._limits._replace(takes=own_time), room, self._rows(day, joined))
        return room

    def broken(
        self, day: date, room: Room, proposed: Iterable[Placement], lead: int
    ) -> list[Rule | None]:
        """The first rule that each proposal would break, if booked `lead` days before the date."""
        return self._broken(room, self._rows(day, proposed), lead)

    def broken_at(
        self, day: date, room: Room, visit: Placement, starts: Ints, lead: int
    ) -> list[Rule | None]:
        """`broken`, for one visit at each of `starts`."""
        rows = self._rows(day, [visit]).repeat(len(starts), axis=0)
        sessions = np.array(self.sessions(visit.calendar, day))
        rows[:, _START], rows[:, _SESSION] = (
            starts,
            sessions[sessions.searchsorted(starts, "right") - 1],
        )
        return self._broken(room, rows, lead)

    def _broken(self, room: Room, rows: Ints, lead: int) -> list[Rule | None]:
        found = np.empty(len(rows), dtype=np.int64)
        limits.check_each(self._limits, room, rows, max(lead, 0), found)
        return [None if n == limits.WITHIN_LIMITS else self.rules[n] for n in found.tolist()]

    def share_out(
        self, day: date, booked: Iterable[Placement], wishes: Sequence[Sequence[Placement]]
    ) -> list[list[bool]]:
        """Which of the `wishes` the caps and resources have room for, all together.

        The lists take turns, and at each a list is granted the next of its wishes that fits.
        """
        counts = self._limits._replace(needs=self._limits.needs * self._is_count)
        room, found = self.room_on(day, {}, booked), np.empty(1, np.int64)
        granted = [[False] * len(each) for each in wishes]
        turns = deque((n, enumerate(self._rows(day, own)[:, None])) for n, own in enumerate(wishes))
        while turns:
            number, rows = turn = turns.popleft()
            for place, row in rows:
                limits.check_each(counts, room, row, 0, found)
                if found.item() == limits.WITHIN_LIMITS:
                    limits.book_all(counts, room, row)
                    granted[number][place] = True
                    turns.append(turn)
                    break
        return granted

    def may_take_part(self, day: date, room: Room, visit: Placement, lead: int) -> bool:
        """Whether a calendar's time may be given to a visit that another one leads."""
        bound = [rule.is_providers_time or rule.is_blocked_time for rule in self.rules]
        own, found = self._limits._replace(needs=self._limits.needs * bound), np.empty(1, np.int64)
        limits.check_each(own, room, self._rows(day, [visit]), max(lead, 0), found)
        return bool(found[0] == limits.WITHIN_LIMITS)

    def sessions(self, calendar: str, day: date) -> list[int]:
        return session_starts(self._opening(calendar, day).sessions)

    def _rows(self, day: date, visits: Iterable[Placement]) -> Ints:
        listed = list(visits)
        sessions = {name: self.sessions(name, day) for name in {each.calendar for each in listed}}
        types = {text: self._types[self._type(text)] for text in {v.complaint for v in listed}}
        rows = [
            (self._numbers[name], types[text], start, minutes, _last_up_to(sessions[name], start))
            for name, text, start, minutes, _ in listed
        ]
        return np.array(rows, dtype=np.int64).reshape(-1, len(limits.Placed._fields))

    def _name(self, complaint: str | None) -> str:
        return complaint_name(complaint, self._settings.complaint_spellings)

    def _type(self, complaint: str | None) -> str:
        return name if (name := self._name(complaint)) in self._types else OTHER

    def _each(self, stretch: int, where: Callable[[str], object] = bool) -> dict[str, int]:
        return dict.fromkeys(filter(where, self._types), stretch)

    def _of_calendars(self, names: Collection[str]) -> Iterator[Rule]:
        settings = self._settings
        whole, start = self._each(WHOLE_VISIT), self._each(_AT_THE_START)
        alone = self._each(WHOLE_VISIT, lambda each: not settings.complaint(each).may_overlap)
        for name in (name for name in settings.calendars if name in names):
            key, own = f"calendars.{name}", [name]
            barred = self._each(_AT_THE_START, partial(self._is_barred, name))
            hours, providers = (
                partial(_sessions, self._opening, name),
                partial(_providers, self._opening, name),
            )
            reason = "the calendar is closed then"
            within = start | alone  # A visit that needs its time to itself cannot run past closing.
            yield Rule(f"{key}.hours", reason, own, within, {}, _one, hours, is_opening_hours=True)
            yield Rule(
                "blocked time", "the time is blocked", own, whole, {}, _one, is_blocked_time=True
            )
            reason = "that provider does not see this visit type"
            yield Rule("complaints.NAME.calendars", reason, own, barred, {}, lambda day: 0)
            if alone:
                key_of_alone = "complaints.NAME.may_overlap"
                reason = "this visit type may not be double booked"
                yield Rule(
                    key_of_alone, reason, own, alone, whole, providers, is_providers_time=True
                )
                reason = "it overlaps a visit that may not be booked over"
                yield Rule(
                    key_of_alone, reason, own, whole, alone, providers, is_providers_time=True
                )
            for each in settings.calendars[name].reserved:
                kept_for = {*map(self._name, each.complaints)}
                others = {text: WHOLE_VISIT for text in self._types if text not in kept_for}
                reason = f"the time is reserved for {' or '.join(each.complaints)}"
                release = limits.NEVER_RELEASED if each.release_days is None else each.release_days
                free = partial(_outside, each.hours)
                reserved = Rule(f"{key}.reserved", reason, own, others, {}, _one, free, release)
                yield reserved._replace(is_providers_time=True)

    def _is_barred(self, calendar: str, complaint: str) -> bool:
        return calendar not in self._settings.calendars_for(complaint)

    def _of_types(self) -> Iterator[Rule]:
        for name, own in self._settings.complaints.items():
            key, calendars = f"complaints.{name}", self._settings.calendars_for(name)
            if own.hours is not None:
                reason, hours = "this visit type may not start then", partial(_within, own.hours)
                yield Rule(
                    f"{key}.hours", reason, calendars, {name: _AT_THE_START}, {}, _one, hours
                )
            for period, stretch, most in _caps(own):
                reason = f"the {period} already has its {most} of this visit type"
                counted, count = {name: stretch}, partial(_always, most)
                for calendar in calendars:
                    yield Rule(
                        f"{key}.max_per_{period}", reason, [calendar], counted, counted, count
                    )

    def _of_resources(self) -> Iterator[Rule]:
        held: defaultdict[str, dict[str, int]] = defaultdict(dict)
        for name, own in self._settings.complaints.items():
            for resource, minutes in own.needs.items():
                measured = max(round(self._measured[name]), 1) if name in self._measured else None
                held[resource][name] = (
                    (measured or WHOLE_VISIT) if minutes == MEASURED else int(minutes)
                )
        for name, minutes_by_type in held.items():
            stated, reason = self._settings.resources[name], f"no {name} is free then"
            count, hours = partial(_always, stated.count), partial(_within, stated.hours)
            everyone = self._settings.calendars
            yield Rule(
                f"resources.{name}",
                reason,
                everyone,
                minutes_by_type,
                minutes_by_type,
                count,
                hours,
            )


@cached(
    LRUCache(_RULES_KEPT),
    # The rules hold on to their settings, so no others can come to have the same id.
    key=lambda settings, calendar, asked, measured: (
        id(settings),
        calendar,
        asked,
        *measured.items(),
    ),
    lock=Lock(),
)
def rules_for(
    settings: Settings, calendar: str, asked: str | None, measured: Mapping[str, float]
) -> Rules:
    """The rules that bear on booking one visit type in one calendar, kept between requests."""
    return Rules(settings, [calendar], asked, measured)


@cached(LRUCache(_SETTINGS_KEPT), key=id, lock=Lock())
def kept_opening(settings: Settings) -> OpeningOf:
    """`settings.opening`, which remembers each date. It too holds on to its settings."""
    return lru_cache(_OPENINGS_KEPT)(settings.opening)


def session_starts(hours: Iterable[tuple[int, int]]) -> list[int]:
    """When each session of a day's hours begins. A cap counts the visits that start in one."""
    begins = []
    for opens, closes in hours:
        is_two = opens < MIDDAY < closes and closes - opens > _LONGEST_SESSION
        begins += [opens, MIDDAY] if is_two else [opens]
    return [0, *begins[1:]]


def _caps(own: ComplaintSettings) -> list[tuple[str, int, int]]:
    caps = ("session", SESSION, own.max_per_session), ("day", DAY, own.max_per_day)
    return [(period, stretch, most) for period, stretch, most in caps if most]


def _always(count: int, day: date) -> int:
    return count


_one = partial(_always, 1)


def _sessions(opening: OpeningOf, calendar: str, day: date) -> Spans:
    return opening(calendar, day).sessions


def _providers(opening: OpeningOf, calendar: str, day: date) -> int:
    return opening(calendar, day).providers


def _within(hours: WeeklyHours | None, day: date) -> Spans:
    return spans_on(hours, weekday_of(day))


def _outside(hours: WeeklyHours, day: date) -> Spans:
    free, minute = [], 0
    for opens, closes in _within(hours, day):
        free.append((minute, opens))  # empty where two spans overlap
        minute = max(minute, closes)
    return (*free, (minute, limits.MINUTES_A_DAY))


def _last_up_to(begins: Sequence[int], minute: int) -> int:
    return begins[max(bisect_right(begins, minute) - 1, 0)]
