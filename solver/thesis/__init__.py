"""The algorithms of M. Heasley, Dynamic Appointment Scheduling in Healthcare (BYU, 2011)."""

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
