"""Which policy answers for each open day of a window. The server and the client share it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date, datetime
from functools import cache, lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from clinicloop.booking import reasons
from clinicloop.booking.bookings import Booking
from clinicloop.booking.layout import DayLayout
from clinicloop.booking.published import PublishedDay
from clinicloop.booking.ranking import Recommendation, Spans, Watcher, rank_slots
from clinicloop.booking.requests import Request
from clinicloop.common.dates import days_between

Opening = tuple[tuple[tuple[int, int], ...], int]
"""A date's sessions, none if it is closed, and its providers."""


class CalendarPolicies(NamedTuple):
    """One calendar's policies, wherever they are kept."""

    calendar: str
    own: Sequence[PublishedDay]  # of the window's dates
    newest: Callable[[], Sequence[PublishedDay]]  # of the newest night's horizon
    opening: Callable[[str, date], Opening] | None  # None where the hours are not known


def first_searched(first: date, last: date, asked: datetime | None, zone: ZoneInfo) -> date:
    """The first day to search. Days that have passed are skipped, unless all of them have."""
    asked = asked or datetime.now(zone)
    asked_on = (asked.astimezone(zone) if asked.tzinfo else asked).date()
    return asked_on if first < asked_on <= last else first


class WindowPolicies:
    """The policy for each open date of a window: its own, or until then a similar day's."""

    def __init__(
        self, calendars: Iterable[CalendarPolicies], first: date, last: date, today: date
    ) -> None:
        self.policies: list[PublishedDay] = []
        self.unanswered: list[date] = []
        self._hours: dict[tuple[str, date], Spans] = {}
        for kept in calendars:
            self._add(kept, first, last, today)
        self.policies.sort(key=lambda policy: policy.day)

    def _add(self, kept: CalendarPolicies, first: date, last: date, today: date) -> None:
        if kept.opening is None:
            self.policies += kept.own
            return
        own, newest = {policy.day: policy for policy in kept.own}, cache(kept.newest)
        like = cache(lambda opening: _most_like(newest(), opening))
        for day in days_between(first, last):
            sessions, _ = opening = kept.opening(kept.calendar, day)
            if day in own and day < today:  # Today's settings do not rewrite a past day.
                self.policies.append(own[day])
            elif sessions:
                self._hours[kept.calendar, day] = sessions
                if day in own:
                    self.policies.append(own[day])
                elif (source := _nearest(like(opening), day)) and day > source.through:
                    self.policies.append(source.standing_in_on(day))
                else:
                    self.unanswered.append(day)

    def open_hours(self, policy: PublishedDay) -> Spans | None:
        """The date's hours as they are now, so that a cut counts before the next night."""
        return self._hours.get((policy.calendar, policy.day))

    def rank(
        self,
        request: Request,
        bookings: Mapping[str, Iterable[Booking]],
        limit: int | None = None,
        watcher: Watcher | None = None,
    ) -> Recommendation:
        answer = rank_slots(
            self.policies,
            request,
            bookings,
            open_hours=self.open_hours,
            limit=limit,
            watcher=watcher,
        )
        notes = [answer.note]
        if borrowed := [each for each in self.policies if each.planned_for != each.day]:
            through = min(each.through for each in borrowed)
            notes.append(reasons.stand_in_note([each.day for each in borrowed], through))
        if self.unanswered:
            notes.append(reasons.unanswered_note(self.unanswered))
        return replace(answer, note=" ".join(notes))


def _most_like(policies: Sequence[PublishedDay], opening: Opening) -> list[PublishedDay]:
    """The policies with the same hours and staff, or else those that come closest."""
    fits = [_fit(policy.layout, opening) for policy in policies]
    best = max(filter(None, fits), default=None)
    return [policy for policy, fit in zip(policies, fits, strict=True) if fit and fit == best]


@lru_cache(maxsize=1024)
def _fit(layout: DayLayout, opening: Opening) -> tuple[int, ...] | None:
    """How well a layout suits a date; greater is better. Too many providers would overfill it."""
    sessions, providers = opening
    usable = sum(
        any(opens <= start <= closes - layout.slot_minutes for opens, closes in sessions)
        for slot, start in enumerate(layout.slot_starts, 1)
        if slot not in layout.closed_slots
    )
    if not usable or layout.providers > providers:
        return None
    is_same = layout == DayLayout.of_sessions(sessions, layout.slot_minutes, providers)
    return is_same, usable, layout.providers, -len(layout.slot_starts)


def _nearest(policies: Sequence[PublishedDay], day: date) -> PublishedDay | None:
    """The latest policy for the same weekday, else the latest of all."""
    return max(policies, key=lambda p: (p.day.weekday() == day.weekday(), p.day), default=None)
