"""The visits table as plain arrays: nothing after `through`, and a bounded number of names."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from estimation.arrays import Flags, Floats, Integers
from estimation.columns import check_columns, codes, days_before_visit, numbers
from estimation.requests import (
    LONGEST_LEAD_DAYS,
    RequestTable,
    lead_days,
    once_each,
    read_requests,
    request_minutes,
)
from estimation.results import CHANNELS, OTHER

OUTCOMES = ("fulfilled", "noshow", "cancelled", "declined", "unknown", "left")
CAME = ("fulfilled", "left")
MOST_COMPLAINTS = 30
HOURS = 24
_MOST_DIAGNOSES = 200
_LEAST_TO_BE_NAMED = 3
_LONGEST_HISTORY_DAYS = 3 * 365 + 1
_LONGEST_SILENCE_DAYS = 28


@dataclass(frozen=True)
class StageTimes:
    """Minutes from midnight at which each appointment reached each stage."""

    arrival: Floats
    roomed: Floats
    begin: Floats
    end: Floats
    departure: Floats
    has_appointment: Flags
    """False where only sensors saw the visit, so that its start is no appointment time."""
    shows_provider: Flags
    """False where `begin` and `end` are only those of the patient's stay in the room."""


@dataclass(frozen=True)
class History:
    """A calendar's past appointments, as arrays. `day` counts from `first_day`; unknown is NaN."""

    first_day: date
    days: int
    complaints: list[str]
    """The names that `complaint` indexes; OTHER is last."""
    diagnoses: list[str]
    """The names that `diagnosis` indexes; OTHER is last, and -1 is none recorded."""
    distinct_complaints: int
    day: Integers
    complaint: Integers
    channel: Integers
    outcome: Integers
    diagnosis: Integers
    channel_assumed: Flags
    censored: Flags
    start_minute: Floats
    request_minute: Floats
    lead_days: Floats
    cancel_notice_hours: Floats
    minutes: Floats
    revenue: Floats
    patients: Floats
    """How many were seen in the visit, if it is a group session."""
    times: StageTimes
    requests: RequestTable
    """The same rows, and the bookings that stand for later days."""

    @property
    def weekday(self) -> Integers:
        """The weekday of each calendar day, with Monday 0."""
        return (np.arange(self.days) + self.first_day.weekday()) % 7

    @property
    def start_hour(self) -> Integers:
        """The hour in which each appointment starts, or HOURS where that is unknown."""
        hour = self.start_minute // 60
        return np.where((hour >= 0) & (hour < HOURS), hour, HOURS).astype(np.intp)

    @property
    def by_day_and_complaint(self) -> tuple[int, int]:
        return self.days, len(self.complaints)

    def on_dates(self, dates: Collection[date]) -> Flags:
        """Flag the calendar days that are among `dates`."""
        offsets = [day.toordinal() - self.first_day.toordinal() for day in dates]
        return np.isin(np.arange(self.days), offsets)

    def date_of(self, day: int) -> date:
        return self.first_day + timedelta(days=int(day))

    def ended(self, *outcomes: str) -> Flags:
        return np.isin(self.outcome, [OUTCOMES.index(outcome) for outcome in outcomes])


def read_history(visits: pd.DataFrame, through: date, named: Collection[str] = ()) -> History:
    """Take the last three years of records up to `through`; optional columns may be absent.

    The complaints in `named` get an entry of their own, however rare they are.
    """
    visits = check_columns(visits)
    dates = visits["day"].to_numpy().astype("datetime64[D]")
    first = last = np.datetime64(through, "D")
    lead = days_before_visit(visits, "requested_on")
    past = dates <= last
    if past.any():
        last = min(last, dates[past].max() + np.timedelta64(_LONGEST_SILENCE_DAYS, "D"))
        past &= dates > last - np.timedelta64(_LONGEST_HISTORY_DAYS, "D")
        first = dates[past].min()
    standing = (dates > last) & ((dates - last) / np.timedelta64(1, "D") <= lead)
    standing &= lead <= LONGEST_LEAD_DAYS
    visits = once_each(visits[past | standing])
    day = (visits["day"].to_numpy().astype("datetime64[D]") - first).astype(np.intp)
    days = int((last - first).astype(int)) + 1

    # Last year's requests count half, so that a new complaint soon displaces a dead one.
    recency = 0.5 ** (np.maximum(days - 1 - day, 0) / 365)
    complaint, complaints, distinct = _name(
        visits["complaint"].fillna("unspecified"), recency, MOST_COMPLAINTS, named
    )
    requests = read_requests(visits, day, complaint)
    past = day < days
    visits, day, complaint, recency = visits[past], day[past], complaint[past], recency[past]
    diagnosis, diagnoses, _ = _name(
        visits.get("diagnosis", pd.Series(None, index=visits.index, dtype=object)),
        recency,
        _MOST_DIAGNOSES,
    )
    return History(
        first_day=first.item(),
        days=days,
        complaints=complaints,
        diagnoses=diagnoses,
        distinct_complaints=distinct,
        day=day,
        complaint=complaint,
        channel=codes(visits, "channel", CHANNELS),
        outcome=codes(visits, "outcome", OUTCOMES),
        diagnosis=diagnosis,
        channel_assumed=numbers(visits, "channel_assumed") > 0,
        censored=numbers(visits, "censored") > 0,
        start_minute=numbers(visits, "start_minute"),
        request_minute=request_minutes(visits),
        lead_days=lead_days(visits),
        cancel_notice_hours=numbers(visits, "cancel_notice_hours"),
        minutes=numbers(visits, "minutes"),
        revenue=numbers(visits, "revenue"),
        patients=numbers(visits, "patients"),
        times=_stage_times(visits),
        requests=requests,
    )


def _stage_times(visits: pd.DataFrame) -> StageTimes:
    source = visits.get("length_source", pd.Series(None, index=visits.index, dtype=object))
    return StageTimes(
        arrival=numbers(visits, "arrival_minute"),
        roomed=numbers(visits, "roomed_minute"),
        begin=numbers(visits, "begin_minute"),
        end=numbers(visits, "end_minute"),
        departure=numbers(visits, "departure_minute"),
        has_appointment=numbers(visits, "recorded") != 0,
        shows_provider=~source.isin(["room"]).to_numpy(),
    )


def _name(
    labels: "pd.Series[str]", recency: Floats, most: int, named: Collection[str] = ()
) -> tuple[Integers, list[str], int]:
    """Return codes, the names of the commonest labels and OTHER, and how many labels there are."""
    found, distinct = pd.factorize(labels, sort=True)
    given = found >= 0
    counts = np.bincount(found[given], minlength=len(distinct))
    ranked = np.argsort(-np.bincount(found[given], recency[given]).round(6), kind="stable")
    ranked = ranked[np.asarray(distinct != OTHER)[ranked]]
    if len(ranked) > most:
        ranked = ranked[counts[ranked] >= _LEAST_TO_BE_NAMED][:most]
    names = [str(distinct[code]) for code in ranked]
    names += sorted(set(named) - {*names, OTHER})
    recoded = pd.Index(names).get_indexer(distinct.astype(str))
    recoded = np.append(np.where(recoded < 0, len(names), recoded), -1)
    return recoded[found], [*names, OTHER], len(distinct)
