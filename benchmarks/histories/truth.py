"""A simulated clinic's true parameters, in the form of an estimate."""

import numpy as np
from scipy.stats import lognorm, norm

from clinicloop.common.dates import MINUTES_PER_DAY
from clinicloop.settings.hours import WEEKDAYS
from clinicloop.simulation.day import CHECK_IN_MINUTES
from clinicloop.simulation.requests import request_minute
from clinicloop.simulation.scenario import STEP_OUT_MINUTES, Complaint, Scenario
from estimation import CHANNELS, OTHER, CalendarEstimate, Window
from estimation.results import (
    MOST_DAYS_AHEAD,
    TIME_BIN_MINUTES,
    ComplaintEstimate,
    Figure,
    Spread,
    Stages,
)

_LONGEST_MINUTES = 180
_QUANTILES = (np.arange(2000) + 0.5) / 2000


def true_estimate(scenario: Scenario, like: CalendarEstimate) -> CalendarEstimate:
    """Each figure of `like` that reaches a diary is replaced by the true one."""
    complaints = {
        true.name: _true_complaint(scenario, true, like.complaint(true.name))
        for true in scenario.complaints
    }
    complaints[OTHER] = next(iter(complaints.values())).model_copy(update={"asked": {}})
    daily = sum(map(scenario.expected_requests, range(7))) / len(scenario.calendar.hours)
    demand = {
        "overdispersion": 1 + daily * scenario.day_variation**2,
        "cancel_hazard": [scenario.cancel_chance(days_to_go) for days_to_go in range(3)],
        "rush_share": 0.0,
        "time_of_day": {
            weekday: {
                channel: _time_of_day(scenario.calendar.sessions(weekday), channel == "walk_in")
                for channel in ("call_in", "walk_in")
            }
            for weekday in scenario.calendar.hours
        },
    }
    changes = {"complaints": complaints, "demand": like.demand.model_copy(update=demand)}
    return like.model_copy(update=changes | {"stages": _true_stages(scenario), "assumed": []})


def _exactly(value: float) -> Figure:
    return Figure(value=value, low=value, high=value, sample_size=0)


def _true_stages(scenario: Scenario) -> Stages:
    """Stepping out is within the true lengths, and no history has a turnaround."""
    mean, deviation = -scenario.mean_minutes_early, scenario.arrival_spread_minutes
    quantiles = norm.ppf((np.arange(100) + 0.5) / 100, mean, deviation).tolist()
    return Stages(
        lateness=Spread(mean=_exactly(mean), deviation=deviation, quantiles=quantiles),
        ready_minutes=CHECK_IN_MINUTES,
        most_minutes_early=-quantiles[0],
    )


def _true_complaint(
    scenario: Scenario, true: Complaint, like: ComplaintEstimate
) -> ComplaintEstimate:
    no_shows = [scenario.no_show(true, lead) for lead in range(MOST_DAYS_AHEAD + 1)]
    by_channel = map(_exactly, (true.no_show, no_shows[0], 0.0))
    changes = {
        "minutes": _minutes(scenario, true),
        "revenue": _exactly(true.revenue),
        "no_show_by_channel": dict(zip(CHANNELS, by_channel, strict=True)),
        "no_show_by_days": no_shows,
        "assumed": [],
        "windows": [Window(**each._asdict()) for each in true.windows],
        "asked": {
            name: scenario.expected_requests(weekday) * true.share
            for weekday, name in enumerate(WEEKDAYS)
        },
    }
    return like.model_copy(update=changes)


def _minutes(scenario: Scenario, true: Complaint) -> list[float]:
    """How long a visit keeps the provider from the next: stepping out counts, unlike in reads."""
    edges = np.arange(_LONGEST_MINUTES + 2) - 0.5
    steps_out = np.linspace(*STEP_OUT_MINUTES, 31)[:, None]
    below = np.zeros_like(edges)
    for diagnosis in true.diagnoses:
        spread = np.sqrt(np.log1p(diagnosis.variation**2))
        length = lognorm(spread, scale=diagnosis.mean_minutes * np.exp(-(spread**2) / 2))
        below += diagnosis.probability * (
            (1 - scenario.step_out_share) * length.cdf(edges)
            + scenario.step_out_share * length.cdf(edges - steps_out).mean(axis=0)
        )
    return np.diff(below).tolist()


def _time_of_day(sessions: list[tuple[int, int]], walk_in: bool) -> list[float]:
    minutes = [request_minute(sessions, walk_in, quantile) for quantile in _QUANTILES]
    counts, _ = np.histogram(minutes, np.arange(0, MINUTES_PER_DAY + 1, TIME_BIN_MINUTES))
    return (counts / counts.sum()).tolist()
