"""The exact method and the thesis's algorithms: python -m benchmarks.exact"""

import json
import multiprocessing
import resource
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.reference import PROBLEMS
from benchmarks.reporting import median_seconds, report, report_heading
from solver.exact import solve_exact
from solver.problem import Problem
from solver.thesis import count_nodes, solve_thesis
from solver.thesis.room import IndependentOverlapsDecider


def thesis_day(slots: int, *, blocks: int = 1, providers: int = 1) -> Problem:
    """Chapter 3's day with omega = 2 and kappa = 1: a step for each slot, walk-ins and call-ins."""
    visit = {"blocks": blocks, "revenue": 1, "lengths": [0] * blocks + [1]}
    demand = {"walk_in": 0.3, "call_in": 0.5}
    return Problem.from_dict(
        {
            "slots": slots,
            "providers": providers,
            "classes": [
                visit | {"name": "walk_in", "latest": 2},
                visit | {"name": "call_in", "earliest": 2},
            ],
            "periods": [{"now": now, "demand": demand} for now in range(slots - blocks + 1)],
        }
    )


def solve_alone(problem: Problem) -> tuple[float, float]:
    """Seconds of the first solve in a process, and that process's peak megabytes."""
    seconds = median_seconds(lambda: solve_exact(problem), runs=1)
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def report_full_days() -> None:
    days = [
        ("32 slots (fixed-32)", thesis_day(32), "5 s, 1,000 MB"),
        ("32 slots, visits of 2 slots", thesis_day(32, blocks=2), ""),
        ("24 slots, 2 providers", thesis_day(24, providers=2), ""),
    ]
    for name, problem, target in days:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            seconds, megabytes = fresh.submit(solve_alone, problem).result()
        report(f"Exact, {name}, new process", f"{seconds:.2f} s, {megabytes:.0f} MB", target)


def report_trees() -> None:
    for algorithm in (1, 2, 3):
        method, problem = f"thesis-{algorithm}", thesis_day(7)
        seconds = median_seconds(lambda m=method, p=problem: solve_thesis(p, m), runs=1)
        nodes = count_nodes(problem, algorithm).nodes
        report(f"Algorithm {algorithm}, 7 slots, {nodes:,} nodes", f"{seconds:.2f} s")
    spec = thesis_day(9).to_dict()
    tree = median_seconds(lambda: solve_thesis(Problem.from_dict(spec), "thesis-3"), runs=3)
    exact = median_seconds(lambda: solve_exact(Problem.from_dict(spec)), runs=200)
    report("Algorithm 3, 9 slots", f"{tree:.2f} s")
    report("Exact, 9 slots", f"{exact * 1000:.2f} ms")
    report("Exact against Algorithm 3, 9 slots", f"{tree / exact:,.0f} x", "1,000 x")


def report_references(folder: Path) -> None:
    def load(name: str) -> Problem:
        return Problem.from_dict(json.loads((folder / f"{name}.json").read_text()))

    values = json.loads((folder / "values.json").read_text())
    optima = {name: value["optimum"] for name, value in values.items() if "optimum" in value}
    error = max(abs(solve_exact(load(name)).value - optimum) for name, optimum in optima.items())
    report(f"Exact, largest error on {len(optima)} reference optima", f"{error:.0e}", "1e-06")
    small = [load(name) for name in optima if name.startswith("small-")]
    slowest = max(median_seconds(lambda p=problem: solve_exact(p), runs=3) for problem in small)
    report("Exact, slowest of small-*", f"{slowest:.2f} s")
    for name, optimum in optima.items():
        if name.startswith("random-"):
            policy = IndependentOverlapsDecider(load(name))
            figures = f"{policy.believed_value:.2f} / {policy.value:.2f} / {optimum:.2f}"
            report(f"Chapter 4, {name}: believed / earned / best", figures)
            report(f"Chapter 4, {name}: loss", f"{abs(1 - policy.value / optimum):.2%}")
    day = load("day-three-providers")
    bookings = [
        (1 + n * day.slots // 80, day.classes[n % len(day.classes)].name) for n in range(80)
    ]
    seconds = median_seconds(lambda: day.expected_profit(bookings), runs=9)
    report("Expected profit of 80 bookings, day-three-providers", f"{seconds * 1000:.1f} ms")


def main() -> None:
    solve_exact(thesis_day(2))  # compiles, so that the new processes find the kernels cached
    report_heading()
    report_full_days()
    report_trees()
    report_references(PROBLEMS)


if __name__ == "__main__":
    main()
