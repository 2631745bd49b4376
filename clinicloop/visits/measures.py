"""How the clinic is doing, counted from its visits. It needs no estimate and no policy."""

from collections.abc import Collection, Iterator, Sequence
from datetime import date, timedelta
from itertools import repeat
from math import sqrt
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from clinicloop.booking.bookings import OFF_THE_DIARY
from clinicloop.clinic import Clinic
from clinicloop.common.chance import Gap
from clinicloop.settings.clinic import Settings
from clinicloop.visits.outcomes import measured_overtime, recorded_visits
from clinicloop.warehouse.visits.rows import select_visits
from solver.diary.outcomes import Outcome

SOON_DAYS = 7
LONG_WAIT_MINUTES = 20
LATE_FINISH_MINUTES = 15
MAX_UNKNOWN_SHARE = 0.2
"""Of a day's outcomes. With more, it would pass for a poor day."""
_LEAST_DAYS_COMPARED = 4
_LEAST_SHARE_WAITING = 0.01

_DATES = ("day", "requested_on", "wanted_from")
_NUMBERS = ("wait_minutes", "begin_minute", "end_minute", "minutes", "booked_minutes", "revenue")
COLUMNS = ("calendar", "outcome", "channel", *_DATES, *_NUMBERS, "complaint", "usual_calendar")
_COSTS = ("delay_cost_per_day", "decline_cost", "other_provider_cost")
_TIMES = ("outcome", "begin_minute", "end_minute")
COUNTS = [
    "appointments", "seen", "no_shows", "unknown", "turned_away", "declined", "cancelled",
    "dated", "days_to_visit", "soon", "wanted_known",
    "timed", "wait", "long_waits", "any_wait",
    "ended_days", "overtime", "late_days",
    "staffed_minutes", "booked_minutes", "lengths_assumed",
    "asked_known", "days_ahead", "asked_since_live", "has_usual_provider", "with_usual_provider",
    "revenue", "revenue_known", "delay_cost", "decline_cost", "other_provider_cost",
]  # fmt: skip


class Measure(NamedTuple):
    """A ratio of two counts, so that days and providers add up."""

    total: str
    out_of: tuple[str, ...]
    least_change: float
    """A smaller change is not worth a look, however sure."""

    def parts(self, counts: pd.DataFrame) -> tuple["pd.Series[float]", "pd.Series[float]"]:
        return counts[self.total], counts[list(self.out_of)].sum(axis=1)

    def values(self, counts: pd.DataFrame) -> list[float | None]:
        """The measure in each row, or None where the records cannot tell."""
        totals, sizes = self.parts(counts)
        if self.total == "no_shows":  # Where only the missed are marked, they would be everyone.
            sizes = sizes.where(counts["seen"] >= counts["unknown"], 0)
        return [total / size if size else None for total, size in zip(totals, sizes, strict=True)]


MEASURES = {
    "days": Measure("days_to_visit", ("dated",), 0.2),
    "wait": Measure("wait", ("timed",), 0.5),
    "no_shows": Measure("no_shows", ("seen", "no_shows", "turned_away"), 0.005),
    "overtime": Measure("overtime", ("ended_days",), 1),
    "full": Measure("booked_minutes", ("staffed_minutes",), 0.01),
}


def count_days(
    clinic: Clinic, first: date, last: date, without: Collection[str] = ()
) -> pd.DataFrame:
    """`COUNTS` for each `calendar` and `day` that has visits, read a month at a time.

    The `COLUMNS` named in `without` are counted as if no record had them.
    """
    settings, counted = clinic.settings, list[tuple[Any, ...]]()
    ignored = settings.ignored_days(first, last)
    for offset in range(0, (last - first).days + 1, 28):
        begin = first + timedelta(days=offset)
        end = min(begin + timedelta(days=27), last)
        rows = select_visits(clinic.warehouse, COLUMNS, None, begin, end)
        if rows := [row for row in rows if row[0] in settings.calendars and row[3] not in ignored]:
            counted += count_visits(settings, rows, without)
    table = pd.DataFrame(counted, columns=["calendar", "day", *COUNTS])
    return table if counted else table.astype(dict.fromkeys(COUNTS, float))


