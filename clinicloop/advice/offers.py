"""Booked patients who could be offered an earlier day. Nothing is moved."""

import heapq
from collections import Counter, defaultdict
from datetime import date, datetime, timedelta
from typing import Any, NamedTuple

from clinicloop.advice.recommending import LivePolicies
from clinicloop.advice.usual_windows import UsualWindows
from clinicloop.booking.bookings import Booking
from clinicloop.booking.published import Asked, PublishedDay
from clinicloop.booking.ranking import DateSlots
from clinicloop.booking.reasons import LONG_WAIT_MINUTES
from clinicloop.booking.requests import Request
from clinicloop.clinic import Clinic
from clinicloop.common.errors import NotFoundError
from clinicloop.visits.bookings import current_bookings

FARTHEST_DAYS = 400
_CALL_WORTH = 0.05  # of a visit's revenue


class Offer(NamedTuple):
    appointment_id: str
    complaint: str
    booked: datetime
    offered: datetime
    gain: float
    expected_wait_minutes: float

    def to_dict(self) -> dict[str, Any]:
        fields = self._asdict()
        return {"from": fields.pop("booked"), "to": fields.pop("offered"), **fields}


class _Mover(NamedTuple):
    booking: Booking
    wanted_from: date  # the booking's own, or else its complaint's usual one


class _Asking(NamedTuple):
    """The facts about a patient that decide their best place on a day."""

    complaint: str | None
    first: date  # the first day that they could be given now


class _Place(NamedTuple):
    start: datetime
    gain: float  # before the cost of delay
    wait_minutes: float


def earlier_offers(
    clinic: Clinic, calendar: str | None, at: datetime | None = None, min_gain: float | None = None
) -> list[Offer]:
    """Offers of an earlier day, best gain first. Any or all of them can be taken."""
    settings, zone = clinic.settings, clinic.settings.zone
    name, at = settings.calendar_name(calendar), at or datetime.now(zone)
    now = at.astimezone(zone) if at.tzinfo else at.replace(tzinfo=zone)
    if min_gain is None:
        min_gain = _CALL_WORTH * settings.money.revenue_per_visit
    stored = current_bookings(clinic, name, now.date(), now.date() + timedelta(FARTHEST_DAYS))
    if not stored:
        return []
    window = LivePolicies(clinic, [name], now.date(), stored[-1].start.date())
    if window.unanswered and not window.policies:
        raise NotFoundError(f"Calendar {name} has no policy for then; run `clinicloop nightly`.")
    diary, usual, movers = _Diary(window, now), UsualWindows(clinic, name), []
    visits = Counter(each.appointment_id for each in stored)
    for each in stored:
        diary.add(each)
        # The visits of a series share an id, and their spacing is part of the treatment.
        if visits[each.appointment_id] == 1 and (first := _first_wanted(each, now, usual)):
            movers.append(_Mover(each, first))
    return sorted(_best_first(diary, movers, min_gain), key=lambda offer: -offer.gain)


def _first_wanted(booking: Booking, now: datetime, usual: UsualWindows) -> date | None:
    if booking.wanted_from:
        return booking.wanted_from
    # Where the day of asking is unknown, today is the latest that it can have been.
    asked_on = (booking.requested_at or now).date()
    lead = (booking.start.date() - asked_on).days
    days = usual.first_day(booking.complaint, lead)
    return None if days is None else asked_on + timedelta(days)


def _best_first(diary: "_Diary", movers: list[_Mover], min_gain: float) -> list[Offer]:
    """Makes offers, weighing each again once better ones are taken, so no two want one place."""
    offers, waiting = [], [(-float("inf"), number) for number in range(len(movers))]
    while waiting:
        _, number = heapq.heappop(waiting)
        offer = diary.best_offer(movers[number])
        if offer is None or offer.gain <= 0 or offer.gain < min_gain:
            continue
        if waiting and offer.gain < -waiting[0][0]:
            heapq.heappush(waiting, (-offer.gain, number))
        else:
            diary.take(movers[number].booking, offer.offered)
            offers.append(offer)
    return offers


