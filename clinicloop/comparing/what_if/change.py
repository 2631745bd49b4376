"""A change to a calendar, read from what a person typed."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

from pydantic import ValidationError

from clinicloop.booking.layout import span_text
from clinicloop.common.errors import ClinicError
from clinicloop.common.terminal import counted
from clinicloop.comparing.what_if.hours import read_hours
from clinicloop.settings.calendars import MOST_PROVIDERS, CalendarSettings
from clinicloop.settings.hours import WEEKDAYS, Weekday
from clinicloop.settings.policy import MoneySettings

if TYPE_CHECKING:
    from solver.diary import Diary

_NAMES = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
DAY_NAMES = dict(zip(WEEKDAYS, _NAMES, strict=True))
DEMAND_RANGE, NO_SHOW_RANGE = (-90, 300), (-100, 300)  # percent
MOST_HOURLY_COST = 10**9
_MOST_NO_SHOW = 0.95
_CLOSED = ("", "closed")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)", re.ASCII)


@dataclass(frozen=True)
class Change:
    """What a what-if question changes: the calendar's settings, its demand and its no-shows."""

    before: CalendarSettings
    after: CalendarSettings
    demand: float = 1.0
    no_shows: float = 1.0
    """Factors on the number of requests, and on every chance of a no-show."""
    hourly_cost: float | None = None
    """The cost of one provider's hour. Without it, hours cost and save nothing."""
    double_booking: bool = True
    """False forbids it. True leaves it as it is."""

    @property
    def restaffs(self) -> bool:
        """Whether the hours or the number of providers change."""
        return self.after.providers != self.before.providers or any(
            self.after.sessions(day) != self.before.sessions(day) for day in WEEKDAYS
        )

    def for_partner(self) -> Self:
        """What reaches the other calendars of a group: only demand and no-shows."""
        return replace(self, after=self.before, double_booking=True)

    def with_no_shows(self, diary: "Diary") -> "Diary":
        patients = {
            name: replace(
                each,
                no_show=tuple(min(p * self.no_shows, max(p, _MOST_NO_SHOW)) for p in each.no_show),
            )
            for name, each in diary.patients.items()
        }
        return replace(diary, patients=patients)

    @property
    def added_hours(self) -> float:
        """The providers' hours that the change adds to a week."""
        return (staffed_minutes(self.after) - staffed_minutes(self.before)) / 60

    def in_words(self) -> list[str]:
        """A phrase for each thing that changes."""
        before, after, words = self.before, self.after, []
        if after.providers != before.providers:
            words.append(f"{counted(after.providers, 'provider')} instead of {before.providers}")
        days_by_hours: dict[str, list[str]] = {}
        for day, name in DAY_NAMES.items():
            if after.sessions(day) != before.sessions(day):
                days_by_hours.setdefault(hours_text(after, day), []).append(name)
        for hours, days in days_by_hours.items():
            words.append(f"{f'open {hours}' if hours else 'closed'} on {', '.join(days)}")
        for factor, noun in ((self.demand, "requests"), (self.no_shows, "no-shows")):
            if factor != 1:
                words.append(
                    f"{100 * abs(factor - 1):.4g}% {'more' if factor > 1 else 'fewer'} {noun}"
                )
        if not self.double_booking:
            words.append("no double booking")
        return words

    def cost_note(self, money: MoneySettings) -> str | None:
        if not self.added_hours:
            return None
        is_more = self.added_hours > 0
        hours = (
            f"{abs(self.added_hours):.4g} {'more' if is_more else 'fewer'} provider hours a week"
        )
        what = "cost" if is_more else "saving"
        if self.hourly_cost is None:
            return f"The score does not count the {what} of {hours}."
        total = money.amount(abs(self.added_hours) * self.hourly_cost)
        return f"The {what} of {hours} is {total}. The score counts it, and revenue does not."


def no_slot_for(complaint: str, under: str) -> ClinicError:
    return ClinicError(
        f"This change leaves no slot for \u201c{complaint}\u201d visits, under {under}. Keep some "
        "hours in which they may be booked."
    )


def staffed_minutes(calendar: CalendarSettings) -> int:
    spans = (span for day in WEEKDAYS for span in calendar.sessions(day))
    return calendar.providers * sum(closes - opens for opens, closes in spans)


def hours_text(calendar: CalendarSettings, day: Weekday) -> str:
    return ", ".join(map(span_text, calendar.sessions(day)))


