"""Shifts and notes in a manager's words."""

from collections.abc import Iterator, Sequence
from datetime import date

from estimation.defaults import Defaults
from estimation.history import MOST_COMPLAINTS, History
from estimation.results import (
    OTHER,
    WEEKDAYS,
    CalendarEstimate,
    Shift,
    ShiftKind,
)
from estimation.shifts import Cut

_WEEKDAY_NAMES = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_THIN_APPOINTMENTS = 20
_STALE_DAYS = 14
_NOTABLE_OVERDISPERSION = 1.5
_NOTABLE_UNKNOWN_SHARE = 0.2


def describe_shifts(
    kind: ShiftKind, cuts: Sequence[Cut], subjects: Sequence[str], history: History
) -> list[Shift]:
    shifts = []
    for cut in cuts:
        subject = None if cut.group is None else subjects[cut.group]
        since = history.date_of(cut.day)
        # A cut for all groups gives the mean of one; demand is told for all channels together.
        scale = len(subjects) if kind == "demand" and subject is None else 1
        before, after = round(cut.before * scale, 6), round(cut.after * scale, 6)
        message = _message(kind, subject, before, after, since)
        shifts.append(
            Shift(
                kind=kind, subject=subject, since=since, before=before, after=after, message=message
            )
        )
    return shifts


def _message(kind: ShiftKind, subject: str | None, before: float, after: float, since: date) -> str:
    whose = "" if subject is None else f" for {subject}"
    if kind == "no_show":
        what, figures = f"No-shows{whose}", f"{before:.1%} to {after:.1%}"
    elif kind == "length":
        what, figures = f"The mean visit length{whose}", f"{before:.1f} to {after:.1f} minutes"
    elif kind == "revenue":
        what, figures = f"Revenue per visit{whose}", f"{before:.2f} to {after:.2f}"
    elif kind == "share":
        what, figures = f"The share of requests{whose}", f"{before:.1%} to {after:.1%}"
    else:
        what, figures = _requests_of(subject), f"{before:.1f} to {after:.1f} a day"
    return f"{what} {'rose' if after > before else 'fell'} from {figures} around {since}."


def _requests_of(subject: str | None) -> str:
    if subject is None:
        return "Requests"
    if subject in WEEKDAYS:
        return f"Requests for {_WEEKDAY_NAMES[WEEKDAYS.index(subject)]}s"
    return f"{subject.replace('_', '-').capitalize()} requests"


def write_notes(estimate: CalendarEstimate, defaults: Defaults, on_closed_days: int) -> list[str]:
    """Return what a reader should know before trusting the estimate."""
    if not estimate.window.appointments:
        return [f"There are no appointments up to {estimate.through}, so every figure is assumed."]
    return [
        *_assumptions(estimate, defaults),
        *_gaps(estimate, on_closed_days),
        *_oddities(estimate),
    ]


