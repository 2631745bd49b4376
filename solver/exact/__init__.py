"""Exact dynamic programming over merged states, and the exact value of any policy."""

from solver.exact.decider import Decider, exact_seconds, solve_exact
from solver.exact.forward import policy_value

__all__ = ["Decider", "exact_seconds", "policy_value", "solve_exact"]
