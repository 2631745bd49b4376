"""Runs one of chapter 3's algorithms as a policy, or refuses it with its tree's size."""

from decimal import Decimal

from solver.exact.plan import revenue_alone
from solver.problem import Bookings, Problem, TooLargeError
from solver.thesis import algorithm1, algorithm2, algorithm3
from solver.thesis.schedule import Decision, Room, outcomes_by_step
from solver.thesis.sizes import MAX_NODES, count_nodes

ALGORITHMS = {1: algorithm1, 2: algorithm2, 3: algorithm3}
# The trees are built by recursion, one level for each step.
MAX_STEPS = 300


class TreeDecider:
    """A decider that builds one of chapter 3's trees, and then trims it.

    The trim deletes every choice but the best, so ranking all slots builds the subtree of each.
    """

    def __init__(self, problem: Problem, algorithm: int) -> None:
        _refuse_if_too_large(problem, algorithm)
        self._problem = problem
        self._algorithm = ALGORITHMS[algorithm]
        self._steps = outcomes_by_step(problem)
        self._subtree_values: dict[tuple[int, Room], float] = {}
        self.value = self._value_from(0, tuple(problem.room([])))

    def gains(self, step: int, bookings: Bookings, name: str) -> dict[int, float]:
        problem = self._problem
        step, index = problem.check_step(step), problem.class_index(name)
        booked = problem.index_bookings(bookings)
        room, visit = tuple(problem.room(booked)), problem.classes[index]
        reward = float(revenue_alone(problem)[index]) + visit.decline_cost
        return {
            slot: reward
            + self._value_from(step + 1, Decision(slot, visit.blocks).applied_to(room))
            - self._value_from(step + 1, room)
            for slot in problem.free_slots(int(problem.step_now[step]), booked, index)
        }

    def _value_from(self, step: int, room: Room) -> float:
        if step == len(self._steps):
            return 0.0
        # Slots that have passed make no difference to the subtree.
        key = (step, room[self._problem.step_now[step] :])
        if key not in self._subtree_values:
            tree = self._algorithm.build(self._steps, room, step)
            self._subtree_values[key] = self._algorithm.trim(self._steps, tree, step)
        return self._subtree_values[key]


def _refuse_if_too_large(problem: Problem, algorithm: int) -> None:
    if problem.steps > MAX_STEPS:
        raise TooLargeError(
            f"periods: {problem.steps} steps are too many for the thesis's trees (their limit is "
            f'{MAX_STEPS}); use "auto"'
        )
    nodes, complete = count_nodes(problem, algorithm)
    if nodes > MAX_NODES:
        figure = f"{nodes:,}" if nodes < 10**40 else f"{Decimal(nodes):.3e}"
        raise TooLargeError(
            f"method: Algorithm {algorithm}'s tree would have {'' if complete else 'at least '}"
            f'{figure} nodes, too large for its limit of {MAX_NODES:,}; use "exact" or "auto"'
        )
