"""The optimal policy: its value, and the gain of every feasible slot for any bookings."""

import math
from typing import Protocol

from solver.exact.plan import (
    Booked,
    InductionPlan,
    make_plan,
    revenue_alone,
    visits_fit_their_blocks,
)
from solver.exact.table import Scorer, ValueTable
from solver.problem import Bookings, Problem, TooLargeError
from solver.profit import expected_profit, expected_profits

MAX_SECONDS = 600.0
MAX_OVERRIDE_SECONDS = 2.0


class Decider(Protocol):
    """The value and the slots' gains that an exact or a thesis method supplies to a policy."""

    @property
    def value(self) -> float:
        """The exact expected profit of following the gains from the empty day."""

    def gains(self, step: int, bookings: Bookings, name: str) -> dict[int, float]:
        """Every feasible slot, ascending, with its gain over declining."""


def solve_exact(problem: Problem) -> Decider:
    """Solve to optimality, or raise TooLargeError before using the memory."""
    return OptimalDecider(plan_whole_day(problem), expected_profits)


def exact_seconds(problem: Problem) -> float:
    """Roughly the CPU time of `solve_exact`, infinite if it would refuse. Compiles nothing."""
    try:
        return plan_whole_day(problem).seconds
    except TooLargeError:
        return math.inf


def plan_whole_day(problem: Problem) -> InductionPlan:
    plan = make_plan(problem, separable=visits_fit_their_blocks(problem))
    if plan.seconds > MAX_SECONDS:
        raise TooLargeError(
            "method: this problem is too large for the exact method (its limit is about "
            f'{MAX_SECONDS:.0f} s of work); use "approximate" or "auto"'
        )
    return plan


class OptimalDecider:
    """A decider that maximises the expected `score`, the worth of the day's final bookings.

    Bookings that the day's table lacks, such as staff overrides, are solved from where they stand.
    """

    def __init__(self, plan: InductionPlan, score: Scorer) -> None:
        self._problem = problem = plan.problem
        self._score = score
        self._table = self._latest_table = ValueTable(plan, score)
        declining_all = problem.step_demand @ [visit.decline_cost for visit in problem.classes]
        self.value = float(self._table.values[0][0] - declining_all.sum())

    def gains(self, step: int, bookings: Bookings, name: str) -> dict[int, float]:
        problem = self._problem
        step, index = problem.check_step(step), problem.class_index(name)
        booked = problem.index_bookings(bookings)
        slots = problem.free_slots(int(problem.step_now[step]), booked, index)
        if not slots:
            return {}
        separable = self._table.plan.separable
        if separable and self._queue_forms(booked):
            gains = self._gains_behind_queue(step, booked, index, slots)
        else:
            gains = self._look_up(step, booked, index, slots, separable=separable)
        return dict(zip(slots, gains, strict=True))

    def _look_up(
        self, step: int, booked: Booked, index: int, slots: list[int], *, separable: bool
    ) -> list[float]:
        for table in (self._table, self._latest_table):
            suits = table.plan.separable == separable
            if suits and (gains := table.gains(step, booked, index, slots)):
                return gains
        plan = make_plan(self._problem, separable=separable, step=step, booked=booked, asking=index)
        limit = MAX_SECONDS if separable == self._table.plan.separable else MAX_OVERRIDE_SECONDS
        if plan.seconds > limit:
            raise TooLargeError("bookings: too large to solve exactly from these bookings")
        self._latest_table = table = ValueTable(plan, self._score)
        gains = table.gains(step, booked, index, slots)
        if gains is None:
            raise AssertionError("a plan covers the request that it was made for")
        return gains

    def _queue_forms(self, booked: Booked) -> bool:
        """Whether overrides make patients wait on a day when nobody otherwise would."""
        problem = self._problem
        return problem.patience != 0 and max(problem.holds(booked)) > problem.providers

    def _gains_behind_queue(
        self, step: int, booked: Booked, index: int, slots: list[int]
    ) -> list[float]:
        """Return the slots' gains behind a queue: exact if quick, else ignoring later patients."""
        try:
            return self._look_up(step, booked, index, slots, separable=False)
        except TooLargeError:
            problem = self._problem
            unqueued = expected_profit(problem, booked) + float(revenue_alone(problem)[index])
            gains = self._look_up(step, booked, index, slots, separable=True)
            return [
                gain + expected_profit(problem, sorted([*booked, (slot, index)])) - unqueued
                for slot, gain in zip(slots, gains, strict=True)
            ]
