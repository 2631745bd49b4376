"""`solve`: a problem to a policy, by the method asked for or the best that is affordable."""

from numbers import Integral, Real

from solver.approximate.fallback import Fallback
from solver.approximate.lookahead import DayModel
from solver.approximate.training import train
from solver.exact import exact_seconds
from solver.policy import Policy, tabulate
from solver.policy_file import STORED_METHODS, PolicyRecord
from solver.problem import Problem
from solver.simulation.day import fresh_value

METHODS = ("auto", *STORED_METHODS)
MAX_EFFORT = 100.0
# An exact policy's table is rebuilt when its file is loaded, so a clinic's day must be quick.
_EXACT_SECONDS = 1.0
_EXACT_SECONDS_FOR_FIXED_LENGTHS = 20.0


def solve(
    problem: Problem,
    method: str = "auto",
    seed: int = 0,
    *,
    effort: float = 1.0,
    warm_start: Policy | None = None,
) -> Policy:
    """Solve a problem. The same arguments give the same policy, whatever the number of cores.

    The approximate method's time is about proportional to `effort`. It starts from `warm_start`,
    which may be a policy for any problem, and then trains for less long.
    """
    _check(problem, method, seed, effort, warm_start)
    seed, effort = int(seed), float(effort)
    if method == "auto":
        method = "exact" if _is_quick_to_tabulate(problem) else "approximate"
    if method != "approximate":
        decider = tabulate(problem, method)
        return Policy(PolicyRecord(problem, method, seed, effort, decider.value), decider)
    model = DayModel(problem)
    carried = warm_start.record.weights if warm_start else None
    trained = train(model, seed, effort, carried)
    value, error = fresh_value(model.demand, trained, seed, effort)
    rule = trained.rule if isinstance(trained, Fallback) else None
    record = PolicyRecord(problem, method, seed, effort, value, error, trained.weights, rule)
    return Policy(record, trained)


def _is_quick_to_tabulate(problem: Problem) -> bool:
    lengths_are_fixed = bool((problem.length_table.max(axis=1) == 1).all())
    seconds = _EXACT_SECONDS_FOR_FIXED_LENGTHS if lengths_are_fixed else _EXACT_SECONDS
    return exact_seconds(problem) <= seconds


def _check(problem: object, method: object, seed: object, effort: object, start: object) -> None:
    if not isinstance(problem, Problem):
        raise ValueError("problem: must be a Problem; make one with Problem.from_dict")
    if method not in METHODS:
        raise ValueError(f"method: {method!r} is not one of {', '.join(METHODS)}")
    check_training(seed, effort)
    if start is not None and not isinstance(start, Policy):
        raise ValueError("warm_start: must be a Policy; read one with Policy.load")


def check_training(seed: object, effort: object) -> None:
    if not isinstance(seed, Integral) or abs(int(seed)) >= 2**64:
        raise ValueError(f"seed: must be a whole number of at most 64 bits, not {seed!r:.40}")
    if not isinstance(effort, Real) or not 0 < float(effort) <= MAX_EFFORT:
        raise ValueError(f"effort: must be above 0 and at most {MAX_EFFORT:g}, not {effort!r:.40}")
