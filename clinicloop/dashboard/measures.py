"""How the clinic is doing, counted from its visits. It needs no estimate and no policy."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date, timedelta
from math import sqrt
from typing import Any, NamedTuple

import pandas as pd

from clinicloop.clinic import Clinic
from clinicloop.common.chance import Gap
from clinicloop.dashboard.observed import LONG_WAIT_MINUTES
from clinicloop.settings.clinic import Settings
from clinicloop.visits.overtime import overtime_minutes
from clinicloop.warehouse.visits.rows import select_visits

SOON_DAYS = 7
LATE_FINISH_MINUTES = 15
_LEAST_DAYS_COMPARED = 4
_LEAST_SHARE_WAITING = 0.01

_COLUMNS = (
    "calendar", "day", "outcome", "channel", "requested_on", "wanted_from", "wait_minutes",
    "end_minute", "minutes", "booked_minutes",
)  # fmt: skip
COUNTS = [
    "appointments", "seen", "missed", "unknown", "left", "declined", "cancelled",
    "dated", "days_ahead", "soon", "wanted_known",
    "timed", "waited", "long_waits", "any_wait",
    "ended_days", "overtime", "late_days",
    "staffed_minutes", "booked_minutes", "lengths_assumed",
]  # fmt: skip
_COUNTED_AS = {"fulfilled": "seen", "noshow": "missed"}


class Measure(NamedTuple):
    """A ratio of two counts, so that days and providers add up."""

    total: str
    out_of: tuple[str, ...]
    least_change: float
    """A smaller change is not worth a look, however sure."""

    def parts(self, counts: pd.DataFrame) -> tuple["pd.Series[float]", "pd.Series[float]"]:
        return counts[self.total], counts[list(self.out_of)].sum(axis=1)

    def values(self, counts: pd.DataFrame) -> list[float | None]:
        """For each row. None where the records cannot tell."""
        totals, sizes = self.parts(counts)
        if self.total == "missed":  # Where only the missed are marked, they would be everyone.
            sizes = sizes.where(counts["seen"] >= counts["unknown"], 0)
        return [total / size if size else None for total, size in zip(totals, sizes, strict=True)]


MEASURES = {
    "days": Measure("days_ahead", ("dated",), 0.2),
    "wait": Measure("waited", ("timed",), 0.5),
    "no_shows": Measure("missed", ("seen", "missed", "left"), 0.005),
    "overtime": Measure("overtime", ("ended_days",), 1),
    "full": Measure("booked_minutes", ("staffed_minutes",), 0.01),
}


def count_days(clinic: Clinic, first: date, last: date) -> pd.DataFrame:
    """`COUNTS` for each `calendar` and `day` that has visits, read a month at a time."""
    settings, rows = clinic.settings, []
    ignored = settings.ignored_days(first, last)
    for offset in range(0, (last - first).days + 1, 28):
        begin = first + timedelta(days=offset)
        end = min(begin + timedelta(days=27), last)
        by_day = defaultdict(list)
        for visit in select_visits(clinic.warehouse, _COLUMNS, None, begin, end):
            by_day[visit[:2]].append(visit)
        for (calendar, day), visits in by_day.items():
            if calendar in settings.calendars and day not in ignored:
                counts = _count_day(settings, calendar, day, visits)
                rows.append([calendar, day, *(counts[name] for name in COUNTS)])
    table = pd.DataFrame(rows, columns=["calendar", "day", *COUNTS])
    return table.astype(dict.fromkeys(COUNTS, float))


def _count_day(
    settings: Settings, calendar: str, day: date, visits: Sequence[Sequence[Any]]
) -> dict[str, float]:
    counts: defaultdict[str, float] = defaultdict(float)
    own, booked, consultations = settings.calendars[calendar], 0.0, []
    for _, _, outcome, channel, asked, wanted, wait, end, minutes, given in visits:
        counts[_COUNTED_AS.get(outcome, outcome)] += 1
        if outcome in ("declined", "cancelled"):
            continue
        counts["appointments"] += 1
        counts["lengths_assumed"] += not (given or minutes)
        booked += given or minutes or own.default_visit_minutes or own.slot_minutes
        if (asked or wanted) and channel != "walk_in":
            ahead = max((day - max(asked or wanted, wanted or asked)).days, 0)
            counts["dated"] += 1
            counts["days_ahead"] += ahead
            counts["soon"] += ahead <= SOON_DAYS
            counts["wanted_known"] += wanted is not None
        if outcome == "fulfilled" and wait is not None:
            counts["timed"] += 1
            counts["waited"] += wait
            counts["any_wait"] += wait >= 1
            counts["long_waits"] += wait > LONG_WAIT_MINUTES
        if outcome == "fulfilled" and end is not None:
            consultations.append((end - minutes, end))
    sessions, providers = opening = settings.opening(calendar, day)
    # An open day with no appointment is taken for leave, and a closed one has no hours to fill.
    if sessions and counts["appointments"]:
        counts["booked_minutes"] = booked
        counts["staffed_minutes"] = providers * sum(closes - opens for opens, closes in sessions)
        if 2 * len(consultations) > counts["seen"]:  # else the last visit is likely untimed
            counts["ended_days"] = providers
            counts["overtime"] = overtime = overtime_minutes(opening, consultations)
            counts["late_days"] = providers * (overtime > providers * LATE_FINISH_MINUTES)
    return counts


def unrecorded(days: pd.DataFrame) -> list[str]:
    """The measures that come to nothing only because of how the records are kept."""
    sums = days[COUNTS].sum()
    signs = {
        # Many exports list only those who came,
        "no_shows": not sums["missed"],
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
