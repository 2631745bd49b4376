"""Why a day and a slot are good or bad, in a receptionist's words."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

NOTICEABLE_WAIT_MINUTES = 3
LONG_WAIT_MINUTES = 15
_CLEARLY_BUSIER = 0.05


class EarlierDays(NamedTuple):
    """The best of the window's days before the one in question."""

    has_room: bool
    is_better: bool
    booked_share: float
    narrowed: bool  # to the hours when the patient can come


def day_reason(
    delay: int, target_days: int, booked_share: float, earlier: EarlierDays | None
) -> str:
    booked = f"{booked_share:.0%} booked"
    if earlier is None:
        return f"First {'open day' if delay else 'day wanted'}, {booked}."
    when = f"{delay} {'day' if delay == 1 else 'days'} later"
    when += f" but within the target, {booked}" if delay <= target_days else f", {booked}"
    if earlier.is_better:
        return f"{when}; an earlier day is better if the patient can make it."
    if not earlier.has_room:
        hours = " at those hours" if earlier.narrowed else ""
        return f"{when}; earlier days have no room for it{hours}."
    if earlier.booked_share > booked_share + _CLEARLY_BUSIER:
        return f"{when}; earlier days are busier."
    return f"{when}; earlier days' free slots are kept for requests still to come."


def slot_reason(gain: float, wait_minutes: float, *, overbooks: bool, always_accept: bool) -> str:
    place = "Double booking" if overbooks else "Free slot"
    wait = "little or no wait"
    if wait_minutes >= NOTICEABLE_WAIT_MINUTES:
        wait = f"about {wait_minutes:.0f} min of waiting"
    if gain > 0:
        room = "; short visits and no-shows should make room" if overbooks else ""
        return f"{place} with {wait}{room}."
    if always_accept:
        return f"{place} with {wait}; offered because this complaint is always accepted."
    if overbooks or wait_minutes >= LONG_WAIT_MINUTES:
        return f"{place} with {wait}; it would crowd the day."
    return f"{place}, but it would delay others or take time that later requests need."


def note(book: bool, any_acceptable: bool, any_free: bool, in_time: bool) -> str:
    if book:
        return "Offer the first slot."
    if any_acceptable:
        return (
            "Each slot left would crowd its day or take time that later requests need; "
            "offer another day if the visit can wait."
        )
    if any_free:
        return "No slot is free within those hours."
    return (
        "No slot is free for this request; try other days."
        if in_time
        else "The last slot has already begun; try a later day."
    )


def stand_in_note(days: Sequence[date], through: date) -> str:
    return (
        f"There is no policy yet for {_days(days)}, so a like day's stands in, from data through "
        f"{through}. Closures, hours and bookings are each date's own."
    )


def unanswered_note(days: Sequence[date]) -> str:
    return f"No policy fits {_days(days)}, so no slot is offered then."


def _days(days: Sequence[date]) -> str:
    count = len(set(days))
    return str(days[0]) if count == 1 else f"{count} open days from {min(days)} to {max(days)}"
