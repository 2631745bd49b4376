"""Booking problems to policies, and their evaluation.

See docs/background/model.md and docs/background/solver.md.
"""

from solver.baselines import BASELINES, baseline
from solver.compile_log import log_compiling as _log_compiling
from solver.evaluation import ClassEvaluation, Evaluation, evaluate
from solver.policy import Policy, RankedSlot
from solver.problem import Problem, TooLargeError
from solver.solving import METHODS, solve
from solver.template import Template, TemplateSlot

__all__ = [
    "BASELINES",
    "METHODS",
    "ClassEvaluation",
    "Evaluation",
    "Policy",
    "Problem",
    "RankedSlot",
    "Template",
    "TemplateSlot",
    "TooLargeError",
    "baseline",
    "evaluate",
    "solve",
]

_log_compiling()
