"""Who asks on a day, and what each of them would do with any slot.

Everything random about a patient is drawn here, from the seed and the day alone, so that any two
desks meet the same patients.
"""

import math
from collections.abc import Sequence
from datetime import date, timedelta
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from clinicloop.common.dates import days_between
from clinicloop.simulation.scenario import (
    STEP_OUT_MINUTES,
    TURNAROUND_VARIATION,
    Diagnosis,
    History,
    Scenario,
)
from ingest.records import Channel

NOON = 12 * 60
_CALLS_OPEN_EARLY_MINUTES = 30
# Requests thin out towards the evening, calls faster than walk-ins.
_MORNING_BIAS = {False: 1.6, True: 1.15}


class Request(NamedTuple):
    """A simulated request, as far as a scheduler knows it."""

    appointment_id: str
    complaint: str
    asked_on: date
    minute: float  # after that day's midnight
    wanted_from: date
    wanted_until: date
    walk_in: bool = False
    usual_calendar: str | None = None
    minutes: int | None = None  # of a longer or shorter booking than usual

    def channel(self, day: date) -> Channel:
        """The channel of this request, were it booked on `day`."""
        return "walk_in" if self.walk_in else "call_in" if day == self.asked_on else "advance"


class Offer(NamedTuple):
    """A slot that a desk proposes, or has booked."""

    day: date
    start: int  # minutes after midnight
    minutes: float  # the length that the desk gives it
    calendar: str = "main"


class Patient(NamedTuple):
    """A request with what no scheduler knows."""

    request: Request
    half_days: frozenset[tuple[date, bool]]  # open ones that they can make; True is the afternoon
    cancellation_draws: tuple[float, ...]  # for each day after asking; they cancel if it is low
    attendance_draw: float  # they stay away if it is below the chance of a no-show
    minutes_late: float
    patience_minutes: float
    diagnosis: str
    revenue: float
    minutes: float  # with the provider
    step_out_minutes: float  # on top of `minutes`
    turnaround_minutes: float = 0.0  # the provider's, after the visit

    def can_make(self, day: date, start: int) -> bool:
        return (day, start >= NOON) in self.half_days

    @property
    def could_take_another_day(self) -> bool:
        return any(day > self.request.asked_on for day, _ in self.half_days)


@lru_cache(maxsize=512)  # desks are compared on the same days
def draw_patients(history: History, day: date, seed: int = 0) -> Sequence[Patient]:
    """Draw the patients who ask on a day, in the order of their requests; none if it is closed."""
    scenario = history(day)
    if not (hours := scenario.desk_hours(day)):
        return []
    rng = np.random.default_rng([seed, day.toordinal()])
    variance = scenario.day_variation**2
    busyness = rng.gamma(1 / variance, variance) if variance else 1.0
    count = rng.poisson(
        busyness * scenario.daily_requests * scenario.weekday_factors[day.weekday()]
    )
    half_days = [
        (later, afternoon)
        for later in days_between(day, day + scenario.reach)
        for then in [history(later).desk_hours(later)]
        for afternoon in (False, True)
        if any(closes > NOON if afternoon else opens < NOON for opens, closes in then)
    ]
    patients = [_draw_patient(scenario, day, hours, n + 1, half_days, rng) for n in range(count)]
    if mean := scenario.turnaround_minutes:  # drawn last, so that it changes nothing else
        patients = [
            each._replace(turnaround_minutes=_lognormal(mean, TURNAROUND_VARIATION, rng))
            for each in patients
        ]
    return sorted(patients, key=lambda patient: patient.request.minute)


def request_minute(sessions: Sequence[tuple[int, int]], walk_in: bool, quantile: float) -> float:
    """The minute by which that share of a day's walk-ins, or of its calls, has asked."""
    (opens, closes), *later = sessions
    spans = [(opens - _CALLS_OPEN_EARLY_MINUTES * (not walk_in), closes), *later]
    left = quantile ** _MORNING_BIAS[walk_in] * sum(end - start for start, end in spans)
    for start, end in spans:
        if left < end - start:
            return float(start + left)
        left -= end - start
    return spans[-1][1]


def _draw_patient(
    scenario: Scenario,
    day: date,
    hours: Sequence[tuple[int, int]],
    number: int,
    half_days: Sequence[tuple[date, bool]],
    rng: np.random.Generator,
) -> Patient:
    complaint = scenario.complaints[_pick([each.share for each in scenario.complaints], rng)]
    window = complaint.windows[_pick([each.share for each in complaint.windows], rng)]
    first, last = (day + timedelta(days=days) for days in (window.first, window.last))
    minute = request_minute(hours, window.walk_in, rng.random())
    name = f"{scenario.calendar_name}-{day:%y%m%d}-{number}"
    diagnosis = complaint.diagnoses[_pick([each.probability for each in complaint.diagnoses], rng)]
    is_free = (rng.random(len(half_days)) < scenario.can_make_share).tolist()
    request = Request(name, complaint.name, day, minute, first, last, window.walk_in)
    if scenario.group and complaint.has_usual_provider:
        usual = scenario.group[_pick([each.panel for each in scenario.group], rng)]
        request = request._replace(usual_calendar=usual.name)
    if complaint.other_lengths:
        shares, factors = zip(*complaint.other_lengths, strict=True)
        if (drawn := _pick([*shares, 1 - sum(shares)], rng)) < len(factors):
            minutes = round(factors[drawn] * scenario.booked_minutes(complaint.name))
            request = request._replace(minutes=minutes)
    return Patient(
        request,
        frozenset(
            half
            for half, free in zip(half_days, is_free, strict=True)
            if first <= half[0] <= last and (free or half[0] == day)
        ),
        cancellation_draws=tuple(rng.random(window.last).tolist()),
        **_draw_visit(scenario, request, diagnosis, rng),
    )


def drawn_again(patient: Patient, scenario: Scenario, rng: np.random.Generator) -> Patient:
    """The same request, with new random draws for the day of the visit."""
    complaint = scenario.complaint(patient.request.complaint)
    if complaint is None:
        return patient
    diagnosis = complaint.diagnoses[_pick([each.probability for each in complaint.diagnoses], rng)]
    return patient._replace(**_draw_visit(scenario, patient.request, diagnosis, rng))


def _draw_visit(
    scenario: Scenario, request: Request, found: Diagnosis, rng: np.random.Generator
) -> dict[str, Any]:
    patience, steps_out = scenario.booking.patience_minutes, scenario.step_out_share
    scale = request.minutes / scenario.booked_minutes(request.complaint) if request.minutes else 1
    return {
        "attendance_draw": rng.random(),
        "minutes_late": rng.normal(-scenario.mean_minutes_early, scenario.arrival_spread_minutes),
        "patience_minutes": _lognormal(patience, scenario.patience_variation, rng),
        "diagnosis": found.name,
        "revenue": found.revenue,
        "minutes": _lognormal(scale * found.mean_minutes, found.variation, rng),
        "step_out_minutes": rng.uniform(*STEP_OUT_MINUTES) * (rng.random() < steps_out),
    }


def _pick(weights: Sequence[float], rng: np.random.Generator) -> int:
    left = rng.random() * sum(weights)
    for position, weight in enumerate(weights):
        left -= weight
        if left < 0:
            return position
    return len(weights) - 1


def _lognormal(mean: float, variation: float, rng: np.random.Generator) -> float:
    spread = math.sqrt(math.log1p(variation**2))
    return mean * math.exp(rng.normal(-(spread**2) / 2, spread))
