"""The truth about a simulated clinic: what estimates of it should come close to."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property
from typing import Any, NamedTuple, Self
from zoneinfo import ZoneInfo

from clinicloop.common.dates import days_between
from clinicloop.settings.calendars import CalendarSettings
from clinicloop.settings.hours import WEEKDAYS
from clinicloop.settings.policy import BookingSettings, MoneySettings

STEP_OUT_MINUTES = (2.0, 5.0)
TURNAROUND_VARIATION = 0.6  # it is lognormal


class Diagnosis(NamedTuple):
    """One of a complaint's diagnoses. Given its diagnosis, a visit's length is lognormal."""

    name: str
    probability: float
    mean_minutes: float
    revenue: float
    variation: float = 0.35  # standard deviation over mean


class WindowShare(NamedTuple):
    """The share of a complaint's patients who want a day `first` to `last` days after asking."""

    share: float
    first: int
    last: int
    walk_in: bool = False


class Complaint(NamedTuple):
    name: str
    share: float  # of all requests
    no_show: float  # of those booked long ahead
    target_days: int
    windows: tuple[WindowShare, ...]
    diagnoses: tuple[Diagnosis, ...]
    delay_cost_per_day: float | None = None  # past the target; if None, that of `money`
    # The share of requests that ask for a longer or shorter booking, and by what factor.
    other_lengths: tuple[tuple[float, float], ...] = ()
    has_usual_provider: bool = True
    seen_by: tuple[str, ...] | None = None  # calendars; None is all
    latest_start: int | None = None  # minutes after midnight
    per_session: int | None = None  # the most on one calendar
    room_minutes: int = 0  # for which it holds the one shared room, from its booked start

    def may_be_seen_by(self, calendar: str) -> bool:
        return self.seen_by is None or calendar in self.seen_by

    @property
    def mean_scale(self) -> float:
        """The mean length of all its visits, over that of those booked for the usual time."""
        return 1 + sum(share * (factor - 1) for share, factor in self.other_lengths)

    @property
    def mean_minutes(self) -> float:
        return sum(found.probability * found.mean_minutes for found in self.diagnoses)

    @property
    def revenue(self) -> float:
        return sum(found.probability * found.revenue for found in self.diagnoses)


class Partner(NamedTuple):
    """One calendar of a group."""

    name: str
    calendar: CalendarSettings
    panel: float  # the share of patients whose usual provider this is
    leave: tuple[tuple[date, date], ...] = ()  # first and last days, known before anyone books


FAMILY_PRACTICE = (
    Complaint(
        "follow-up", 0.31, 0.20, 3,
        (WindowShare(0.3, 1, 10), WindowShare(0.45, 7, 17), WindowShare(0.25, 14, 24)),
        (Diagnosis("stable", 0.75, 9, 65), Diagnosis("change of treatment", 0.25, 15, 95)),
        delay_cost_per_day=10,
    ),
    Complaint(
        "cough", 0.25, 0.16, 1,
        (WindowShare(0.15, 0, 0, walk_in=True), WindowShare(0.85, 0, 4)),
        (
            Diagnosis("common cold", 0.60, 9, 75),
            Diagnosis("bronchitis", 0.30, 14, 105),
            Diagnosis("pneumonia", 0.10, 22, 170),
        ),
        delay_cost_per_day=25,
    ),
    Complaint(
        "back pain", 0.19, 0.14, 3,
        (WindowShare(0.4, 0, 6), WindowShare(0.6, 1, 11)),
        (Diagnosis("strain", 0.70, 14, 100), Diagnosis("sciatica", 0.30, 21, 140)),
        delay_cost_per_day=10,
    ),
    Complaint(
        "physical", 0.16, 0.10, 7,
        (WindowShare(1.0, 4, 22),),
        (Diagnosis("healthy", 0.70, 22, 160, 0.25), Diagnosis("hypertension", 0.30, 29, 195, 0.25)),
    ),
    Complaint(
        "injury", 0.09, 0.10, 0,
        (WindowShare(0.45, 0, 0, walk_in=True), WindowShare(0.55, 0, 3)),
        (Diagnosis("sprain", 0.65, 13, 120), Diagnosis("laceration", 0.35, 24, 220, 0.45)),
        delay_cost_per_day=50,
    ),
)  # fmt: skip


