"""A desk that follows published policies, ranking slots with the server's own code."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date, datetime, time, timedelta
from functools import cache, lru_cache

from clinicloop.booking import requests as asking
from clinicloop.booking.bookings import Booking
from clinicloop.booking.published import PublishedDay
from clinicloop.booking.ranking import Watcher
from clinicloop.booking.window import CalendarPolicies, CurrentRules, WindowPolicies
from clinicloop.simulation.desks import Standing
from clinicloop.simulation.requests import Offer, Request
from clinicloop.simulation.scenario import Scenario

# Most patients take one of the first few slots, and describing them all is slow.
_LIMITS = (6, 36, None)


class PolicyDesk:
    """A desk that offers the recommended slots in order, and none up to its policies' night.

    It asks every calendar, and leaves the rules and leave to the product. Without `rules`, the
    product knows only what the policies record.
    """

    def __init__(
        self,
        scenario: Scenario,
        policies: Iterable[PublishedDay],
        watcher: Watcher | None = None,
        rules: CurrentRules | None = None,
    ) -> None:
        self._scenario, self._policies = scenario, list(policies)
        self._watcher, self._rules = watcher, rules
        self.window = lru_cache(maxsize=32)(self._new_window)
        self._booking = cache(as_booking)

    def watching(self, watcher: Watcher) -> "PolicyDesk":
        return PolicyDesk(self._scenario, self._policies, watcher, self._rules)

    def __call__(self, request: Request, standing: Standing) -> Iterator[Offer]:
        window = self.window(request.wanted_from, request.wanted_until)
        if not window.policies:
            return
        asked = asking.Request(
            request.complaint,
            request.wanted_from,
            "walk_in" if request.walk_in else None,
            wall_clock(request.asked_on, request.minute),
            usual_calendar=request.usual_calendar,
            minutes=request.minutes,
        )
        bookings = defaultdict[str, list[Booking]](list)
        for day in dict.fromkeys(policy.day for policy in window.policies):
            for booked, offer in standing.get(day, {}).items():
                bookings[offer.calendar].append(self._booking(booked, offer))
        minutes = request.minutes or self._scenario.booked_minutes(request.complaint)
        offered = 0
        for limit in _LIMITS:
            answer = window.rank(asked, bookings, limit, self._watcher)
            for slot in answer.slots[offered:]:
                if not slot.recommended:
                    return
                start = 60 * slot.start.hour + slot.start.minute
                yield Offer(slot.start.date(), start, minutes, slot.calendar)
            if (offered := len(answer.slots)) >= answer.total_recommended:
                return

    def _new_window(self, first: date, last: date) -> WindowPolicies:
        kept = [self._kept(name, first, last) for name in self._scenario.calendars]
        return WindowPolicies(kept, first, last, date.min, self._rules)

    def _kept(self, name: str, first: date, last: date) -> CalendarPolicies:
        own = [policy for policy in self._policies if policy.calendar == name]
        return CalendarPolicies(
            name,
            [policy for policy in own if first <= policy.day <= last],
            lambda: own,
            lambda _, day: self._scenario.calendars[name].calendar.opening(day),
        )


def as_booking(request: Request, offer: Offer) -> Booking:
    start = wall_clock(offer.day, offer.start)
    asked = wall_clock(request.asked_on, request.minute)
    channel = request.channel(offer.day)
    return Booking(
        start, request.complaint, channel, asked, offer.calendar, booked_minutes=request.minutes
    )


def wall_clock(day: date, minute: float) -> datetime:
    return datetime.combine(day, time()) + timedelta(minutes=minute)