def read_change(
    calendar: CalendarSettings,
    *,
    providers: str = "",
    hours: Iterable[str] = (),
    demand: str = "",
    no_shows: str = "",
    double_booking: bool = True,
    hourly_cost: str = "",
) -> Change:
    """What is blank stays as it is. An item of `hours` is like "mon-fri=08:00-12:00"."""
    staff = _providers(providers, calendar.providers)
    limit = calendar.booking_limit and math.ceil(
        calendar.booking_limit * staff / calendar.providers
    )
    if not double_booking:
        limit = min(limit or staff, staff)
    week = _checked_hours(
        calendar, calendar.hours | dict(pair for text in hours for pair in _hours(text))
    )
    more_requests = _number(demand, "The change in demand", *DEMAND_RANGE, "%") or 0
    more_no_shows = _number(no_shows, "The change in no-shows", *NO_SHOW_RANGE, "%") or 0
    return Change(
        calendar,
        calendar.model_copy(update={"providers": staff, "booking_limit": limit, "hours": week}),
        1 + more_requests / 100,
        1 + more_no_shows / 100,
        _number(hourly_cost, "The cost of a provider's hour", 0, MOST_HOURLY_COST),
        double_booking,
    )


def _number(text: str, what: str, least: float, most: float, unit: str = "") -> float | None:
    if not (text := text.strip()):
        return None
    plain = text.replace("\N{MINUS SIGN}", "-").removesuffix(unit).rstrip()
    if not (_NUMBER.fullmatch(plain) and least <= float(plain) <= most):
        raise ClinicError(
            f"{what} must be a number from {least:,}{unit} to {most:,}{unit}, not {text[:40]!r}."
        )
    return float(plain)


def _providers(text: str, now: int) -> int:
    """The number of providers that was typed. With a sign, it is so many more or fewer."""
    if not (text := text.strip().replace("\N{MINUS SIGN}", "-")):
        return now
    if not re.fullmatch(r"[+-]?\d{1,9}", text, re.ASCII):
        raise ClinicError(f"Providers must be a whole number, such as 2 or +1, not {text[:40]!r}.")
    count = int(text) + (now if text[0] in "+-" else 0)
    if not 1 <= count <= MOST_PROVIDERS:
        raise ClinicError(
            f"A calendar has 1 to {MOST_PROVIDERS} providers; this would give it {count:,}."
        )
    return count


def _hours(text: str) -> list[tuple[Weekday, tuple[str, ...]]]:
    days, has_hours, spans = text.lower().partition("=")
    if not has_hours:
        raise ClinicError(
            f"The hours {text[:40]!r} do not say which days; write them as sat=08:00-12:00, "
            "mon-fri=08:00-12:00,13:00-18:00 or fri=closed."
        )
    named = [day for part in days.split(",") for day in _weekdays(part)]
    try:
        sessions = () if spans.strip() in _CLOSED else read_hours(spans)
    except ValueError as error:
        raise ClinicError(f"{DAY_NAMES[named[0]]}'s hours: {error}.") from None
    return [(day, sessions) for day in named]


def _weekdays(text: str) -> tuple[Weekday, ...]:
    numbers = {
        spelt: n for n, day in enumerate(WEEKDAYS) for spelt in (day, DAY_NAMES[day].lower())
    }
    ends = [numbers.get(end.strip(), -1) for end in text.split("-", 1)]
    if min(ends) < 0 or ends[0] > ends[-1]:
        raise ClinicError(f"{text[:40]!r} is not a weekday such as sat, or a run such as mon-fri.")
    return WEEKDAYS[ends[0] : ends[-1] + 1]


def _checked_hours(
    calendar: CalendarSettings, hours: dict[Weekday, tuple[str, ...]]
) -> dict[Weekday, tuple[str, ...]]:
    if not any(hours.values()):
        raise ClinicError("These hours leave no day open; keep at least one.")
    for day in filter(hours.get, WEEKDAYS):
        try:
            CalendarSettings(slot_minutes=calendar.slot_minutes, hours={day: hours[day]})
        except ValidationError as error:
            fault = str(error.errors()[0]["ctx"]["error"]).removeprefix(f"hours.{day} has ")
            raise ClinicError(f"{DAY_NAMES[day]}'s hours: {fault}.") from None
    return hours