def _office_hours() -> CalendarSettings:
    return CalendarSettings(hours=dict.fromkeys(WEEKDAYS[:5], ("08:00-12:00", "13:00-17:00")))


@dataclass(frozen=True)
class Scenario:
    """A clinic, seen from one of its calendars. Demand, prices and rules are the whole clinic's.

    The default is a family practice with one provider, at 95% load. `of_group` makes a group.
    """

    timezone: str = "America/Denver"
    calendar_name: str = "main"
    calendar: CalendarSettings = field(default_factory=_office_hours)
    group: tuple[Partner, ...] = ()  # this calendar among them; none if it is alone
    money: MoneySettings = field(default_factory=lambda: MoneySettings(currency="$"))
    booking: BookingSettings = field(default_factory=BookingSettings)
    complaints: tuple[Complaint, ...] = FAMILY_PRACTICE

    daily_requests: float = 30.4  # made on an open day
    weekday_factors: tuple[float, ...] = (1.15, 1.0, 0.95, 1.0, 0.9, 0.6, 0.6)
    day_variation: float = 0.15  # busy and quiet days: the spread of a factor common to a day
    can_make_share: float = 0.7  # of the half-days after the day of asking
    daily_cancel_chance: float = 0.005
    late_cancel_chance: float = 0.02  # on the eve of a visit, and again on its day

    same_day_no_show_factor: float = 0.3
    no_show_growth_days: float = 4.0  # in which the rate goes 63% of the way to its ceiling

    mean_minutes_early: float = 5.0
    arrival_spread_minutes: float = 7.0
    patience_variation: float = 0.2
    step_out_share: float = 0.1  # of visits, in which the provider leaves the room for a while
    turnaround_minutes: float = 0.0  # the mean, from one visit's end until the next can begin

    @classmethod
    def of_group(cls, partners: Sequence[Partner], **facts: Any) -> Self:
        """A group whose calendars have slots of the same length."""
        name, calendar, *_ = partners[0]
        return cls(calendar_name=name, calendar=calendar, group=tuple(partners), **facts)

    def on(self, day: date) -> Self:
        """The `History` of a clinic that never changes."""
        return self

    @cached_property
    def calendars(self) -> dict[str, Self]:
        """The clinic as seen from each of its calendars."""
        return {
            each.name: replace(self, calendar_name=each.name, calendar=each.calendar)
            for each in self.group
        } or {self.calendar_name: self}

    def calendars_for(self, name: str) -> dict[str, Self]:
        """The calendars that may see a complaint."""
        found = self.complaint(name)
        return {k: v for k, v in self.calendars.items() if not found or found.may_be_seen_by(k)}

    @property
    def leave(self) -> tuple[tuple[date, date], ...]:
        return next((each.leave for each in self.group if each.name == self.calendar_name), ())

    def is_on_leave(self, day: date) -> bool:
        return any(first <= day <= last for first, last in self.leave)

    def sessions(self, day: date) -> list[tuple[int, int]]:
        """This calendar's hours on a date; none while it is on leave."""
        if day not in self._sessions:
            stated = self.calendar.opening(day).sessions
            self._sessions[day] = [] if self.is_on_leave(day) else list(stated)
        return self._sessions[day]

    @cached_property
    def _sessions(self) -> dict[date, list[tuple[int, int]]]:
        return {}

    def desk_hours(self, day: date) -> list[tuple[int, int]]:
        """The hours in which any of the clinic's calendars is open."""
        return _joined(span for each in self.calendars.values() for span in each.sessions(day))

    def open_days(self, first: date, last: date) -> list[date]:
        return [day for day in days_between(first, last) if self.desk_hours(day)]

    def moment(self, day: date, minute: float) -> datetime:
        """The UTC time of a minute on the clinic's wall clock, counted from the day's midnight."""
        midnight = datetime.combine(day, time(), ZoneInfo(self.timezone))
        return (midnight + timedelta(seconds=round(minute * 60))).astimezone(UTC)

    def complaint(self, name: str) -> Complaint | None:
        return self._by_name.get(name)

    @cached_property
    def _by_name(self) -> dict[str, Complaint]:
        return {each.name: each for each in self.complaints}

    def booked_minutes(self, name: str) -> int:
        """The usual length of a complaint's bookings: its true mean, in whole slots."""
        step, found = self.calendar.slot_minutes, self.complaint(name)
        return step * max(int(found.mean_minutes / step + 0.5) if found else 1, 1)

    def delay_cost_per_day(self, complaint: Complaint | None) -> float:
        own = complaint.delay_cost_per_day if complaint else None
        return self.money.delay_cost_per_day if own is None else own

    @property
    def reach(self) -> timedelta:
        """The longest time from a request to the last day that it may want."""
        return timedelta(days=max(w.last for each in self.complaints for w in each.windows))

    def expected_requests(self, weekday: int) -> float:
        """The mean requests made on a weekday (Monday is 0), declined and cancelled included."""
        is_open = any(each.calendar.sessions(WEEKDAYS[weekday]) for each in self.calendars.values())
        return is_open * self.weekday_factors[weekday] * self.daily_requests

    @property
    def load(self) -> float:
        """The providers' time that a usual week's requests ask for, over their opening hours."""
        minutes = sum(each.share * each.mean_minutes * each.mean_scale for each in self.complaints)
        minutes += self.step_out_share * sum(STEP_OUT_MINUTES) / 2 + self.turnaround_minutes
        hours = sum(
            each.calendar.providers * (end - start)
            for each in self.calendars.values()
            for day in WEEKDAYS
            for start, end in each.calendar.sessions(day)
        )
        requests = sum(map(self.expected_requests, range(len(WEEKDAYS))))
        return requests * minutes / hours

    def no_show(self, complaint: Complaint, lead: int) -> float:
        """The no-show probability of a booking made `lead` days ahead, and not cancelled."""
        spared = (1 - self.same_day_no_show_factor) * math.exp(-lead / self.no_show_growth_days)
        return min(complaint.no_show * (1 - spared), 1.0)

    def cancel_chance(self, days_to_go: int) -> float:
        """The chance that a booking is cancelled on one day, after the day of asking."""
        return self.daily_cancel_chance + self.late_cancel_chance * (days_to_go <= 1)

    def at_load(self, load: float) -> Self:
        return replace(self, daily_requests=self.daily_requests * load / self.load)

    def with_no_shows_scaled(self, factor: float) -> Self:
        scaled = (each._replace(no_show=each.no_show * factor) for each in self.complaints)
        return replace(self, complaints=tuple(scaled))

    def with_lengths_scaled(self, name: str, factor: float) -> Self:
        complaints = {complaint.name: complaint for complaint in self.complaints}
        diagnoses = tuple(
            found._replace(mean_minutes=found.mean_minutes * factor)
            for found in complaints[name].diagnoses
        )
        complaints[name] = complaints[name]._replace(diagnoses=diagnoses)
        return replace(self, complaints=tuple(complaints.values()))


def _joined(spans: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    joined: list[tuple[int, int]] = []
    for opens, closes in sorted(spans):
        if joined and opens < joined[-1][1]:
            joined[-1] = joined[-1][0], max(joined[-1][1], closes)
        else:
            joined.append((opens, closes))
    return joined


History = Callable[[date], Scenario]
"""A clinic that changes: what is true of it on each date."""
