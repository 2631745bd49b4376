"""Who asks for a day, and what each of them would do if given a slot.

Everything random about a patient is drawn here, from the seed and the day alone, so that any two
booking rules meet the same patients. Times are minutes after the midnight that begins the day of
the visit; a request made days before has a negative one.
"""

import math
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from clinicloop.common.dates import MINUTES_PER_DAY
from clinicloop.simulation.scenario import Scenario
from ingest.records import Channel

STEP_OUT_MINUTES = (2.0, 5.0)
_CALLS_OPEN_EARLY_MINUTES = 30
# Same-day requests thin out towards the evening, calls faster than walk-ins.
_MORNING_BIAS: dict[Channel, float] = {"advance": 1.0, "call_in": 1.8, "walk_in": 1.15}


class Request(NamedTuple):
    """What a scheduler knows."""

    appointment_id: str
    day: date
    channel: Channel
    complaint: str
    minute: float

    @property
    def days_ahead(self) -> int:
        return -int(self.minute // MINUTES_PER_DAY)


class Patient(NamedTuple):
    """A request with what no scheduler knows."""

    request: Request
    cancels_at: float | None
    comes: bool
    minutes_late: float
    patience_minutes: float
    diagnosis: str
    revenue: float
    minutes: float  # with the provider
    step_out_minutes: float  # on top of `minutes`


def draw_patients(scenario: Scenario, day: date, seed: int = 0) -> list[Patient]:
    """In the order of their requests; none for a closed day."""
    rng = np.random.default_rng([seed, day.toordinal()])
    variance = scenario.day_variation**2
    busyness = rng.gamma(1 / variance, variance) if variance else 1.0
    channels = [
        channel
        for channel in scenario.daily_requests
        for _ in range(rng.poisson(busyness * scenario.expected_requests(day.weekday(), channel)))
    ]
    patients = [
        _draw_patient(scenario, f"{scenario.calendar_name}-{day:%y%m%d}-{n}", day, channel, rng)
        for n, channel in enumerate(channels, 1)
    ]
    return sorted(patients, key=lambda patient: patient.request.minute)


def request_spans(sessions: Sequence[tuple[int, int]], channel: Channel) -> list[tuple[int, int]]:
    """When in the day a channel takes requests."""
    (opens, closes), *later = sessions
    return [(opens - _CALLS_OPEN_EARLY_MINUTES * (channel == "call_in"), closes), *later]


def request_minute(spans: Sequence[tuple[int, int]], channel: Channel, quantile: float) -> float:
    """The minute by which that share of a day's requests has been made."""
    left = quantile ** _MORNING_BIAS[channel] * sum(end - start for start, end in spans)
    for start, end in spans:
        if left < end - start:
            return float(start + left)
        left -= end - start
    return spans[-1][1]


def _draw_patient(
    scenario: Scenario, appointment_id: str, day: date, channel: Channel, rng: np.random.Generator
) -> Patient:
    complaints = scenario.complaints
    complaint = complaints[_pick([each.shares[channel] for each in complaints], rng)]
    diagnosis = complaint.diagnoses[_pick([each.probability for each in complaint.diagnoses], rng)]
    minute = request_minute(request_spans(scenario.sessions(day), channel), channel, rng.random())
    no_show = scenario.no_show(complaint, channel)
    cancels_at = None
    if channel == "advance":
        shares = scenario.days_ahead()
        days_ahead = _pick(shares.tolist(), rng)
        minute -= days_ahead * MINUTES_PER_DAY
        usual_days_ahead = float(shares @ np.arange(len(shares)))
        no_show *= 1 + scenario.no_show_growth_per_day * (days_ahead - usual_days_ahead)
        # Most cancel near the day, and all before it opens.
        second_thoughts = minute + (scenario.sessions(day)[0][0] - minute) * rng.random() ** 0.5
        cancels_at = second_thoughts if rng.random() < scenario.cancelled_share else None
    step_out = rng.uniform(*STEP_OUT_MINUTES) * (rng.random() < scenario.step_out_share)
    return Patient(
        Request(appointment_id, day, channel, complaint.name, minute),
        cancels_at,
        comes=rng.random() >= no_show,
        minutes_late=rng.normal(-scenario.mean_minutes_early, scenario.arrival_spread_minutes),
        patience_minutes=_lognormal(
            scenario.booking.patience_minutes, scenario.patience_variation, rng
        ),
        diagnosis=diagnosis.name,
        revenue=diagnosis.revenue,
        minutes=_lognormal(diagnosis.mean_minutes, diagnosis.variation, rng),
        step_out_minutes=step_out,
    )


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