def _assumptions(estimate: CalendarEstimate, defaults: Defaults) -> Iterator[str]:
    listed = {n: each for n, each in estimate.complaints.items() if n != OTHER or each.appointments}
    guessed = ", ".join(name for name, each in listed.items() if each.windows_assumed)
    untimed = ", ".join(name for name, each in listed.items() if "lengths" in each.assumed)
    # Where lengths differ, no one figure is that of the visits.
    lengths = {round(each.mean_minutes) for each in listed.values()}
    length = "take as long as they are booked for, or as the settings say"
    if len(lengths) == 1:
        length = f"average {min(lengths)} minutes"
    guess = "are guessed from how far ahead they were booked"
    if "days_ahead" in estimate.assumed:
        guess = f"are assumed to be the {defaults.within_days} after an advance request"
    sentences = {
        "no_show": "No appointment is marked as missed, so no-shows are assumed to be "
        f"{defaults.no_show:.0%}.",
        "lengths": f"No visit's length is known, so visits are assumed to {length}.",
        "demand": "No appointment is on a day when the settings have the calendar open, so "
        "demand is assumed. Check its hours.",
        "channels": "Most records do not say how or when the patient asked, and are assumed "
        "to be booked in advance.",
        "request_times": "Same-day requests have no request times: walk-ins are assumed to come "
        "when their visits start, and call-ins evenly through the day.",
        "days_ahead": "Advance requests have no request times, and are assumed to come evenly "
        f"from 1 to {defaults.days_ahead} days ahead.",
        "windows": f"The days that patients want {guess}, for: {guessed}. "
        "A visit type's `not_before_days` and `within_days` can state them.",
        "no_show_by_days": "No outcome of an advance booking has a request time, so no-shows "
        "are assumed to rise with the days ahead as in English general practice.",
        "cancel_dates": "Most cancellations have no date, so when they come is inferred from "
        "how many there are.",
    }
    yield from (sentences[assumption] for assumption in estimate.assumed)
    if "lengths" not in estimate.assumed and untimed:
        yield f"Not yet timed, so as long as they are booked for or the settings say: {untimed}."


def _gaps(estimate: CalendarEstimate, on_closed_days: int) -> Iterator[str]:
    window = estimate.window
    if window.appointments < _THIN_APPOINTMENTS:
        yield f"The estimates rest on only {_count(window.appointments, 'appointment')}."
    if window.last_day and (estimate.through - window.last_day).days > _STALE_DAYS:
        yield f"The latest appointment is from {window.last_day}; the estimates are as of then."
    if window.missing_days:
        yield (
            f"Left out as missing, not counted as zero demand: "
            f"{_count(window.missing_days, 'open day')} with no records."
        )
    if on_closed_days:
        yield (
            f"Left out of demand: {_count(on_closed_days, 'appointment')} on days when the "
            "calendar was closed or its feed was down."
        )
    unknown = window.outcomes["unknown"] / window.appointments
    if unknown > _NOTABLE_UNKNOWN_SHARE:
        yield f"{unknown:.0%} of appointments have no outcome; they are not counted as no-shows."
    if window.implausible_lengths:
        yield (
            f"Left out as implausible, as from a forgotten badge: "
            f"{_count(window.implausible_lengths, 'visit length')}."
        )
    if window.implausible_revenues:
        yield (
            "Left out as mistyped, being far above all others of the visit type: "
            f"the revenue of {_count(window.implausible_revenues, 'visit')}."
        )
    if window.censored_lengths > window.measured_lengths:
        yield "Most visits' ends were not seen, so lengths lean on the shape assumed for the tail."


def _oddities(estimate: CalendarEstimate) -> Iterator[str]:
    window = estimate.window
    missed, kept = window.outcomes["noshow"], window.outcomes["fulfilled"]
    if missed and not kept:
        yield "Every appointment with an outcome is a no-show. Check that visits are recorded."
    if kept >= _THIN_APPOINTMENTS and not missed:
        yield "No appointment is marked as a no-show. Check that no-shows are recorded."
    named = {name: found for name, found in estimate.complaints.items() if name != OTHER}
    if window.distinct_complaints > MOST_COMPLAINTS and estimate.complaints[OTHER].appointments:
        yield (
            f"There are {window.distinct_complaints:,} different visit types. {len(named)} are "
            f'estimated by name and the rest together as "{OTHER}"; aliases can merge spellings.'
        )
    thin = [name for name, found in named.items() if found.appointments < _THIN_APPOINTMENTS]
    if thin and window.appointments >= _THIN_APPOINTMENTS:
        yield f"New or rare, so borrowing from the other visit types: {', '.join(thin)}."
    if estimate.demand.overdispersion > _NOTABLE_OVERDISPERSION:
        yield (
            f"Requests vary from day to day {estimate.demand.overdispersion:.1f} times as much "
            "as chance alone would give: there are busy and quiet days."
        )


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
