"""Which policy answers for each open day of a window. The server and the client share it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta
from functools import cache, cached_property, lru_cache
from statistics import median_high
from typing import NamedTuple
from zoneinfo import ZoneInfo

from clinicloop.booking import reasons
from clinicloop.booking.absences import REACH, ClosedError, absences_of
from clinicloop.booking.answers import Absence, Recommendation
from clinicloop.booking.blocks import BlockedByDate
from clinicloop.booking.bookings import Booking
from clinicloop.booking.diaries import Diaries
from clinicloop.booking.layout import DayLayout
from clinicloop.booking.published import PublishedDay
from clinicloop.booking.ranking import Watcher, rank_slots
from clinicloop.booking.recorded import recorded_settings
from clinicloop.booking.requests import Request, Series
from clinicloop.common.complaints import complaint_name
from clinicloop.common.dates import days_between
from clinicloop.settings.clinic import Settings
from clinicloop.settings.hours import Spans

Opening = tuple[tuple[tuple[int, int], ...], int]
"""A date's sessions, none if it is closed, and its providers."""


class CalendarPolicies(NamedTuple):
    """One calendar's policies, wherever they are kept."""

    calendar: str
    own: Sequence[PublishedDay]  # of the window's dates, and of a series' repeats
    newest: Callable[[], Sequence[PublishedDay]]  # of the newest night's horizon
    opening: Callable[[str, date], Opening] | None  # None where the hours are not known


class CurrentRules(NamedTuple):
    """A clinic's settings as they are now, and the blocked time that is not among the bookings."""

    settings: Settings
    blocked: BlockedByDate


def first_searched(first: date, last: date, asked: datetime | None, zone: ZoneInfo) -> date:
    """The first day to search. Days that have passed are skipped, unless all of them have."""
    asked = asked or datetime.now(zone)
    asked_on = (asked.astimezone(zone) if asked.tzinfo else asked).date()
    return asked_on if first < asked_on <= last else first


def seeing_calendars(
    allowed: list[str],
    complaint: str | None,
    settings: Settings,
    policy_of: Callable[[str], PublishedDay | None],
) -> list[str]:
    """The allowed calendars that see a visit type, by the settings or else by the records."""
    if settings.complaint(complaint).calendars:
        return allowed
    name = complaint_name(complaint, settings.complaint_spellings)
    plans = {each: policy_of(each) for each in allowed}
    return [n for n, p in plans.items() if not p or name not in p.plan.never_sees] or allowed


