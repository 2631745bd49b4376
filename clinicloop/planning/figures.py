"""A policy's simulated day beside the baselines', in minutes and money."""

from typing import Any

from clinicloop.settings.policy import SolverSettings
from solver import BASELINES, Policy, evaluate

BASELINE_NAMES = {
    "first_fit": "first fit",
    "bailey_welch": "Bailey-Welch",
    "myopic": "the myopic rule",
    "spaced_template": "the best evenly spaced template",
}
_IN_TICKS = ("mean_wait", "wait_p90", "overtime", "idle")


def simulated_days(effort: float) -> int:
    return round(2000 * min(max(effort, 0.15), 1))


def simulate_beside_baselines(
    policy: Policy, tick_minutes: float, solver: SolverSettings
) -> dict[str, Any]:
    """All meet the same simulated patients, so `policy_lead` has a small error."""
    days = simulated_days(solver.effort)
    contenders: dict[str, Policy | str] = {"policy": policy, **{name: name for name in BASELINES}}
    results = evaluate(policy.problem, contenders, days=days, seed=solver.seed)
    baselines = {}
    for name in BASELINES:
        lead, error = results["policy"].advantage_over(results[name])
        figures = results[name].to_dict() | {"policy_lead": lead, "policy_lead_error": error}
        del figures["by_class"]
        baselines[name] = _in_minutes(figures, tick_minutes)
    return {
        "simulated_days": days,
        "policy": _in_minutes(results["policy"].to_dict(), tick_minutes),
        "baselines": baselines,
    }


def _in_minutes(figures: dict[str, Any], tick_minutes: float) -> dict[str, Any]:
    converted = {}
    for name, value in figures.items():
        if name == "by_class":
            converted[name] = {
                visit: _in_minutes(each, tick_minutes)
                for visit, each in value.items()
                if each["requests"]
            }
        elif name in _IN_TICKS:
            converted[f"{name}_minutes"] = round(value * tick_minutes, 4)
        else:
            converted[name] = round(value, 4)
    return converted
