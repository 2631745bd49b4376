"""A desk that follows published policies, ranking slots with the server's own code."""

from collections.abc import Iterable, Iterator
from datetime import date, datetime, time, timedelta
from functools import cache, lru_cache

from clinicloop.booking import requests as asking
from clinicloop.booking.bookings import Booking
from clinicloop.booking.published import PublishedDay
from clinicloop.booking.ranking import Watcher
from clinicloop.booking.window import CalendarPolicies, WindowPolicies
from clinicloop.simulation.desks import Standing
from clinicloop.simulation.requests import Offer, Request
from clinicloop.simulation.scenario import Scenario

# Most patients take one of the first few slots, and describing them all is slow.
_LIMITS = (12, None)


class PolicyDesk:
    """A desk that offers the recommended slots in order, and none up to its policies' night."""

    def __init__(
        self, scenario: Scenario, policies: Iterable[PublishedDay], watcher: Watcher | None = None
    ) -> None:
        self._scenario, self._policies, self._watcher = scenario, list(policies), watcher
        self._window = lru_cache(maxsize=32)(self._new_window)
        self._booking = cache(_as_booking)

    def watching(self, watcher: Watcher) -> "PolicyDesk":
        return PolicyDesk(self._scenario, self._policies, watcher)

    def __call__(self, request: Request, standing: Standing) -> Iterator[Offer]:
        window = self._window(request.wanted_from, request.wanted_until)
        if not (policies := window.policies):
            return
        asked = asking.Request(
            request.complaint,
            request.wanted_from,
            "walk_in" if request.walk_in else None,
            _wall_clock(request.asked_on, request.minute),
        )
        bookings = [
            self._booking(*each) for p in policies for each in standing.get(p.day, {}).items()
        ]
        offered = 0
        for limit in _LIMITS:
            answer = window.rank(
                asked, {self._scenario.calendar_name: bookings}, limit, self._watcher
            )
            for slot in answer.slots[offered:]:
                if not slot.recommended:
                    return
                start = 60 * slot.start.hour + slot.start.minute
                yield Offer(slot.start.date(), start, slot.expected_minutes, slot.calendar)
            offered = len(answer.slots)

    def _new_window(self, first: date, last: date) -> WindowPolicies:
        kept = CalendarPolicies(
            self._scenario.calendar_name,
            [policy for policy in self._policies if first <= policy.day <= last],
            lambda: self._policies,
            lambda _, day: self._scenario.calendar.opening(day),
        )
        return WindowPolicies([kept], first, last, today=date.min)


def _as_booking(request: Request, offer: Offer) -> Booking:
    start = _wall_clock(offer.day, offer.start)
    asked = _wall_clock(request.asked_on, request.minute)
    return Booking(start, request.complaint, request.channel(offer.day), asked)


def _wall_clock(day: date, minute: float) -> datetime:
    return datetime.combine(day, time()) + timedelta(minutes=minute)
