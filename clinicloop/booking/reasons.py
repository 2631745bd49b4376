"""Why a day and a slot are good or bad, in a receptionist's words."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime
from typing import NamedTuple

from clinicloop.booking.answers import Absence
from clinicloop.booking.layout import clock
from clinicloop.booking.requests import Request
from clinicloop.common.dates import MINUTES_PER_DAY
from clinicloop.common.terminal import listed
from clinicloop.settings.clinic import Settings
from clinicloop.settings.hours import Spans

NOTICEABLE_WAIT_MINUTES = 3
LONG_WAIT_MINUTES = 15
_NOTICEABLY_BEHIND_MINUTES = 5
_CLEARLY_BUSIER = 0.05
_MOST_NAMED, _MOST_CALENDARS = 3, 5

OFFER = "Offer the first slot."
SET_ASIDE = "Double booking, in time that was set aside for a long visit."
TOO_LATE = "too long after the day wanted"
OTHER_PROVIDER = "not worth a change of provider"
_NONE_SUITS = "None of the slots left suits this visit; offer another day if it can wait."
_NO_OPEN_DAY = "no day is open in the year after"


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
    loses_by: str | None,
) -> str:
    """Why a slot is good or bad. `loses_by` is the cost without which it would be good."""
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
    if loses_by:
        return f"{place} with {wait}, but {loses_by}."
    if overbooks or wait_minutes >= LONG_WAIT_MINUTES:
        return f"{place} with {wait}; it would crowd the day."
    if overruns:
        return f"{place}, but too short: the visit would run {overruns}."
    return f"{place}, but it would delay others or take time that later requests need."


def group_place(places_left: int) -> str:
    return f"Group session with {places_left} {'place' if places_left == 1 else 'places'} left."


def provider(*, is_usual: bool) -> str:
    return " With the usual provider." if is_usual else " Not the usual provider."


def series(visits: int, last: date, doubled: int) -> str:
    are = "is a double booking" if doubled == 1 else "are double bookings"
    crowded = f"; {doubled} of the repeats {are}" if doubled else ""
    return f" All {visits} visits can have this time, the last on {last}{crowded}."


def starts_in(minutes: float) -> str:
    return f" It starts in {minutes:.0f} min." if minutes >= NOTICEABLE_WAIT_MINUTES else ""


def beyond_limit(limit_minutes: int) -> str:
    return f" Beyond the {limit_minutes} min limit for walk-ins."


def beyond_limit_note(limit_minutes: int, next_start: int) -> str:
    return (
        f"No slot suits within the {limit_minutes} min limit for walk-ins. The next today is at "
        f"{clock(next_start)}; offer it if the patient can wait or come back."
    )


def nothing_to_offer(any_left: bool, any_free: bool, in_time: bool, request: Request) -> str:
    if any_left:
        return _NONE_SUITS
    if any_free and (request.hours or request.between):
        return "No slot is free within those hours."
    if in_time and request.minutes:
        return f"No session has {request.minutes:g} min left for this request; try other days."
    if in_time:
        return "No slot is free for this request; try other days."
    return "The last slot has already begun; try a later day."


def rules_note(broken: Sequence[tuple[str, str]], any_left: bool) -> tuple[str, str]:
    """The rules in the way, each a reason and a key: for a clerk, and as the settings have them."""
    why = ", or ".join(dict.fromkeys(reason for reason, _ in broken[:_MOST_NAMED]))
    keys = dict.fromkeys(key for _, key in broken[:_MOST_NAMED] if "." in key)
    settings = f" See {' and '.join(keys)} in clinic.toml." if keys else ""
    if any_left:
        return f"{_NONE_SUITS} The better slots cannot be given: {why}.", settings
    return f"No slot can be given: {why}. Try other days.", settings


def blocked_note(blocks: Sequence[tuple[str, date, Spans]], settings: Settings) -> str:
    """Each calendar and date, with the blocked time that covers the hours asked for."""
    sentences = [
        f"{_subject([name], settings)} is away on {_day(day)} {listed([*map(_span, spans)])}."
        for name, day, spans in blocks[:_MOST_NAMED]
    ]
    return f"That time is blocked. {' '.join(sentences)} Try other hours or days."


def _span(span: tuple[int, int]) -> str:
    first, end = span
    if end >= MINUTES_PER_DAY:
        return f"from {clock(first)} on"
    return f"from {clock(first)} to {clock(end)}" if first else f"until {clock(end)}"


def series_note(obstacles: Sequence[date]) -> str:
    days = ", ".join(map(str, sorted(set(obstacles))[:_MOST_NAMED]))
    return (
        f"No time is open for every visit of the series: a repeat has no slot on {days}. "
        "Try other days, or book it in parts."
    )


def barred_note(calendars: Sequence[str], complaint: str | None, settings: Settings) -> str:
    do = "do" if calendars[1:] else "does"
    allowed = _names(settings.calendars_for(complaint), settings)
    return f"{_subject(calendars, settings)} {do} not see this visit type; it is for {allowed}."


def absence_note(absences: Sequence[Absence], settings: Settings) -> str:
    """Who is closed or away and until when, the soonest back first, and who else is in."""
    alike: dict[Absence, list[str]] = {}
    for each in sorted(absences, key=lambda each: each.next_open or date.max):
        alike.setdefault(replace(each, calendar=""), []).append(each.calendar)
    sentences = []
    for each, names in list(alike.items())[:_MOST_NAMED]:
        state = f"{'are' if names[1:] else 'is'} {'away' if each.is_blocked else 'closed'}"
        days = f"from {_day(each.first)} to {_day(each.last)}"
        days = f"on {_day(each.first)}" if each.first == each.last else days
        back = f"the next open day is {_day(each.next_open)}" if each.next_open else _NO_OPEN_DAY
        sentences.append(f"{_subject(names, settings)} {state} {days}; {back}.")
    if others := absences[0].others_in:
        sentences.append(f"{_subject(others, settings)} {'are' if others[1:] else 'is'} in.")
    return " ".join(sentences)


def _day(day: date) -> str:
    return f"{day:%A} {day}"


def _names(calendars: Sequence[str], settings: Settings) -> str:
    names = [settings.display_name(name) for name in calendars]
    if len(names) > _MOST_CALENDARS:
        names[_MOST_CALENDARS - 1 :] = [f"{len(names) - _MOST_CALENDARS + 1} others"]
    return listed(names)


def _subject(calendars: Sequence[str], settings: Settings) -> str:
    """Calendars at the start of a sentence. A bare name is said to be a calendar's."""
    names = _names(calendars, settings)
    if settings.calendars[calendars[0]].display_name:
        return names
    return f"Calendars {names}" if calendars[1:] else f"Calendar {names}"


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
