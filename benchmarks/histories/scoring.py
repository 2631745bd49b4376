"""A desk's weeks on new patients, with most of the luck of the day averaged out."""

import zlib
from datetime import date
from functools import lru_cache
from itertools import groupby
from statistics import fmean
from typing import NamedTuple

import numpy as np

from benchmarks.histories.plan import START, Plan
from clinicloop.simulation.day import ClinicDay, Visit, run_day
from clinicloop.simulation.desks import Desk
from clinicloop.simulation.practice import Practice
from clinicloop.simulation.requests import Patient, drawn_again
from clinicloop.simulation.results import Results
from clinicloop.simulation.scenario import History

_PLAYS = 8


class Week(NamedTuple):
    """Means for a day, or for a patient."""

    profit: float
    wait_minutes: float
    overtime_minutes: float
    no_visit: float  # declined, or left unseen
    days_to_visit: float


def replay(plan: Plan, desk: Desk, seed: int) -> list[Week]:
    days = Practice(plan.history, START, seed).live(plan.end, desk)
    return [
        _week([played for day in week for played in _plays(plan.history, day, seed)])
        for _, week in groupby(days, lambda day: (day.day - START).days // 7)
    ]


def _plays(history: History, day: ClinicDay, seed: int) -> list[ClinicDay]:
    """No desk knows who will come, when, or for how long, so other draws of those are as fair."""
    changed = _last_change(history, day.day)

    def versions(visit: Visit) -> list[Visit]:
        if visit.outcome in ("declined", "cancelled"):
            return [visit] * _PLAYS
        patients = _versions(history, changed, visit.patient, seed)
        return [Visit(each, "booked", visit.start, visit.booked_minutes) for each in patients]

    drawn = [versions(visit) for visit in day.visits]
    return [run_day(day.scenario, day.day, [each[n] for each in drawn]) for n in range(_PLAYS)]


def _last_change(history: History, day: date) -> date:
    days = map(date.fromordinal, range(START.toordinal(), day.toordinal() + 1))
    return next(each for each in days if history(each) is history(day))


@lru_cache(maxsize=8192)  # every desk meets the same ones
def _versions(history: History, day: date, patient: Patient, seed: int) -> list[Patient]:
    rng = np.random.default_rng([seed, zlib.crc32(patient.request.appointment_id.encode())])
    return [drawn_again(patient, history(day), rng) for _ in range(_PLAYS)]


def _week(days: list[ClinicDay]) -> Week:
    # `Results` adds up days of the same date, as those of a group's calendars.
    plays = [Results(days[n::_PLAYS]) for n in range(_PLAYS)]
    profit = fmean(each.profit for each in plays)
    overtime = fmean(each.overtime_minutes for each in plays)
    lost = fmean(len(day.with_outcome("declined") + day.with_outcome("left")) for day in days)
    booked = [day.days_to(v) for day in days[::_PLAYS] for v in day.visits if v.start is not None]
    return Week(profit, Results(days).wait_minutes, overtime, lost, fmean(booked))
