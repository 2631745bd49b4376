"""The algorithms of M. Heasley, Dynamic Appointment Scheduling in Healthcare (BYU, 2011).

The thesis's walk-in window ω is the walk-ins' `latest`, and its notice κ makes the call-ins'
`earliest` κ + 1. `thesis-4` departs from the printed chapter 4 in three ways:

- Equation 4.4 prints C, the number of providers, where C - 1 is meant.
- Within a slot, only the patients ahead of a booking overlap it.
- The chance of room is taken over the day's final bookings, so that any loss against the optimum
  comes only from taking the overlaps as independent.
"""

from solver.exact import Decider
from solver.problem import Problem
from solver.thesis.room import IndependentOverlapsDecider
from solver.thesis.sizes import count_nodes, recursion_nodes
from solver.thesis.trees import TreeDecider

__all__ = ["METHODS", "count_nodes", "recursion_nodes", "solve_thesis"]

METHODS = ("thesis-1", "thesis-2", "thesis-3", "thesis-4")


def solve_thesis(problem: Problem, method: str) -> Decider:
    """Algorithm 1, 2 or 3 of chapter 3, or chapter 4's policy.

    A problem outside the method's model, or too large for it, is refused with a ValueError.
    """
    if method not in METHODS:
        raise ValueError(f"method: {method!r} is not one of {', '.join(METHODS)}")
    if method == "thesis-4":
        return IndependentOverlapsDecider(problem)
    return TreeDecider(problem, algorithm=METHODS.index(method) + 1)