class WindowPolicies:
    """The policy for each open date of a window: its own, or until then a similar day's.

    With no `rules`, the rules are those that the policies record.
    """

    def __init__(
        self,
        calendars: Iterable[CalendarPolicies],
        first: date,
        last: date,
        today: date,
        rules: CurrentRules | None = None,
        series: Series | None = None,
    ) -> None:
        self.first, self.last, self._rules = first, last, rules
        self.calendars: list[str] = []
        self.policies: list[PublishedDay] = []
        self._unanswered: list[tuple[str, date]] = []
        self._by_date: dict[tuple[str, date], PublishedDay] = {}
        self._hours: dict[tuple[str, date], Spans] = {}
        window = list(days_between(first, last))
        steps = range(0, series.span.days + 1, series.every_days) if series else (0,)
        days = sorted({day + timedelta(step) for day in window for step in steps})
        for kept in calendars:
            # Where the settings are not known, only the policies say what an alias means.
            self.calendars.append(kept.own[0].calendar if kept.own else kept.calendar)
            self._add(kept, days, today)
        self.policies += (policy for policy in self._by_date.values() if policy.day <= last)
        self.policies.sort(key=lambda policy: policy.day)

    def _add(self, kept: CalendarPolicies, days: list[date], today: date) -> None:
        if kept.opening is None:
            self._by_date |= {(policy.calendar, policy.day): policy for policy in kept.own}
            return
        own, newest = {policy.day: policy for policy in kept.own}, cache(kept.newest)
        like = cache(lambda opening: _most_like(newest(), opening))
        usual = cache(lambda opening, weekday: _most_usual(like(opening), weekday))
        for day in days:
            key = kept.calendar, day
            sessions, _ = opening = kept.opening(*key)
            if day in own and day < today:  # Today's hours do not rewrite a past day.
                self._by_date[key] = own[day]
            elif sessions:
                self._hours[key] = sessions
                if day in own:
                    self._by_date[key] = own[day]
                elif (source := usual(opening, day.weekday())) and day > source.through:
                    self._by_date[key] = source.standing_in_on(day)
                elif day <= self.last:
                    self._unanswered.append(key)

    @property
    def unanswered(self) -> list[date]:
        """The open dates that no policy fits."""
        return [day for _, day in self._unanswered]

    @cached_property
    def settings(self) -> Settings:
        return self._rules.settings if self._rules else recorded_settings(self.policies)

    def open_hours(self, policy: PublishedDay) -> Spans | None:
        """The date's hours as they are now, so that a cut counts before the next night."""
        return self._hours.get((policy.calendar, policy.day))

    def any_policy(self, calendar: str) -> PublishedDay | None:
        return next((each for each in self.policies if each.calendar == calendar), None)

    def blocked_time(self, first: date, last: date) -> BlockedByDate:
        """All calendars' blocked time on at least these dates, as far as it is known."""
        return self._rules.blocked if self._rules else {}

    def diaries(self, bookings: Mapping[str, Iterable[Booking]]) -> Diaries:
        """The bookings, which are by calendar, under this window's settings and hours."""
        blocked = self._rules.blocked if self._rules else None
        return Diaries(self.settings, bookings, blocked, self.open_hours, cache(self.any_policy))

    def closed(self, complaint: str | None) -> ClosedError:
        """The refusal for a window in which all the calendars are closed."""
        absences = self._absences(self.calendars, complaint, self.diaries({}))
        return ClosedError(absences, self.settings)

    def rank(
        self,
        request: Request,
        bookings: Mapping[str, Iterable[Booking]],
        limit: int | None = None,
        watcher: Watcher | None = None,
    ) -> Recommendation:
        """Ranks the dates that are not wholly blocked, in the calendars that may see the type."""
        settings, diaries, complaint = self.settings, self.diaries(bookings), request.complaint
        allowed = settings.calendars_for(complaint)
        barred = [n for n in self.calendars if n in settings.calendars and n not in allowed]
        seeing = [name for name in self.calendars if name in allowed]
        if not request.names_calendars:
            seeing = seeing_calendars(seeing, complaint, settings, self.any_policy)
        policies = [p for p in self.policies if p.calendar in seeing and diaries.load(p).open_slots]
        notes, away = [], seeing
        if policies:
            answer = rank_slots(
                policies, request, diaries, limit=limit, watcher=watcher, later=self._by_date
            )
            notes.append(answer.desk_note)
            absent = {*seeing} - {policy.calendar for policy in policies}
            away = [name for name in absent if name == request.usual_calendar]
        else:
            name = complaint_name(complaint, settings.complaint_spellings)
            known = self.policies[0].complaint_class(name) if self.policies else name
            answer = Recommendation(False, known, request.channel or "advance", "", [])
        if absences := self._absences(away, complaint, diaries):
            notes.append(reasons.absence_note(absences, settings))
        if barred:
            notes.append(reasons.barred_note(barred, complaint, settings))
        if unanswered := [day for name, day in self._unanswered if name in seeing]:
            notes.append(reasons.unanswered_note(unanswered))
        desk_note = " ".join(notes) or "The time is blocked; try other days."
        note = desk_note + answer.note.removeprefix(answer.desk_note)
        if borrowed := [each for each in policies if each.planned_for != each.day]:
            through = min(each.through for each in borrowed)
            note += f" {reasons.stand_in_note([each.day for each in borrowed], through)}"
        return replace(answer, note=note, desk_note=desk_note, absences=absences)

    def _absences(
        self, calendars: Sequence[str], complaint: str | None, diaries: Diaries
    ) -> tuple[Absence, ...]:
        if not (calendars and self._rules):
            return ()
        stored = self.blocked_time(self.first - REACH, self.last + REACH)

        def blocked(calendar: str, day: date) -> Spans:
            return (*diaries.blocked(calendar, day), *stored.get(day, {}).get(calendar, ()))

        settings = self.settings
        found = absences_of(calendars, self.first, self.last, complaint, settings, blocked)
        allowed = settings.calendars_for(complaint)
        seeing = {*seeing_calendars(allowed, complaint, settings, self.any_policy)}
        return tuple(
            replace(each, others_in=tuple(name for name in each.others_in if name in seeing))
            for each in found
        )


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


def _most_usual(policies: Sequence[PublishedDay], weekday: int) -> PublishedDay | None:
    """The latest policy with the median work to come, of the same weekday if there is one.

    A date of leave expects no work and so has no price, and the dates around it expect too much.
    """
    worked = [each for each in policies if each.work_to_come] or policies
    if not (own := [each for each in worked if each.day.weekday() == weekday] or worked):
        return None
    usual = median_high(each.work_to_come for each in own)
    return max((each for each in own if each.work_to_come == usual), key=lambda each: each.day)
