"""Booked patients who could be offered an earlier day. Nothing is moved."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date, datetime, timedelta
from functools import cache
from typing import Any, NamedTuple

from clinicloop.advice.moves import Mover, Moves
from clinicloop.advice.recommending import LivePolicies
from clinicloop.advice.usual_windows import UsualWindows
from clinicloop.booking.bookings import Booking
from clinicloop.clinic import Clinic
from clinicloop.common.errors import NotFoundError
from clinicloop.settings.clinic import Settings
from clinicloop.visits.bookings import bookings_by_calendar, held_by_calendar

FARTHEST_DAYS = 400
_CALL_WORTH = 0.05  # of a visit's revenue
# Weighing the slot that a patient would leave is the slow part, so it orders only the first few.
_CLOSELY_ORDERED = 200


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


def earlier_offers(
    clinic: Clinic, calendar: str | None, at: datetime | None = None, min_gain: float | None = None
) -> list[Offer]:
    """Offers of an earlier day, best gain first.

    Any or all of them can be taken, together with those of other calendars at the same time. For
    that, the visits that need a resource or a second provider are placed first, for all calendars
    at once, and so in the same way whichever calendar is asked.
    """
    settings, zone = clinic.settings, clinic.settings.zone
    name, at = settings.calendar_name(calendar), at or datetime.now(zone)
    now = at.astimezone(zone) if at.tzinfo else at.replace(tzinfo=zone)
    if min_gain is None:
        min_gain = _CALL_WORTH * settings.money.revenue_per_visit
    first, last = now.date(), now.date() + timedelta(FARTHEST_DAYS)
    needs = cache(lambda complaint: bool(settings.complaint(complaint).needs))

    def is_shared(booking: Booking) -> bool:
        return bool(booking.other_calendars) or needs(booking.complaint)

    held = held_by_calendar(clinic, first, last)
    stored = bookings_by_calendar(clinic, [name], first, last)
    if all(each.is_block for each in stored[name]):
        return []
    if any(map(is_shared, _movable(stored[name], settings))):
        stored = bookings_by_calendar(clinic, settings.calendars, first, last)
    last = max(each.start for own in stored.values() for each in own if not each.is_block).date()
    window = LivePolicies(clinic, list(stored), first, last)
    if window.any_policy(name) is None and settings.open_days(name, first, last):
        raise NotFoundError(f"Calendar {name} has no policy for then; run `clinicloop nightly`.")
    movers = [each for owner, own in stored.items() for each in _movers(clinic, owner, own, now)]
    shared = [each for each in movers if is_shared(each.booking)]
    alone = [each for each in movers if each.calendar == name and not is_shared(each.booking)]
    counted = {owner: own + held.get(owner, []) for owner, own in stored.items()}
    moves, offers = Moves(window, counted, now), []
    for turn in (shared, alone):
        for mover in _best_first(moves, turn):
            if (move := moves.make(mover, min_gain)) and mover.calendar == name:
                booking = mover.booking
                known_as, complaint = booking.appointment_id or "", booking.complaint or ""
                offers.append(Offer(known_as, complaint, booking.start, *move))
    return sorted(offers, key=lambda offer: -offer.gain)


def _movable(bookings: Sequence[Booking], settings: Settings) -> Iterator[Booking]:
    """The spacing of a series is part of the treatment, and a group meets when it meets."""
    visits, stated = Counter(each.appointment_id for each in bookings), cache(settings.complaint)
    for each in bookings:
        is_single = not (each.is_block or each.series_id) and visits[each.appointment_id] == 1
        if is_single and (own := stated(each.complaint)).movable and own.group_size == 1:
            yield each


def _movers(
    clinic: Clinic, calendar: str, bookings: Sequence[Booking], now: datetime
) -> Iterator[Mover]:
    """The calendar's own patients who wanted an earlier day than they have."""
    usual_first_day = cache(UsualWindows(clinic, calendar).first_day)
    for each in _movable(bookings, clinic.settings):
        first: date | None = each.wanted_from
        if first is None:
            # Where the day of asking is unknown, today is the latest that it can have been.
            asked_on = (each.requested_at or now).date()
            days = usual_first_day(each.complaint, (each.start.date() - asked_on).days)
            first = None if days is None else asked_on + timedelta(days)
        if first and each.calendar == calendar and max(first, now.date()) < each.start.date():
            yield Mover(calendar, each, first)


def _best_first(moves: Moves, movers: Sequence[Mover]) -> list[Mover]:
    """Those who may have an earlier slot, in the order in which they get to choose."""
    savings = [
        (saved, each) for each in movers if (saved := moves.most_delay_saved(each)) is not None
    ]
    ordered = [each for _, each in sorted(savings, key=lambda pair: -pair[0])]
    closely = sorted(ordered[:_CLOSELY_ORDERED], key=lambda each: -moves.gain(each))
    return closely + ordered[_CLOSELY_ORDERED:]
