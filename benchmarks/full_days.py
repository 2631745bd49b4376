"""The approximate method beside the optimum and the baselines: python -m benchmarks.full_days"""

import json
import time

import numpy as np

from benchmarks.reference import PROBLEMS
from benchmarks.reporting import Aside, Row, Table, median_seconds, start
from solver import BASELINES, Policy, Problem, evaluate, solve
from solver.exact import exact_seconds, policy_value, solve_exact
from solver.simulation.generated_days import full_day, small_day

DAYS = 20_000
SMALL_PROBLEMS = 40
FULL_PROBLEMS = 20
SEED = 1
QUALITY = Table("full_days.quality", ("Problems", "Result"))
PROFITS = Table(
    "full_days.profits",
    (
        "Day",
        "Policy",
        "Warm start",
        "`effort` 0.1",
        "Template",
        *(f"`{name}`" for name in BASELINES),
    ),
    timed=True,
)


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


def day_row(name: str, problem: Problem, prototype: float, days: int, effort: float) -> Row:
    cold, cold_seconds = timed_solve(problem, effort=effort)
    before, _ = timed_solve(night_before(problem), effort=effort)
    warm, warm_seconds = timed_solve(problem, warm_start=before, effort=effort)
    quick, quick_seconds = timed_solve(problem, effort=0.1 * effort)
    policies = {"cold": cold, "warm": warm, "effort 0.1": quick, "template": cold.template}
    found = evaluate(problem, policies | {each: each for each in BASELINES}, days=days, seed=SEED)
    limit = 20 if problem.providers == 1 else 60
    times = {"cold": cold_seconds, "warm": warm_seconds, "effort 0.1": quick_seconds}
    return (
        f"`{name}`",
        *(f"{found[label].profit:,.0f} in {seconds:.1f} s" for label, seconds in times.items()),
        *(f"{found[label].profit:,.0f}" for label in ("template", *BASELINES)),
        Aside(f"s.e. {found['cold'].standard_error:.0f}; target: {prototype:,} in {limit} s"),
        Aside(f"warm time over cold {warm_seconds / cold_seconds:.2f}; target: 0.2"),
        Aside(f"ranks in {rank_seconds(cold) * 1000:.2f} ms; target: 1 ms"),
        Aside(f"file of {len(json.dumps(cold.to_dict())) / 1000:.0f} kB; target: 1,000 kB"),
    )


def share_of_optimum(what: str, problems: list[Problem], effort: float) -> Row:
    shares = [
        policy_value(problem, solve(problem, "approximate", effort=effort).decide)
        / solve_exact(problem).value
        for problem in problems
    ]
    figure = f"{np.mean(shares):.2%} of the optimum on average, and {min(shares):.2%} at least"
    return what, figure, Aside("target: 99% and 98%")


def lead_on_full_days(count: int, days: int, effort: float) -> Row:
    random = np.random.default_rng(SEED)
    gains, leads = [], []
    for problem in (full_day(random) for _ in range(count)):
        policy = solve(problem, "approximate", effort=0.5 * effort)
        found = evaluate(problem, {"policy": policy} | {b: b for b in BASELINES}, days=days)
        best = max((found[each] for each in BASELINES), key=lambda each: each.profit)
        lead, error = found["policy"].advantage_over(best)
        gains.append(lead / abs(best.profit))
        leads.append(lead / max(error, 1e-9))
    return (
        f"{count} generated full days, at `effort` 0.5",
        f"{np.median(gains):+.1%} over the best baseline at the median",
        Aside(f"least {min(gains):+.1%}, or {min(leads):+.1f} standard errors; target: -2"),
    )


def load(name: str) -> Problem:
    return Problem.from_dict(json.loads((PROBLEMS / f"{name}.json").read_text()))


def main() -> None:
    run = start()
    random = np.random.default_rng(SEED)
    _ = solve(full_day(random), "approximate", effort=0.05).template  # compiles
    values = json.loads((PROBLEMS / "values.json").read_text())
    few = slice(1 if run.short else None)
    days = [name for name in values if name.startswith("day-")][few]
    simulated, effort = (20, 0.1) if run.short else (DAYS, 1.0)
    profits = (day_row(n, load(n), values[n]["prototype"], simulated, effort) for n in days)
    run.write(PROFITS, profits)
    named = [load(name) for name in values if name.startswith("small")][few]
    small = []
    while len(small) < (1 if run.short else SMALL_PROBLEMS):
        if exact_seconds(problem := small_day(random)) < 3 * effort:
            small.append(problem)
    rows = [
        share_of_optimum(f"The {len(named)} `small-*` problems", named, effort),
        share_of_optimum(f"{len(small)} generated small problems", small, effort),
        lead_on_full_days(1 if run.short else FULL_PROBLEMS, min(simulated, 400), effort),
    ]
    run.write(QUALITY, rows)


if __name__ == "__main__":
    main()
