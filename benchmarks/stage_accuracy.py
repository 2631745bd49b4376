"""Turnaround, lateness and realised profit as measured, beside a simulated clinic's truth."""

from collections.abc import Iterator
from datetime import date, timedelta
from itertools import islice
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.reporting import Row, show, start
from clinicloop.booking.plan import Plan
from clinicloop.clinic import Clinic, sqlite_url
from clinicloop.pipeline.access import as_requests
from clinicloop.pipeline.estimates import estimate_calendar
from clinicloop.pipeline.results import day_result
from clinicloop.planning.groups import Group
from clinicloop.planning.solving import date_policies, plan_dates, stored_policy
from clinicloop.settings.calendars import CalendarSettings
from clinicloop.settings.hours import WEEKDAYS
from clinicloop.simulation.building import settings_text
from clinicloop.simulation.day import ClinicDay
from clinicloop.simulation.practice import simulate
from clinicloop.simulation.readers import reader_feed
from clinicloop.simulation.records import appointment_records, stage_events
from clinicloop.simulation.scenario import Scenario
from clinicloop.visits.queries import load_visits
from clinicloop.visits.refresh import refresh_visits
from clinicloop.warehouse.records.store import store_records
from estimation import CalendarEstimate
from solver.diary.prices import WEIGHTS

FIRST = date(2026, 1, 5)
_WEEKS, _SEEDS = 4, 4
ACCURACY = ("Evidence", "Providers", "Turnaround", "Lateness", "Error of realised profit, %")
_NO_PREDICTION = {"policy": {"profit": 0, "profit_by_weekday": dict.fromkeys(WEEKDAYS, 0)}}


class Measured(NamedTuple):
    days: list[ClinicDay]
    estimate: CalendarEstimate
    realised: list[float]

    @property
    def profit_error(self) -> float:
        return sum(self.realised) / sum(day.profit for day in self.days) - 1

    @property
    def true_added_minutes(self) -> float:
        """Of the provider's time, beside the minutes with the patient."""
        seen = [visit.patient for day in self.days for visit in day.with_outcome("seen")]
        return fmean(each.turnaround_minutes + each.step_out_minutes for each in seen)


def busy_clinic(providers: int = 1) -> Scenario:
    calendar = CalendarSettings(providers=providers, hours=Scenario().calendar.hours)
    return Scenario(calendar=calendar, turnaround_minutes=3).at_load(1.05)


def measure(scenario: Scenario, weeks: int, seed: int, *, badges: bool) -> Measured:
    """From faultless stage events, or from badge reads with the simulator's usual faults."""
    last, calendar = FIRST + timedelta(weeks=weeks, days=-1), scenario.calendar_name
    days = simulate(scenario, FIRST, last, seed=seed)
    if badges:
        feed = reader_feed(days, read_seconds=15, heartbeat_seconds=300, seed=seed)
        records = [each._replace(arrived_at=None) for each in appointment_records(days, feed.tags)]
        records += [*feed.tag_reads(), *feed.signals]
    else:
        records = [*appointment_records(days), *stage_events(days)]
    with TemporaryDirectory() as folder:
        home = Path(folder)
        (home / "clinic.toml").write_text("horizon_days = 7\n" + settings_text(scenario))
        with Clinic.open(home, sqlite_url(home)) as clinic:
            store_records(clinic.warehouse, records)
            refresh_visits(clinic)
            estimate, settings = estimate_calendar(clinic, calendar, last), clinic.settings
            requests = as_requests(settings, load_visits(clinic, calendar, last), estimate)
    unsolved = {"weights": [0.0] * WEIGHTS, "evaluation": _NO_PREDICTION}
    group = Group.alone(calendar, estimate)
    policies = date_policies(settings, group, stored_policy(unsolved))[calendar]
    planned = next(plan_dates(settings, group, calendar, unsolved, policies))
    stamp = {"calendar": calendar, "version": 1, "through": last}
    document = planned.context | stamp | {"policy": {"problem": planned.alone.spec}}
    results = [
        day_result(
            Plan.model_validate(document | {"date": day}),
            requests[requests["counts_on"] == pd.Timestamp(day)],
        )
        for day in (each.day for each in days)
    ]
    return Measured(days, estimate, [each.realised for each in results if each])


def evidence_rows(weeks: int, seeds: int) -> Iterator[Row]:
    for badges, providers in ((False, 1), (False, 3), (True, 1), (True, 3)):
        figures = []
        for seed in range(seeds):
            found = measure(busy_clinic(providers), weeks, seed, badges=badges)
            stages = found.estimate.stages
            figures.append(
                [stages.turnaround.mean.value, stages.lateness.mean.value, 100 * found.profit_error]
            )
        cells = (f"{c.mean():z.1f} ({c.min():z.1f} to {c.max():z.1f})" for c in np.array(figures).T)
        evidence = "Badge reads" if badges else "Stage events"
        yield evidence, str(providers), *cells


def main() -> None:
    run = start()
    print("All simulated: turnaround 3 minutes, lateness -5. The mean (least to most) of seeds.")
    rows = islice(evidence_rows(2, 1), 1) if run.short else evidence_rows(_WEEKS, _SEEDS)
    show(ACCURACY, rows)


if __name__ == "__main__":
    main()
