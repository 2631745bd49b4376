"""The clinic as its records show it: five measures, their trends, and providers side by side."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import lru_cache, partial
from typing import Any

import pandas as pd

from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError
from clinicloop.dashboard import wording
from clinicloop.dashboard.charts import Chart, Series
from clinicloop.dashboard.jobs import JOBS, Job
from clinicloop.dashboard.system import recent_health
from clinicloop.health.assessment import Health
from clinicloop.pipeline.estimates import latest_estimate
from clinicloop.visits.measures import (
    COUNTS,
    LATE_FINISH_MINUTES,
    LONG_WAIT_MINUTES,
    MEASURES,
    count_days,
    is_beyond_chance,
    unrecorded,
)
from clinicloop.visits.refresh import refresh_visits
from clinicloop.warehouse.arrivals.feed import current_revision, feed_status
from clinicloop.warehouse.imports.ages import imported_since, ledger_mark
from clinicloop.warehouse.visits.progress import first_stale, read_progress, rules_of
from clinicloop.warehouse.visits.rows import last_attended_day, latest_day

PERIODS_IN_WEEKS = ("4", "13", "26")
_LEAST_TREND_WEEKS = 26
_SHIFTS = 3


@dataclass(frozen=True)
class Figure:
    value: float | None
    before: float | None
    has_changed: bool
    """Whether it differs from the period before by more than chance."""
    weekly: list[float | None]


def overview_view(clinic: Clinic, calendar: str, query: Mapping[str, str]) -> dict[str, Any]:
    asked = query.get("weeks") or PERIODS_IN_WEEKS[0]
    if asked not in PERIODS_IN_WEEKS:
        raise ClinicError(f"The period must be one of {', '.join(PERIODS_IN_WEEKS)} weeks.")
    health, settings, weeks = recent_health(clinic), clinic.settings, int(asked)
    shown: dict[str, Any] = {"health": health, "job": _counting(clinic, health), "last": None}
    if shown["job"]:
        return shown
    with clinic.warehouse.read() as connection:
        inputs = read_progress(connection).turn, settings.model_dump_json()
    span = max(2 * weeks, _LEAST_TREND_WEEKS)
    last, days = _counted(clinic, inputs, settings.today() - timedelta(days=1), span)
    if days.empty:
        return shown
    is_one = bool(query.get("calendar")) or len(settings.calendars) == 1
    unknown = unrecorded(days)
    own = days[days["calendar"] == calendar] if is_one else days
    figures = _figures(own, weeks, int(days["weeks_ago"].max()), unknown)
    recent = days[days["weeks_ago"] < weeks]
    known = [name for name, figure in figures.items() if figure.value is not None]
    trend = next((name for name in known if name == query.get("trend")), next(iter(known), None))
    providers = _side_by_side(recent, list(settings.calendars), unknown)
    if order := next((n for n in (*MEASURES, "appointments") if n == query.get("order")), None):
        highest_first = sorted(providers, key=lambda name: -(providers[name][order] or 0))
        providers = {name: providers[name] for name in highest_first}
    estimate = latest_estimate(clinic, calendar) if is_one else None
    return shown | {
        "first": max(last - timedelta(weeks=weeks, days=-1), days["day"].min()),
        "last": last,
        "weeks": asked,
        "periods": PERIODS_IN_WEEKS,
        "figures": {name: figures[name] for name in known} | figures,
        "known": known,
        "counts": own[own["weeks_ago"] < weeks][COUNTS].sum().to_dict(),
        "trend": trend,
        "chart": trend and _trend_chart(trend, figures[trend], last),
        "providers": providers,
        "order": order,
        "access": next((c.access for c in health.calendars if is_one and c.name == calendar), None),
        "shifts": estimate.shifts[:_SHIFTS] if estimate else [],
        "long_wait": LONG_WAIT_MINUTES,
        "late_finish": LATE_FINISH_MINUTES,
    }


def _counting(clinic: Clinic, health: Health) -> Job[Any] | None:
    """The job that turns records into visits, where no night has done so since they were loaded."""
    if not health.last_record_at:
        return None
    rules = rules_of(clinic.settings)
    with clinic.warehouse.read() as connection:
        progress, revision = read_progress(connection), current_revision(connection)
        is_stale = bool(first_stale(connection, "visits", 1))  # as after a withdrawal
        if progress[1:] == (revision, *rules) and not is_stale:
            return None
        was_loaded = is_stale or imported_since(connection, progress.revision)
        ledger = ledger_mark(connection)
    if not was_loaded and any(each.last_night for each in health.calendars):
        return None
    # A live feed is never caught up with, so it is counted once a day, and after each import.
    is_fed = feed_status(clinic.warehouse).listeners or clinic.settings.sources
    records = (clinic.settings.today(), ledger) if is_fed else (revision, ledger)
    job = JOBS.ask(
        ("visits", clinic.home, rules, records), partial(refresh_visits, replace(clinic))
    )
    return None if job.state == "done" else job


@lru_cache(maxsize=2)
def _counted(
    clinic: Clinic, inputs: tuple[int, str], through: date, weeks: int
) -> tuple[date, pd.DataFrame]:
    """The records' last day, and the weeks up to it. `inputs` only tells the cache of a change."""
    end = last_attended_day(clinic.warehouse, through) or latest_day(clinic.warehouse, through)
    last = min(end or through, through)
    days = count_days(clinic, last - timedelta(weeks=weeks, days=-1), last)
    return last, days.assign(weeks_ago=[(last - day).days // 7 for day in days["day"]])


def _figures(days: pd.DataFrame, weeks: int, oldest: int, unknown: list[str]) -> dict[str, Figure]:
    by_day = days.groupby(["weeks_ago", "day"])[COUNTS].sum().reset_index()
    period = by_day["weeks_ago"] // weeks
    by_period = by_day.groupby(period)[COUNTS].sum().reindex([0, 1], fill_value=0)
    by_week = by_day.groupby("weeks_ago")[COUNTS].sum().reindex(range(oldest, -1, -1), fill_value=0)
    figures = {}
    for name, measure in MEASURES.items():
        value, before = measure.values(by_period)
        has_changed = is_beyond_chance(measure, by_day[period == 1], by_day[period == 0])
        figures[name] = Figure(value, before, has_changed, measure.values(by_week))
    return figures | dict.fromkeys(unknown, Figure(None, None, False, []))


def _side_by_side(
    days: pd.DataFrame, calendars: list[str], unknown: list[str]
) -> dict[str, dict[str, float | None]]:
    """Each calendar's number of appointments and its measures."""
    sums = days.groupby("calendar")[COUNTS].sum().reindex(calendars, fill_value=0)
    values = {name: measure.values(sums) for name, measure in MEASURES.items()}
    for name in unknown:
        values[name] = [None] * len(calendars)
    values["appointments"] = list(sums["appointments"])
    return {
        calendar: {name: each[row] for name, each in values.items()}
        for row, calendar in enumerate(calendars)
    }


def _trend_chart(name: str, figure: Figure, last: date) -> Chart:
    title, unit, scale, decimals = wording.MEASURES[name]
    values = [None if value is None else scale * value for value in figure.weekly]
    ends = [last - timedelta(weeks=ago) for ago in reversed(range(len(values)))]
    return Chart(
        f"{title} in each of {wording.counted(len(values), 'week')}.",
        "Week ending",
        title,
        [wording.day(end, "axis") for end in ends],
        [Series(title, values, "bars", "soft")],
        unit,
        decimals,
    )
