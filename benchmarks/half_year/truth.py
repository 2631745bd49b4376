"""Policies solved on the simulated clinic's true parameters."""

import numpy as np
from scipy.stats import lognorm

from benchmarks.half_year.plan import CALENDAR
from clinicloop.common.dates import MINUTES_PER_DAY
from clinicloop.planning.problems import day_problem
from clinicloop.settings.calendars import WEEKDAYS
from clinicloop.settings.clinic import Settings
from clinicloop.simulation.requests import STEP_OUT_MINUTES, request_minute, request_spans
from clinicloop.simulation.rules import PolicyRule
from clinicloop.simulation.scenario import Complaint, Scenario
from estimation import OTHER, CalendarEstimate
from estimation.results import TIME_BIN_MINUTES, ComplaintEstimate, Figure
from ingest.records import Channel
from solver import Problem, solve

_LONGEST_MINUTES = 180
_QUANTILES = (np.arange(2000) + 0.5) / 2000


def true_policies(
    scenario: Scenario, settings: Settings, like: CalendarEstimate
) -> dict[int, PolicyRule]:
    """By weekday, at the solver's full effort."""
    truth = true_estimate(scenario, like)
    rules = {}
    for weekday in scenario.calendar.hours:
        day = day_problem(
            settings, CALENDAR, weekday, settings.calendars[CALENDAR].usual_opening(weekday), truth
        )
        policy = solve(Problem.from_dict(day.spec))
        rules[WEEKDAYS.index(weekday)] = PolicyRule(
            policy, policy.problem, day.layout, day.timeline
        )
    return rules


def true_estimate(scenario: Scenario, like: CalendarEstimate) -> CalendarEstimate:
    """Each figure of `like` that reaches a problem is replaced by the true one."""
    channels = scenario.daily_requests
    complaints = {
        true.name: _true_complaint(scenario, true, like.complaint(true.name))
        for true in scenario.complaints
    }
    complaints[OTHER] = like.complaints[OTHER].model_copy(update={"daily_demand": {}})
    demand = {
        "days_ahead": scenario.days_ahead().tolist(),
        "cancelled_share": {channel: scenario.cancelled(channel) for channel in channels},
        "time_of_day": {
            weekday: {
                channel: _time_of_day(scenario.calendar.sessions(weekday), channel)
                for channel in channels
            }
            for weekday in scenario.calendar.hours
        },
    }
    changes = {"complaints": complaints, "demand": like.demand.model_copy(update=demand)}
    return like.model_copy(update=changes | {"assumed": []})


def _true_complaint(
    scenario: Scenario, true: Complaint, like: ComplaintEstimate
) -> ComplaintEstimate:
    def exactly(value: float) -> Figure:
        return Figure(value=value, low=value, high=value, sample_size=0)

    channels = scenario.daily_requests
    changes = {
        "minutes": _minutes(scenario, true),
        "revenue": exactly(true.revenue),
        "no_show_by_channel": {each: exactly(scenario.no_show(true, each)) for each in channels},
        "daily_demand": {
            name: {
                each: scenario.expected_requests(weekday, each) * true.shares[each]
                for each in channels
            }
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


def _time_of_day(sessions: list[tuple[int, int]], channel: Channel) -> list[float]:
    spans = request_spans(sessions, channel)
    minutes = [request_minute(spans, channel, quantile) for quantile in _QUANTILES]
    counts, _ = np.histogram(minutes, np.arange(0, MINUTES_PER_DAY + 1, TIME_BIN_MINUTES))
    return (counts / counts.sum()).tolist()
