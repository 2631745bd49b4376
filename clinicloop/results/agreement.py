"""Whether one past booking went where the advice would have put it.

The records do not say which days and hours a patient could make, except for the half-day that they
took. So a booking agrees with the advice if it has the slot that comes first in that half-day.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date, datetime, time
from typing import NamedTuple

from clinicloop.booking.blocks import BlockedByDate
from clinicloop.booking.bookings import Booking
from clinicloop.booking.date_slots import DateSlots
from clinicloop.booking.diaries import Diaries
from clinicloop.booking.openings import Order, list_openings
from clinicloop.booking.published import PublishedDay
from clinicloop.booking.requests import Request, RequestClass
from clinicloop.booking.window import CalendarPolicies, CurrentRules, WindowPolicies
from clinicloop.common.complaints import complaint_name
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

    @property
    def asked(self) -> datetime:
        assert self.booking.requested_at is not None
        return self.booking.requested_at

    def slots(self) -> DateSlots:
        """The slots of the booking's half-day that its patient could be given."""
        booking, policy = self.booking, self.policy
        half = (time(), _NOON) if booking.start.time() < _NOON else (_NOON, time())
        request = Request(booking.complaint, policy.day, hours=[half])
        request = request._replace(minutes=booking.booked_minutes)
        diaries = Diaries(self.settings, self.standing, self.blocked)
        shared = diaries.shared(policy, booking.complaint)
        return DateSlots(diaries.load(policy), request, self.asked, policy.day, shared)

    def listed(
        self, standing: Mapping[str, Sequence[Booking]], at: datetime, order: Order
    ) -> list[int]:
        """The starts of the date's openings for the visit type. Other dates are left out."""
        policy, settings = self.policy, self.settings
        own = CalendarPolicies(policy.calendar, [policy], list, None)
        rules = CurrentRules(settings, self.blocked)
        window = WindowPolicies([own], policy.day, policy.day, date.min, rules)
        name = complaint_name(self.booking.complaint, settings.complaint_spellings)
        found = list_openings(window, standing, [name], at, order)
        return [policy.minute_of_day(each["start"]) for each in found]


def _live(case: Case, now: DateSlots) -> list[int]:
    """The starts that live advice puts first. A day's price cannot change their order."""
    starts: list[int] = now.starts[now.gains >= max(now.best_gain - _SAME_GAIN, 0)].tolist()
    return starts


def _openings(case: Case, now: DateSlots) -> list[int]:
    """The best start on that morning's list of openings that no booking had since closed."""
    morning = datetime.combine(case.asked.date(), time(), case.asked.tzinfo)

    def is_earlier(booking: Booking) -> bool:
        return not booking.requested_at or booking.requested_at < morning

    earlier = {name: list(filter(is_earlier, own)) for name, own in case.standing.items()}
    since = [each.placement for each in now.load.visits if not is_earlier(each.booking)]
    return [
        start
        for start in case.listed(earlier, morning, "best")
        if start in now.starts
        and not any(-now.minutes < start - each.start < each.minutes for each in since)
    ][:1]


def _slots(case: Case, now: DateSlots) -> list[int]:
    """The earliest start that the list of Slots shows."""
    shown = case.listed(case.standing, case.asked, "time")
    return [start for start in shown if start in now.starts][:1]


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
    "slots": _slots,
    "template": _template,
}
"""Each way of giving the advice, and the starts that it would have offered first."""


def agreeing_ways(case: Case) -> Iterator[str]:
    now = case.slots()
    return (name for name, first_offers in WAYS.items() if case.start in first_offers(case, now))
