"""The approximate method beside the optimum and the baselines: python -m benchmarks.full_days"""

import json
import time
from pathlib import Path

import numpy as np

from benchmarks.reference import PROBLEMS
from benchmarks.reporting import median_seconds, report, report_heading
from solver import BASELINES, Policy, Problem, evaluate, solve
from solver.exact import exact_seconds, policy_value, solve_exact
from solver.simulation.generated_days import full_day, small_day

DAYS = 20_000
SMALL_PROBLEMS = 40
FULL_PROBLEMS = 20
SEED = 1


def timed_solve(problem: Problem, **options: object) -> tuple[Policy, float]:
    started = time.perf_counter()
    policy = solve(problem, "approximate", **options)
    return policy, time.perf_counter() - started


def night_before(problem: Problem) -> Problem:
    """The same day as estimated a little differently: less demand, and more no-shows."""
    spec = problem.to_dict()
    for period in spec["periods"]:
        period["demand"] = {name: 0.95 * chance for name, chance in period["demand"].items()}
    for visit in spec["classes"]:
        shown = [0.98 * chance for chance in visit["lengths"][1:]]
        visit["lengths"] = [1 - sum(shown), *shown]
    return Problem.from_dict(spec)


def rank_seconds(policy: Policy) -> float:
    """With half a day's requests already booked, and most of the day still free to rank."""
    problem, bookings = policy.problem, []
    name = max(problem.periods[0].demand, key=problem.periods[0].demand.get)
    for _ in range(problem.slots * problem.providers // 2):
        if slot := policy.decide(0, bookings, name):
            bookings.append((slot, name))
    return median_seconds(lambda: policy.rank(0, bookings, name), runs=500)


def report_day(name: str, problem: Problem, prototype: float) -> None:
    cold, cold_seconds = timed_solve(problem)
    warm, warm_seconds = timed_solve(problem, warm_start=timed_solve(night_before(problem))[0])
    quick, quick_seconds = timed_solve(problem, effort=0.1)
    policies = {"cold": cold, "warm": warm, "effort 0.1": quick, "template": cold.template}
    found = evaluate(problem, policies | {each: each for each in BASELINES}, days=DAYS, seed=SEED)
    limit = 20 if problem.providers == 1 else 60
    for label, seconds, target in (
        ("cold", cold_seconds, f"{prototype:,} in {limit} s"),
        ("warm", warm_seconds, f"{limit // 5} s"),
        ("effort 0.1", quick_seconds, ""),
    ):
        profit = f"{found[label].profit:,.0f} ± {found[label].standard_error:.0f}"
        report(f"{name}: {label}", f"{profit} in {seconds:.1f} s", target)
    for label in ("template", *BASELINES):
        report(f"{name}: {label}", f"{found[label].profit:,.0f}")
    report(f"{name}: warm time over cold", f"{warm_seconds / cold_seconds:.2f}", "0.2")
    report(f"{name}: rank", f"{rank_seconds(cold) * 1000:.2f} ms", "1 ms")
    report(f"{name}: file", f"{len(json.dumps(cold.to_dict())) / 1000:.0f} kB", "1,000 kB")


def report_shares(what: str, problems: list[Problem]) -> None:
    shares = [
        policy_value(problem, solve(problem, "approximate").decide) / solve_exact(problem).value
        for problem in problems
    ]
    figure = f"{np.mean(shares):.2%} / {min(shares):.2%}"
    report(f"{what}: share of the optimum, mean / least", figure, "99% / 98%")


def report_generated_days() -> None:
    random = np.random.default_rng(SEED)
    gains, leads = [], []
    for problem in (full_day(random) for _ in range(FULL_PROBLEMS)):
        policy = solve(problem, "approximate", effort=0.5)
        found = evaluate(problem, {"policy": policy} | {b: b for b in BASELINES}, days=400)
        best = max((found[each] for each in BASELINES), key=lambda each: each.profit)
        lead, error = found["policy"].advantage_over(best)
        gains.append(lead / abs(best.profit))
        leads.append(lead / max(error, 1e-9))
    what = f"{FULL_PROBLEMS} generated days"
    figure = f"{np.median(gains):+.1%} / {min(gains):+.1%}"
    report(f"{what}: over the best baseline, median / least", figure)
    report(f"{what}: least lead, in standard errors", f"{min(leads):+.1f}", "-2")


def report_references(folder: Path) -> None:
    values = json.loads((folder / "values.json").read_text())
    problems = {
        name: Problem.from_dict(json.loads((folder / f"{name}.json").read_text()))
        for name in values
    }
    report_shares("small-*", [each for name, each in problems.items() if name.startswith("small")])
    for name, problem in problems.items():
        if name.startswith("day-"):
            report_day(name, problem, values[name]["prototype"])


def main() -> None:
    random = np.random.default_rng(SEED)
    _ = solve(full_day(random), "approximate", effort=0.05).template  # compiles
    report_heading()
    report_references(PROBLEMS)
    small = []
    while len(small) < SMALL_PROBLEMS:
        if exact_seconds(problem := small_day(random)) < 3:
            small.append(problem)
    report_shares(f"{SMALL_PROBLEMS} generated small problems", small)
    report_generated_days()


if __name__ == "__main__":
    main()
