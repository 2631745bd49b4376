"""Whether one past booking went where the advice would have put it.

The records do not say which days and hours a patient could make, except for the half-day that they
took. So a booking agrees with the advice if it has the slot that comes first in that half-day.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime, time
from typing import NamedTuple

import numpy as np

from clinicloop.booking.blocks import BlockedByDate
from clinicloop.booking.bookings import Booking
from clinicloop.booking.date_slots import DateSlots
from clinicloop.booking.diaries import Diaries
from clinicloop.booking.published import PublishedDay
from clinicloop.booking.requests import Request, RequestClass
from clinicloop.settings.clinic import Settings

_NOON = time(12)
_SAME_GAIN = 0.01


class Case(NamedTuple):
    """A booking, with its date's policy and other bookings as they were when it was made."""

    booking: Booking
    policy: PublishedDay
    standing: Mapping[str, Sequence[Booking]]
    """By calendar."""
    settings: Settings
    blocked: BlockedByDate

    @property
    def start(self) -> int:
        return self.policy.minute_of_day(self.booking.start)

    def slots(self, standing: Mapping[str, Sequence[Booking]], at: datetime | None) -> DateSlots:
        """Those of the booking's half-day that its patient could be given at some time."""
        booking, policy = self.booking, self.policy
        half = (time(), _NOON) if booking.start.time() < _NOON else (_NOON, time())
        request = Request(booking.complaint, policy.day, hours=[half])
        request = request._replace(minutes=booking.booked_minutes)
        diaries = Diaries(self.settings, standing, self.blocked)
        shared = diaries.shared(policy, booking.complaint)
        return DateSlots(diaries.load(policy), request, at, policy.day, shared)


def _best(starts: Sequence[int], gains: Sequence[float]) -> list[int]:
    """A day's price is the same for all its slots, so gains without it give the same order."""
    least = max(max(gains, default=0) - _SAME_GAIN, 0)
    return [start for start, gain in zip(starts, gains, strict=True) if gain >= least]


def _live(case: Case, now: DateSlots) -> list[int]:
    return _best(now.starts.tolist(), now.gains.tolist())


def _openings(case: Case, now: DateSlots) -> list[int]:
    """The best of that morning's list that no booking had since closed."""
    asked = case.booking.requested_at
    assert asked is not None
    morning = datetime.combine(asked.date(), time(), asked.tzinfo)
    earlier = {
        name: [each for each in own if not each.requested_at or each.requested_at < morning]
        for name, own in case.standing.items()
    }
    listed = case.slots(earlier, morning)
    known = {id(each) for each in earlier.get(case.policy.calendar, ())}
    for visit in now.load.visits:
        if id(visit.booking) not in known:
            first, end = visit.placement.start, visit.placement.start + visit.placement.minutes
            listed.keep((listed.starts + listed.minutes <= first) | (end <= listed.starts))
    listed.keep(np.isin(listed.starts, list(now.starts)))
    return _best(listed.starts.tolist(), listed.gains.tolist())


def _template(case: Case, now: DateSlots) -> list[int]:
    """The earliest slot that lists the visit type and has a place for it."""
    policy = case.policy
    name = RequestClass(now.asked.channel, now.asked.complaint).name
    taken = [policy.slot_at[each.placement.start] for each in now.load.visits]
    places = {each.slot: each.places_for(name) for each in policy.policy.template.slots}
    slots = zip(now.slots.tolist(), now.starts.tolist(), strict=True)
    return [start for slot, start in slots if places.get(slot, 0) > taken.count(slot)][:1]


WAYS: dict[str, Callable[[Case, DateSlots], list[int]]] = {
    "live": _live,
    "openings": _openings,
    "template": _template,
}
"""Each way of giving the advice, and the starts that it would have offered first."""


def agreeing_ways(case: Case) -> Iterator[str]:
    now = case.slots(case.standing, case.booking.requested_at)
    return (name for name, first_offers in WAYS.items() if case.start in first_offers(case, now))
