"""The weeks that are replayed, and the hours that were really worked in them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from clinicloop.booking.bookings import OFF_THE_DIARY
from clinicloop.booking.layout import DayLayout, clock
from clinicloop.common.dates import days_between
from clinicloop.common.errors import ClinicError
from clinicloop.common.terminal import counted
from clinicloop.comparing.totals import SAMPLES
from clinicloop.planning.problems import day_layout
from clinicloop.settings.calendars import MOST_PROVIDERS, DateSettings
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
    visits: pd.DataFrame
    outside_hours: int
    has_times: bool
    days_staffed_up: int = 0

    @property
    def first(self) -> date:
        return self.days[0]

    @property
    def last(self) -> date:
        return self.days[-1]

    @property
    def dates(self) -> list[date]:
        """The whole weeks that end on the last day, closed days included."""
        weeks = (self.last - self.first).days // 7 + 1
        return list(days_between(self.last - (7 * weeks - 1) * _DAY, self.last))

    @property
    def weeks(self) -> list[int]:
        """The numbers of the weeks with any work."""
        start = self.dates[0]
        return sorted({(day - start).days // 7 for day in self.days})

    def layout(self, day: date) -> DayLayout:
        return day_layout(self.settings, self.calendar, self.settings.opening(self.calendar, day))

    def places(self, day: date) -> int:
        """The open slots of all the day's providers."""
        layout = self.layout(day)
        return layout.providers * (len(layout.slot_starts) - len(layout.closed_slots))


def choose_period(
    settings: Settings, calendar: str, visits: pd.DataFrame, trusted: list[date]
) -> Period:
    """The latest whole weeks of `trusted` days that leave a third of the history before them."""
    visits = once_each(
        visits[visits["day"] <= pd.Timestamp(max(trusted, default=date(1900, 1, 1)))]
    )
    has_times = visits["start_minute"].nunique() > 1
    sessions = _session_of_each(settings, calendar, visits, trusted, has_times)
    due = visits.assign(session=sessions)[(sessions >= 0) & ~visits["outcome"].isin(OFF_THE_DIARY)]
    days = _replayed_days(settings, calendar, due["day"].dt.date.value_counts().sort_index())
    used = due[due["day"] >= pd.Timestamp(days[0])].groupby("day")["session"].agg(set)
    worked = {}
    for day in settings.open_days(calendar, days[0] - 6 * _DAY, days[-1]):
        opening, own = settings.opening(calendar, day), used.get(pd.Timestamp(day), set())
        kept = [
            each for n, each in enumerate(opening.sessions) if n in own or (own and not has_times)
        ]
        if len(kept) < len(opening.sessions):
            hours = tuple(f"{clock(opens)}-{clock(closes)}" for opens, closes in kept)
            worked[day] = {"hours": hours}
    as_worked = _with_dates(settings, calendar, worked)

    within = visits["day"].between(pd.Timestamp(days[0]), pd.Timestamp(days[-1]))
    in_hours = _session_of_each(as_worked, calendar, visits[within], days, has_times) >= 0
    visits = visits[within]
    on_worked_day = visits["day"].isin(pd.to_datetime(days))
    replayed = in_hours | (on_worked_day & (visits["outcome"] == "declined"))
    outside = ~replayed & ~visits["outcome"].isin(OFF_THE_DIARY)
    return Period(calendar, as_worked, days, visits[replayed], int(outside.sum()), has_times)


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
    staffed = _with_dates(settings, calendar, needed)
    return replace(period, settings=staffed, days_staffed_up=len(needed))


def _with_dates(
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
    """`due` has the appointments of each day that was worked, in order."""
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
