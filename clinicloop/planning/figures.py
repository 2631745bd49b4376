"""A policy's simulated weeks, or day, beside the baselines', in minutes and money."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from clinicloop.booking.requests import RequestClass
from clinicloop.settings.hours import WEEKDAYS
from clinicloop.settings.policy import SolverSettings
from solver import BASELINES, Policy, evaluate
from solver.diary import DIARY_BASELINES, Diary, DiaryEvaluation, DiaryPolicy, evaluate_diary
from solver.diary.baselines import Templates

BASELINE_NAMES = {
    "first_available": "the tuned first-available desk",
    "first_fit": "first fit",
    "bailey_welch": "Bailey-Welch",
    "myopic": "the myopic rule",
    "spaced_template": "the best evenly spaced template",
}
_IN_TICKS = ("mean_wait", "wait_p90", "overtime", "idle")
_DAYS_ALONE = 300


def requests_simulated(solver: SolverSettings) -> int:
    return round(24_000 * min(max(solver.effort, 0.1), 1))


def simulate_weeks(
    week: Diary, contenders: Mapping[str, DiaryPolicy | Templates | str], solver: SolverSettings
) -> dict[str, DiaryEvaluation]:
    """Simulate each contender on the same patients, so that a lead has a small error."""
    requests = requests_simulated(solver)
    complaints = {name: RequestClass.named(name).complaint for name in week.patients}
    return evaluate_diary(week, contenders, requests=requests, seed=solver.seed, groups=complaints)


def diary_figures(
    week: Diary,
    policy: DiaryPolicy,
    tick_minutes: float,
    solver: SolverSettings,
    baselines: Sequence[str] = DIARY_BASELINES,
    templates: Templates | None = None,
) -> dict[str, Any]:
    contenders: dict[str, DiaryPolicy | Templates | str] = {name: name for name in baselines}
    if templates:
        contenders["template"] = templates
    results = simulate_weeks(week, contenders | {"policy": policy}, solver)
    figures = _beside_baselines(results, tick_minutes)
    for each in (figures["policy"], *figures["baselines"].values()):
        each["profit_by_weekday"] = dict(zip(WEEKDAYS, each.pop("profit_by_day"), strict=True))
        each["by_complaint"] = each.pop("by_group")
    if templates:  # They are clinicloop's own advice, and so no baseline.
        lead, error = results["template"].advantage_over(results["first_available"])
        own = {"lead": round(lead, 4), "lead_error": round(error, 4)}
        figures["template"] = figures["baselines"].pop("template") | own
    return figures


def day_figures(policy: Policy, tick_minutes: float) -> dict[str, Any]:
    contenders: dict[str, Policy | str] = {"policy": policy, **{name: name for name in BASELINES}}
    seed, effort = policy.record.seed, policy.record.effort
    results = evaluate(policy.problem, contenders, days=_DAYS_ALONE, seed=seed, effort=effort)
    figures = _beside_baselines(results, tick_minutes)
    for baseline in figures["baselines"].values():
        del baseline["by_class"]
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
