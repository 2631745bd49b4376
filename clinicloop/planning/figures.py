"""A policy's simulated weeks beside the baselines', in minutes and money."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from clinicloop.booking.requests import RequestClass
from clinicloop.settings.hours import WEEKDAYS
from clinicloop.settings.policy import SolverSettings
from solver.diary import DIARY_BASELINES, DiaryEvaluation, DiaryPolicy, evaluate_diary
from solver.diary.booking import FirstFit
from solver.diary.practice import Calendar, Practice

BASELINE_NAMES = {
    "first_available": "the tuned first-available desk",
    "first_fit": "first fit",
    "bailey_welch": "Bailey-Welch",
    "myopic": "the myopic rule",
    "spaced_template": "the best evenly spaced template",
}
MOST_REQUESTS = 24_000  # for each calendar
_IN_TICKS = ("mean_wait", "wait_p90", "overtime", "idle")


def requests_simulated(solver: SolverSettings) -> int:
    return round(MOST_REQUESTS * min(max(solver.effort, 0.1), 1))


def simulate_weeks(
    week: Practice,
    contenders: Mapping[str, DiaryPolicy | FirstFit | str],
    solver: SolverSettings,
    most_requests: int = MOST_REQUESTS,
) -> dict[str, DiaryEvaluation]:
    """Simulate each contender on the same patients, so that a lead has a small error."""
    requests = min(requests_simulated(solver), most_requests) * len(week.calendars)
    complaints = {name: RequestClass.named(name).complaint for name in week.class_names}
    return evaluate_diary(week, contenders, requests=requests, seed=solver.seed, groups=complaints)


def diary_figures(
    week: Practice,
    policy: DiaryPolicy,
    solver: SolverSettings,
    baselines: Sequence[str] = DIARY_BASELINES,
    template: FirstFit | None = None,
    most_requests: int = MOST_REQUESTS,
) -> dict[str, dict[str, Any]]:
    """Each calendar's own figures. Where there are several, `group` has those of them all."""
    contenders: dict[str, DiaryPolicy | FirstFit | str] = {name: name for name in baselines}
    if template:
        contenders["template"] = template
    results = simulate_weeks(week, contenders | {"policy": policy}, solver, most_requests)
    tick_minutes = week.desk.tick_minutes
    whole = _week_figures(results, week.desk, tick_minutes)
    if len(week.calendars) == 1:
        return dict.fromkeys(week.calendars, whole)
    for each in (whole["policy"], *whole["baselines"].values(), whole.get("template", {})):
        each.pop("by_complaint", None)
    found = {}
    for name, calendar in week.calendars.items():
        own = {contender: each.by_calendar[name] for contender, each in results.items()}
        found[name] = _week_figures(own, calendar, tick_minutes)
        found[name]["group"] = whole | {"calendars": list(week.calendars)}
    return found


def _week_figures(
    results: Mapping[str, DiaryEvaluation], calendar: Calendar, tick_minutes: float
) -> dict[str, Any]:
    figures = _beside_baselines(results, tick_minutes)
    is_open = np.array([bool(each) for each in calendar.problems]).reshape(-1, 7)
    counted = is_open | ~is_open.any(axis=0)  # A rota's days off say nothing of its days on.
    for each in (figures["policy"], *figures["baselines"].values()):
        profits = np.average(np.reshape(each.pop("profit_by_day"), (-1, 7)), 0, counted)
        each["profit_by_weekday"] = dict(zip(WEEKDAYS, profits.round(4).tolist(), strict=True))
        each["by_complaint"] = each.pop("by_group")
    if "template" in results:  # They are clinicloop's own advice, and so no baseline.
        lead, error = results["template"].advantage_over(results["first_available"])
        own = {"lead": round(lead, 4), "lead_error": round(error, 4)}
        figures["template"] = figures["baselines"].pop("template") | own
    return figures


def _beside_baselines(results: Mapping[str, Any], tick_minutes: float) -> dict[str, Any]:
    own, baselines = results["policy"], {}
    for name in [name for name in results if name != "policy"]:
        lead, error = own.advantage_over(results[name])
        figures = results[name].to_dict() | {"policy_lead": lead, "policy_lead_error": error}
        baselines[name] = _in_minutes(figures, tick_minutes)
    policy = _in_minutes(own.to_dict(), tick_minutes)
    return {"simulated_days": own.days, "policy": policy, "baselines": baselines}


def _in_minutes(figures: dict[str, Any], tick_minutes: float) -> dict[str, Any]:
    converted: dict[str, Any] = {}
    for name, value in figures.items():
        if isinstance(value, dict):
            converted[name] = {
                group: _in_minutes(each, tick_minutes)
                for group, each in value.items()
                if each["requests"]
            }
        elif name in _IN_TICKS:
            converted[f"{name}_minutes"] = round(value * tick_minutes, 4)
        else:
            converted[name] = value and np.round(value, 4).tolist()
    return converted
