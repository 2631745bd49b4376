"""Why a day and a slot are good or bad, in a receptionist's words."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import NamedTuple

NOTICEABLE_WAIT_MINUTES = 3
LONG_WAIT_MINUTES = 15
_NOTICEABLY_BEHIND_MINUTES = 5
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
    if not delay:
        return f"First day wanted, {booked}."
    when = f"{delay} {'day' if delay == 1 else 'days'} later"
    when += f" but within the target, {booked}" if delay <= target_days else f", {booked}"
    if earlier is None:
        return f"{when}."
    if earlier.is_better:
        return f"{when}; an earlier day is better if the patient can make it."
    if not earlier.has_room:
        hours = " at those hours" if earlier.narrowed else ""
        return f"{when}; earlier days have no room for it{hours}."
    if earlier.booked_share > booked_share + _CLEARLY_BUSIER:
        return f"{when}; earlier days are busier."
    return f"{when}; earlier days' free slots are kept for requests still to come."


def first_open_day(booked_share: float) -> str:
    return f"First open day, {booked_share:.0%} booked."


def slot_reason(
    gain: float,
    wait_minutes: float,
    *,
    overbooks: bool,
    always_accept: bool,
    overruns: str | None,
    too_late: bool,
) -> str:
    """Why a slot is good or bad. One that is `too_late` loses only by the cost of the delay."""
    place = "Double booking" if overbooks else "Free slot"
    wait = "little or no wait"
    if wait_minutes >= NOTICEABLE_WAIT_MINUTES:
        wait = f"about {wait_minutes:.0f} min of waiting"
    if gain > 0:
        if overbooks:
            return f"{place} with {wait}; short visits and no-shows should make room."
        return f"{place} with {wait}{f'; the visit may run {overruns}' if overruns else ''}."
    if always_accept:
        return f"{place} with {wait}; offered because this visit type is always accepted."
    if too_late:
        return f"{place} with {wait}, but too long after the day wanted."
    if overbooks or wait_minutes >= LONG_WAIT_MINUTES:
        return f"{place} with {wait}; it would crowd the day."
    if overruns:
        return f"{place}, but too short: the visit would run {overruns}."
    return f"{place}, but it would delay others or take time that later requests need."


def note(book: bool, any_acceptable: bool, any_free: bool, in_time: bool) -> str:
    if book:
        return "Offer the first slot."
    if any_acceptable:
        return "None of the slots left suits this visit; offer another day if it can wait."
    if any_free:
        return "No slot is free within those hours."
    return (
        "No slot is free for this request; try other days."
        if in_time
        else "The last slot has already begun; try a later day."
    )


def likely_start(seen_at: datetime, here_since: datetime | None) -> str:
    """When the patient is likely to be seen. One who is already here waits from now."""
    if here_since is None:
        return f" Likely to be seen at about {seen_at:%H:%M}."
    minutes = round((seen_at.timestamp() - here_since.timestamp()) / 60)
    if minutes < NOTICEABLE_WAIT_MINUTES:
        return " Likely to be seen at once."
    return f" Likely to be seen at about {seen_at:%H:%M}, in {minutes} min."


def today_note(behind_minutes: int | None, trouble: str | None, calendar: str | None) -> str:
    """How today is running. `calendar` is its name for people, given where there are several."""
    if behind_minutes is None:
        whose = f"Today's advice for {calendar}" if calendar else "Today's advice"
        return f" {whose} rests on the bookings alone. {trouble or ''}".rstrip()
    who = calendar[0].upper() + calendar[1:] if calendar else "The day"
    if behind_minutes < _NOTICEABLY_BEHIND_MINUTES:
        return f" {who} is running on time."
    return f" {who} is running about {behind_minutes} min behind."


def stand_in_note(days: Sequence[date], through: date) -> str:
    return (
        f"There is no booking plan yet for {_days(days)}, so a similar day's stands in, "
        f"from data through {through}. Closures, hours and bookings are each date's own."
    )


def unanswered_note(days: Sequence[date]) -> str:
    return f"No booking plan fits {_days(days)}, so no slot is offered then."


def _days(days: Sequence[date]) -> str:
    count = len(set(days))
    return str(days[0]) if count == 1 else f"{count} open days from {min(days)} to {max(days)}"