def count_visits(
    settings: Settings, rows: Sequence[Sequence[Any]], without: Collection[str] = ()
) -> Iterator[tuple[Any, ...]]:
    """The rows of `count_days` for some visits, each given as its `COLUMNS`."""
    stored = dict(zip(COLUMNS, zip(*rows, strict=True), strict=True))
    stored |= dict.fromkeys(without, (None,) * len(rows))
    columns = {name: np.array(stored[name], float) for name in _NUMBERS}
    columns["outcome"] = outcome = np.array(stored["outcome"], object)
    ordinals = {each: each.toordinal() for name in _DATES for each in set(stored[name]) if each}
    day, asked, wanted = (
        np.fromiter(map(ordinals.get, stored[name], repeat(np.nan)), float) for name in _DATES
    )
    names = list(settings.calendars)
    columns["calendar_number"] = np.array(list(map(names.index, stored["calendar"])))
    columns["day_number"] = day
    due = ~np.isin(outcome, OFF_THE_DIARY)
    booked_ahead = due & (np.array(stored["channel"], object) != "walk_in")
    columns["days"] = np.where(booked_ahead, (day - np.fmax(asked, wanted)).clip(0), np.nan)
    usual = {
        each: settings.calendar_of_record(each) for each in {*stored["usual_calendar"]} if each
    }
    usual_number = {each: names.index(name) for each, name in usual.items() if name}
    theirs = np.fromiter(map(usual_number.get, stored["usual_calendar"], repeat(np.nan)), float)
    is_theirs = theirs == columns["calendar_number"]
    columns["with_usual_provider"] = np.where(np.isnan(theirs), np.nan, is_theirs)
    stated, columns["target_days"], delay_cost, decline_cost, other_cost = _prices(
        settings, stored["complaint"]
    )
    revenue = np.where(np.isnan(stated), columns["revenue"], stated)
    columns["revenue"] = np.nan_to_num(revenue, nan=settings.money.revenue_per_visit)
    went_live = np.array([(settings.went_live_on(name) or date.max).toordinal() for name in names])
    given, took = np.nan_to_num([columns["booked_minutes"], columns["minutes"]])
    visits, minutes = recorded_visits(columns), np.asarray(np.where(given > 0, given, took))
    numbers, group = np.unique(visits.day * len(names) + visits.calendar, return_inverse=True)
    keys = [(names[n % len(names)], date.fromordinal(n // len(names))) for n in numbers.tolist()]
    counts = visits.totals_by(
        group,
        len(keys),
        appointments=due,
        soon=visits.days_to_visit <= SOON_DAYS,
        wanted_known=booked_ahead & ~np.isnan(wanted),
        any_wait=visits.wait >= 1,
        long_waits=visits.wait > LONG_WAIT_MINUTES,
        lengths_assumed=due & (minutes == 0),
        booked_minutes=due * minutes,
        asked_known=due & ~np.isnan(asked),
        days_ahead=due * np.nan_to_num(day - asked),
        asked_since_live=due & (asked >= went_live[visits.calendar]),
        revenue_known=(visits.outcome == Outcome.SEEN) & ~np.isnan(revenue),
        delay_cost=delay_cost * np.fmax(visits.days_to_visit - visits.target_days, 0),
        decline_cost=decline_cost * (visits.outcome == Outcome.DECLINED),
        other_provider_cost=other_cost * (visits.with_usual_provider == 0),
    )
    counts |= {name: np.zeros(len(keys)) for name in COUNTS if name not in counts}
    in_order = np.argsort(group, kind="stable")
    for n, own in enumerate(np.split(in_order, np.bincount(group).cumsum()[:-1])):
        sessions, providers = opening = settings.opening(*keys[n])
        # An open day with no appointment is taken for leave, and a closed one has no hours to fill.
        if not (sessions and counts["appointments"][n]):
            counts["booked_minutes"][n] = 0
            continue
        calendar = settings.calendars[keys[n][0]]
        usual_minutes = calendar.default_visit_minutes or calendar.slot_minutes
        counts["booked_minutes"][n] += counts["lengths_assumed"][n] * usual_minutes
        counts["staffed_minutes"][n] = providers * sum(closes - opens for opens, closes in sessions)
        overtime = measured_overtime(opening, {name: columns[name][own] for name in _TIMES})
        if overtime is not None:
            counts["ended_days"][n], counts["overtime"][n] = providers, overtime
            counts["late_days"][n] = providers * (overtime > providers * LATE_FINISH_MINUTES)
    return zip(*zip(*keys, strict=True), *(counts[name].tolist() for name in COUNTS), strict=True)


def _prices(settings: Settings, complaints: Sequence[str | None]) -> np.ndarray:
    """Each visit's stated revenue, its target days, and its `_COSTS`, as rows."""
    prices = {
        name: [own.revenue, own.target_days, *(settings.complaint_cost(name, c) for c in _COSTS)]
        for name in set(complaints)
        for own in [settings.complaint(name)]
    }
    numbers = {name: number for number, name in enumerate(prices)}
    return np.array(list(prices.values()), float)[list(map(numbers.__getitem__, complaints))].T


def unrecorded(days: pd.DataFrame) -> list[str]:
    """The measures that come to nothing only because of how the records are kept."""
    sums = days[COUNTS].sum()
    signs = {
        # Many exports list only those who came,
        "no_shows": not sums["no_shows"],
        # and some give the minute that a visit began as its appointment time.
        "wait": sums["any_wait"] < _LEAST_SHARE_WAITING * sums["timed"],
    }
    return [name for name, is_unrecorded in signs.items() if is_unrecorded]


def is_beyond_chance(measure: Measure, before: pd.DataFrame, after: pd.DataFrame) -> bool:
    """Whether two periods differ. A day's patients share its luck, so each row is one day."""
    means, samples, variance = [], [], 0.0
    for period in (before, after):
        totals, sizes = measure.parts(period)
        days = int((sizes > 0).sum())
        if days < _LEAST_DAYS_COMPARED:
            return False
        samples.append(days)
        means.append(mean := totals.sum() / sizes.sum())
        variance += ((totals - mean * sizes) ** 2).sum() * days / (days - 1) / sizes.sum() ** 2
    gap = Gap.of(means[1] - means[0], sqrt(variance), min(samples))
    return gap.is_beyond_chance(least=measure.least_change)