class _Diary:
    """The bookings as the offers so far would leave them."""

    def __init__(self, window: LivePolicies, now: datetime) -> None:
        self._window, self._now = window, now
        self._policies = {policy.day: policy for policy in window.policies}
        self._booked: defaultdict[date, list[Booking]] = defaultdict(list)
        # A patient may say no, so the place that they would leave is offered to nobody.
        self._leaving: defaultdict[date, list[Booking]] = defaultdict(list)
        self._moved: defaultdict[date, list[Booking]] = defaultdict(list)
        self._places: defaultdict[date, dict[_Asking, _Place | None]] = defaultdict(dict)
        self._worths: defaultdict[date, dict[int, float]] = defaultdict(dict)

    def add(self, booking: Booking) -> None:
        day = booking.start.date()
        self._booked[day].append(booking)
        self._places[day].clear()
        self._worths[day].clear()

    def take(self, booking: Booking, start: datetime) -> None:
        day = booking.start.date()
        self._booked[day] = [each for each in self._booked[day] if each is not booking]
        self._leaving[day].append(booking)
        self._worths[day].clear()
        moved = booking._replace(start=start, channel="advance")
        self._moved[start.date()].append(moved)
        self.add(moved)

    def best_offer(self, mover: _Mover) -> Offer | None:
        booking, complaint = mover.booking, mover.booking.complaint
        if (own := self._policies.get(booking.start.date())) is None:
            return None

        def delay_cost(policy: PublishedDay) -> float:
            visit = policy.visits[policy.complaint_class(complaint)]
            return visit.cost_of_delay((policy.day - mover.wanted_from).days)

        asking = _Asking(complaint, max(mover.wanted_from, self._now.date()))
        places = [
            (place.gain - delay_cost(policy), place)
            for day, policy in self._policies.items()
            if mover.wanted_from <= day <= (booking.wanted_until or day) and day < own.day
            if (place := self._best_place(policy, asking))
        ]
        if not places:
            return None
        gain, place = max(places, key=lambda each: each[0])
        gain = round(gain - (self._worth(own, booking, asking.first) - delay_cost(own)), 2)
        appointment_id, name = booking.appointment_id or "", complaint or ""
        return Offer(appointment_id, name, booking.start, place.start, gain, place.wait_minutes)

    def _worth(self, policy: PublishedDay, booking: Booking, first: date) -> float:
        """What a booking's own slot would gain if it were made now, before the cost of delay."""
        known = self._worths[policy.day]
        if id(booking) not in known:
            others = [each for each in self._booked[policy.day] if each is not booking]
            complaint, delay = policy.complaint_class(booking.complaint), (policy.day - first).days
            asked = Asked(complaint, "advance", self._now, max(delay, 0))
            slots, gains, _ = policy.weigh(asked, policy.load(others))
            gains = gains + policy.visits[complaint].cost_of_delay(delay)
            own = gains[slots == policy.slot_of(booking.start)]
            # One in a break or over the limit is worth no more than the day's worst slot.
            known[id(booking)] = float(own[0] if len(own) else min(gains, default=0.0))
        return known[id(booking)]

    def _best_place(self, policy: PublishedDay, asking: _Asking) -> _Place | None:
        known = self._places[policy.day]
        if asking not in known:
            known[asking] = self._find_place(policy, *asking)
        return known[asking]

    def _find_place(
        self, policy: PublishedDay, complaint: str | None, first: date
    ) -> _Place | None:
        """A free slot with a short wait, which gives no other moved patient a long one."""
        day, hours = policy.day, self._window.open_hours(policy)
        held = self._booked[day] + self._leaving[day]
        slots = DateSlots(policy, Request(complaint, first), self._now, first, held, hours)
        gains = slots.gains + slots.visit.cost_of_delay(slots.asked.delay)
        for place in (-gains).argsort(kind="stable").tolist():
            if gains[place] <= 0:
                break
            if slots.is_free(place) and slots.wait_minutes(place) < LONG_WAIT_MINUTES:
                start = policy.starts[slots.slots[place] - 1]
                if self._spares_the_moved(policy, [*held, Booking(start, complaint)]):
                    return _Place(start, float(gains[place]), slots.wait_minutes(place))
        return None

    def _spares_the_moved(self, policy: PublishedDay, held: list[Booking]) -> bool:
        for moved in self._moved[policy.day]:
            if moved.start >= held[-1].start:
                asked = Asked(policy.complaint_class(moved.complaint), "advance", self._now, 0)
                others = policy.load([each for each in held if each is not moved])
                slots, _, waits = policy.weigh(asked, others)
                wait = waits[slots == policy.slot_of(moved.start)] * policy.layout.tick_minutes
                if not len(wait) or wait[0] >= LONG_WAIT_MINUTES:
                    return False
        return True
