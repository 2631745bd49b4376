"""The exact method and the thesis's algorithms: python -m benchmarks.exact"""

import json
import multiprocessing
import resource
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import chain, groupby
from pathlib import Path

from benchmarks.reference import PROBLEMS
from benchmarks.reporting import Aside, Row, Table, median_seconds, start
from solver.exact import solve_exact
from solver.problem import Problem
from solver.thesis import count_nodes, solve_thesis
from solver.thesis.room import IndependentOverlapsDecider

RESULTS = Table("exact", ("Case", "Result"), timed=True)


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


def full_days(slots: int, few: slice) -> Iterator[Row]:
    days = [
        (f"Exact, {slots} slots", thesis_day(slots), "target: 5 s, 1,000 MB"),
        ("The same with two-slot visits", thesis_day(slots, blocks=2), ""),
        (f"Exact, {slots - 8} slots and two providers", thesis_day(slots - 8, providers=2), ""),
    ]
    for name, problem, target in days[few]:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            seconds, megabytes = fresh.submit(solve_alone, problem).result()
        yield name, f"{seconds:.1f} s and {megabytes:.0f} MB", Aside(target)


def trees(slots: int) -> Iterator[Row]:
    for algorithm in (1, 2, 3):
        method, problem = f"thesis-{algorithm}", thesis_day(slots)
        seconds = median_seconds(lambda m=method, p=problem: solve_thesis(p, m), runs=1)
        nodes = count_nodes(problem, algorithm).nodes
        yield f"`{method}`, {slots} slots", f"{seconds:.2g} s for {nodes:,} nodes"
    spec = thesis_day(slots + 2).to_dict()
    tree = median_seconds(lambda: solve_thesis(Problem.from_dict(spec), "thesis-3"), runs=3)
    exact = median_seconds(lambda: solve_exact(Problem.from_dict(spec)), runs=200)
    yield (
        f"`thesis-3` against exact, {slots + 2} slots",
        f"{tree:.1f} s against {exact * 1000:.2f} ms",
        Aside(f"{tree / exact:,.0f} times; target: 1,000"),
    )


def references(folder: Path, few: slice) -> Iterator[Row]:
    def load(name: str) -> Problem:
        return Problem.from_dict(json.loads((folder / f"{name}.json").read_text()))

    values = json.loads((folder / "values.json").read_text())
    known = [name for name, value in values.items() if "optimum" in value]
    by_kind = groupby(sorted(known), lambda name: name.partition("-")[0])
    optima = {name: values[name]["optimum"] for _, names in by_kind for name in [*names][few]}
    error = max(abs(solve_exact(load(name)).value - optimum) for name, optimum in optima.items())
    yield (
        f"Exact, largest error on {len(optima)} known optima",
        f"{error:.0e}",
        Aside("target: 1e-06"),
    )
    small = [load(name) for name in optima if name.startswith("small-")]
    slowest = max(median_seconds(lambda p=problem: solve_exact(p), runs=3) for problem in small)
    yield "Exact, slowest of `small-*`", f"{slowest:.2f} s"
    for name, optimum in optima.items():
        if name.startswith("random-"):
            policy = IndependentOverlapsDecider(load(name))
            loss = abs(1 - policy.value / optimum)
            figures = f"Expects {policy.believed_value:.2f}, earns {policy.value:.2f}"
            yield f"`thesis-4` on `{name}`", f"{figures}, {loss:.2%} under the optimum"
    day = load("day-three-providers")
    bookings = [
        (1 + n * day.slots // 80, day.classes[n % len(day.classes)].name) for n in range(80)
    ]
    seconds = median_seconds(lambda: day.expected_profit(bookings), runs=9)
    yield "Expected profit of 80 bookings on `day-three-providers`", f"{seconds * 1000:.1f} ms"


def main() -> None:
    run = start()
    solve_exact(thesis_day(2))  # compiles, so that the new processes find the kernels cached
    day_slots, tree_slots = (12, 3) if run.short else (32, 7)
    few = slice(1 if run.short else None)
    rows = full_days(day_slots, few), trees(tree_slots), references(PROBLEMS, few)
    run.write(RESULTS, chain(*rows))


if __name__ == "__main__":
    main()
