"""The exact value of any policy, by following every day that can happen under it."""

from collections import defaultdict
from collections.abc import Callable, Sequence

from solver.problem import Booking, Problem, TooLargeError
from solver.profit import as_rows, expected_profits

Decide = Callable[[int, list[Booking], str], int | None]
_Book = tuple[tuple[int, int], ...]

MAX_BOOKS = 2_000_000


def policy_value(
    problem: Problem, decide: Decide, *, stand_ins: Sequence[int] | None = None
) -> float:
    """Expected profit, decline costs included, of `decide(step, bookings, name)`.

    `decide` is asked once for each request that can come and has a feasible slot. Its bookings
    are in queue order, so it must not depend on the order in which they were made. If it treats
    some classes alike once booked, `stand_ins[class index]` may name one to record for them all.
    """
    recorded = stand_ins or range(len(problem.classes))
    books: dict[_Book, float] = {(): 1.0}
    decline_costs = 0.0
    followed = 0
    for step, demand in enumerate(problem.step_demand.tolist()):
        after: defaultdict[_Book, float] = defaultdict(float)
        requests = [(index, chance) for index, chance in enumerate(demand) if chance]
        quiet = 1.0 - sum(demand)
        for book, reached in books.items():
            unchanged = quiet
            for index, chance in requests:
                slot = _ask(problem, decide, step, book, index)
                if slot is None:
                    unchanged += chance
                    decline_costs += reached * chance * problem.classes[index].decline_cost
                else:
                    after[tuple(sorted((*book, (slot, recorded[index]))))] += reached * chance
            if unchanged > 0:
                after[book] += reached * unchanged
            if followed + len(after) > MAX_BOOKS:
                raise TooLargeError(
                    f"policy_value: the policy reaches more than {MAX_BOOKS:,} states; "
                    "simulate it with solver.evaluate"
                )
        books = after
        followed += len(books)
    return _mean_profit(problem, books) - decline_costs


def _ask(problem: Problem, decide: Decide, step: int, book: _Book, index: int) -> int | None:
    feasible = problem.free_slots(int(problem.step_now[step]), book, index)
    if not feasible:
        return None
    name = problem.classes[index].name
    slot = decide(step, [(held, problem.classes[holder].name) for held, holder in book], name)
    if slot is not None and slot not in feasible:
        raise ValueError(f"decide: slot {slot} is not feasible for {name!r} at step {step}")
    return slot


def _mean_profit(problem: Problem, books: dict[_Book, float]) -> float:
    ordered = sorted(books)
    profits = expected_profits(problem, as_rows(problem, ordered))
    return float(profits @ [books[book] for book in ordered])
