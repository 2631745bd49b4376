"""A desk that pulls the openings now and then, and books from that list in between."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date, timedelta

from clinicloop.booking.bookings import Booking
from clinicloop.booking.openings import Order, list_openings
from clinicloop.simulation.desks import Standing
from clinicloop.simulation.policy_desk import PolicyDesk, as_booking, wall_clock
from clinicloop.simulation.requests import Offer, Request
from clinicloop.simulation.scenario import Scenario

_FIRST_PULL = 7 * 60  # minutes after midnight


class OpeningsDesk:
    """A desk that offers the openings in order, less those that its own bookings now overlap."""

    def __init__(self, scenario: Scenario, live: PolicyDesk, order: Order, minutes: int) -> None:
        self._scenario, self._live, self._order, self._minutes = scenario, live, order, minutes
        self._pulled: tuple[date, float] | None = None
        self._known: dict[Request, Offer] = {}
        self._lists: dict[str, list[Offer]] = {}

    def __call__(self, request: Request, standing: Standing) -> Iterator[Offer]:
        due = request.asked_on, request.minute - (request.minute - _FIRST_PULL) % self._minutes
        if due != self._pulled:
            self._pulled, self._lists = due, {}
            self._known = {r: offer for own in standing.values() for r, offer in own.items()}
        if request.complaint not in self._lists:  # Most pulls are never used for most types.
            self._lists[request.complaint] = self._pull(request.complaint, *due)
        since = [o for own in standing.values() for r, o in own.items() if r not in self._known]
        for offer in self._lists[request.complaint]:
            if self._suits(request, offer) and not any(_overlap(offer, each) for each in since):
                yield offer

    def _pull(self, complaint: str, day: date, minute: float) -> list[Offer]:
        bookings = defaultdict[str, list[Booking]](list)
        for request, offer in self._known.items():
            bookings[offer.calendar].append(as_booking(request, offer))
        window = self._live.window(day, day + self._scenario.reach + timedelta(1))
        at = wall_clock(day, minute).replace(tzinfo=window.settings.zone)
        return [
            Offer(start.date(), 60 * start.hour + start.minute, each["minutes"], each["calendar"])
            for each in list_openings(window, bookings, [complaint], at, self._order)
            for start in [each["start"]]
        ]

    def _suits(self, request: Request, offer: Offer) -> bool:
        if not request.wanted_from <= offer.day <= request.wanted_until:
            return False
        rules, notice = self._scenario.booking, offer.start - request.minute
        if request.walk_in:
            return 0 <= notice <= rules.walk_in_within_minutes
        return offer.day > request.asked_on or notice >= rules.call_in_notice_minutes


def _overlap(one: Offer, other: Offer) -> bool:
    is_same_page = (one.day, one.calendar) == (other.day, other.calendar)
    return is_same_page and -one.minutes < one.start - other.start < other.minutes
