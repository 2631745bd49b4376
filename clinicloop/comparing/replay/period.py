"""The weeks that are replayed, and the hours that were really worked in them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from clinicloop.booking.blocks import BlockedByDate
from clinicloop.booking.bookings import OFF_THE_DIARY
from clinicloop.booking.layout import DayLayout, span_text
from clinicloop.common.dates import days_between
from clinicloop.common.errors import ClinicError
from clinicloop.common.terminal import counted
from clinicloop.comparing.totals import SAMPLES
from clinicloop.planning.practices import blocked_slots
from clinicloop.planning.problems import day_layout
from clinicloop.settings.calendars import MOST_PROVIDERS, DateSettings, Opening
from clinicloop.settings.clinic import Settings
from estimation.requests import once_each

LEAST_DAYS_TO_LEARN = 6
LEAST_APPOINTMENTS = 60
MOST_DAYS = 13 * 7
# A busy calendar's figures settle in fewer weeks, and its replay must not take longer.
_ENOUGH_APPOINTMENTS = 4000
_LEARNING_SHARE = 1 / 3
_DAY = timedelta(days=1)


@dataclass(frozen=True)
class Period:
    """The weeks of a calendar that are replayed, and their visits."""

    calendar: str
    settings: Settings
    """The clinic's settings, with every session closed in which nobody was due."""
    days: list[date]
    """The days that were worked. All that went before the first is there to learn from."""
    dates: list[date]
    """The whole weeks around `days`, closed days included. A group's calendars share them."""
    group_days: list[date]
    """The days that any calendar of its group worked."""
    visits: pd.DataFrame
    outside_hours: int
    has_times: bool
    days_staffed_up: int = 0
    blocked: Mapping[date, Sequence[int]] = field(default_factory=dict)
    """The slots, from 1, that were blocked and in which nobody was due."""

    @property
    def first(self) -> date:
        return self.days[0]

    @property
    def last(self) -> date:
        return self.days[-1]

    @property
    def weeks(self) -> list[int]:
        """The numbers of the weeks with any work."""
        start = self.dates[0]
        return sorted({(day - start).days // 7 for day in self.group_days})

    def layout(self, day: date) -> DayLayout:
        return day_layout(self.settings, self.calendar, self.settings.opening(self.calendar, day))

    def open_slots(self, day: date) -> list[int]:
        """The slots, from 0, that are neither in a break nor blocked."""
        layout = self.layout(day)
        closed = {*layout.closed_slots, *self.blocked.get(day, ())}
        return [slot for slot in range(len(layout.slot_starts)) if slot + 1 not in closed]

    def places(self, day: date) -> int:
        """The open slots of all the day's providers."""
        return self.layout(day).providers * len(self.open_slots(day))

    def opening(self, day: date) -> Opening:
        """A day's hours, less its blocked time."""
        opening, layout = self.settings.opening(self.calendar, day), self.layout(day)
        if not self.blocked.get(day):
            return opening
        sessions: list[tuple[int, int]] = []
        for start in (layout.slot_starts[slot] for slot in self.open_slots(day)):
            opens = sessions.pop()[0] if sessions and sessions[-1][1] == start else start
            sessions.append((opens, start + layout.slot_minutes))
        return opening._replace(sessions=tuple(sessions))


def choose_period(
    settings: Settings,
    calendar: str,
    visits: pd.DataFrame,
    trusted: list[date],
    dates: list[date] | None = None,
) -> Period:
    """The latest whole weeks of `trusted` days that leave a third of the history before them.

    A calendar that is replayed with another is given the other's `dates`.
    """
    visits = once_each(
        visits[visits["day"] <= pd.Timestamp(max(trusted, default=date(1900, 1, 1)))]
    )
    has_times = visits["start_minute"].nunique() > 1
    sessions = _session_of_each(settings, calendar, visits, trusted, has_times)
    due = visits.assign(session=sessions)[(sessions >= 0) & ~visits["outcome"].isin(OFF_THE_DIARY)]
    by_day = due["day"].dt.date.value_counts().sort_index()
    days = _replayed_days(settings, calendar, by_day)
    if dates:
        days = _days_among(settings, calendar, list(by_day.index), dates)
    else:
        weeks = (days[-1] - days[0]).days // 7 + 1
        dates = list(days_between(days[-1] - (7 * weeks - 1) * _DAY, days[-1]))
    used = due[due["day"] >= pd.Timestamp(dates[0])].groupby("day")["session"].agg(set)
    worked = {}
    for day in settings.open_days(calendar, dates[0], dates[-1]):
        opening, own = settings.opening(calendar, day), used.get(pd.Timestamp(day), set())
        kept = [
            each for n, each in enumerate(opening.sessions) if n in own or (own and not has_times)
        ]
        if len(kept) < len(opening.sessions):
            worked[day] = {"hours": tuple(map(span_text, kept))}
    as_worked = with_dates(settings, calendar, worked)

    within = visits["day"].between(pd.Timestamp(days[0]), pd.Timestamp(days[-1]))
    in_hours = _session_of_each(as_worked, calendar, visits[within], days, has_times) >= 0
    visits = visits[within]
    on_worked_day = visits["day"].isin(pd.to_datetime(days))
    replayed = in_hours | (on_worked_day & (visits["outcome"] == "declined"))
    outside = ~replayed & ~visits["outcome"].isin(OFF_THE_DIARY)
    return Period(
        calendar, as_worked, days, dates, days, visits[replayed], int(outside.sum()), has_times
    )


def with_blocked_time(period: Period, blocked: BlockedByDate) -> Period:
    """Close the slots that were blocked. A real booking that began in one stands."""
    due, slots = period.visits[~period.visits["outcome"].isin(OFF_THE_DIARY)], {}
    for day, own in due.groupby(due["day"].dt.date):
        layout, spans = period.layout(day), blocked.get(day, {}).get(period.calendar, [])
        starts, length = np.array(layout.slot_starts), layout.slot_minutes
        closed = np.isin(np.arange(len(starts)) + 1, blocked_slots(layout, spans))
        if period.has_times:
            worked = np.zeros_like(closed)
            for start, minutes in own[["start_minute", "booked_minutes"]].fillna(length).to_numpy():
                if closed[slot := abs(starts - start).argmin()]:
                    worked[slot : slot + layout.slots_taken(minutes)] = True
            closed &= ~worked
        if not {*period.open_slots(day)} <= {*np.flatnonzero(closed)}:
            slots[day] = (np.flatnonzero(closed) + 1).tolist()
    return replace(period, blocked=slots)


def staffed_as_booked(period: Period) -> Period:
    """A pool is given, on each day, as many providers as had visits at one time."""
    settings, calendar, needed = period.settings, period.calendar, {}
    due = period.visits[~period.visits["outcome"].isin(OFF_THE_DIARY)]
    for day, own in due.groupby(due["day"].dt.date):
        starts = np.sort(own["start_minute"])
        lengths = own["booked_minutes"].fillna(settings.calendars[calendar].slot_minutes)
        ended = np.sort(own["start_minute"] + lengths).searchsorted(starts, side="right")
        at_once = min(int((np.arange(len(own)) + 1 - ended).max()), MOST_PROVIDERS)
        if at_once > settings.opening(calendar, day).providers:
            needed[day] = {"providers": at_once}
    staffed = with_dates(settings, calendar, needed)
    return replace(period, settings=staffed, days_staffed_up=len(needed))


def with_dates(
    settings: Settings, calendar: str, changes: Mapping[date, Mapping[str, Any]]
) -> Settings:
    dates = dict(settings.calendars[calendar].dates)
    for day, change in changes.items():  # each goes last, where it wins
        key = day.isoformat()
        dates[key] = dates.pop(key, DateSettings()).model_copy(update=change)
    entry = settings.calendars[calendar].model_copy(update={"dates": dates})
    return settings.model_copy(update={"calendars": settings.calendars | {calendar: entry}})


def _session_of_each(
    settings: Settings, calendar: str, visits: pd.DataFrame, days: list[date], has_times: bool
) -> np.ndarray:
    """The number of each visit's session within its day, or -1 outside the hours."""
    found, starts = np.full(len(visits), -1), visits["start_minute"].to_numpy()
    rows_by_day, early = visits.groupby("day").indices, settings.calendars[calendar].slot_minutes
    for day in days:
        rows = np.array(rows_by_day.get(pd.Timestamp(day), ()), dtype=int)
        for number, (opens, closes) in enumerate(settings.sessions(calendar, day)):
            within = (opens - early / 2 <= starts[rows]) & (starts[rows] < closes)
            found[rows[within | (not has_times)]] = number
    return found


def _replayed_days(settings: Settings, calendar: str, due: "pd.Series[int]") -> list[date]:
    """The days to replay. `due` has the appointments of each day that was worked, in order."""
    days, least = list(due.index), SAMPLES + LEAST_DAYS_TO_LEARN
    if len(days) < least or due.sum() < LEAST_APPOINTMENTS:
        raise ClinicError(
            f"There is too little history to replay for {settings.display_name(calendar)}: "
            f"{counted(int(due.sum()), 'past appointment')} within the opening hours, on "
            f"{counted(len(days), 'day')}. It takes {LEAST_APPOINTMENTS} appointments and {least} "
            "working days; import a longer export, then run `clinicloop nightly`."
        )
    learning = max(LEAST_DAYS_TO_LEARN, math.ceil(_LEARNING_SHARE * len(days)))
    enough = int((due[::-1].cumsum() < _ENOUGH_APPOINTMENTS).sum()) + 1
    first = days[-max(min(len(days) - learning, enough), SAMPLES)]
    span = min(((days[-1] - first).days + 1) // 7 * 7, MOST_DAYS)
    while len(chosen := [day for day in days if day > days[-1] - span * _DAY]) < SAMPLES:
        span += 7
    if span > 2 * MOST_DAYS or len(chosen) == len(days):
        raise ClinicError(
            f"There is too little recent history to replay for {settings.display_name(calendar)}: "
            f"it takes {SAMPLES} working days in the last half year of the records, and "
            f"{LEAST_DAYS_TO_LEARN} before them."
        )
    return chosen


def _days_among(
    settings: Settings, calendar: str, worked: list[date], dates: list[date]
) -> list[date]:
    days = [day for day in worked if dates[0] <= day <= dates[-1]]
    if len(days) < SAMPLES or worked.index(days[0]) < LEAST_DAYS_TO_LEARN:
        raise ClinicError(
            f"{settings.display_name(calendar)} shares patients or resources with providers who "
            f"are replayed from {dates[0]} to {dates[-1]}. It takes {SAMPLES} working days in "
            f"those weeks to join them, and {LEAST_DAYS_TO_LEARN} before."
        )
    return days
