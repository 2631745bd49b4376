"""Bookings that are longer or shorter than their class's usual one.

The backlog chain knows a fixed list of classes. For such bookings it gains a ladder of general
ones, which differ only in length, and each booking is played as the rung nearest to its own.
"""

from dataclasses import replace

import numpy as np

from solver.backlog.vectors import WIDE
from solver.compiled import Floats, Ints
from solver.problem import Problem, VisitClass
from solver.simulation.generated_days import lognormal_lengths
from solver.simulation.requests import Demand

# Mean lengths in ticks. They hold the whole slots of the usual grids, and are at most a fifth apart
# from 5 on.
RUNGS = np.array([*range(1, 13), 14, 16, 18, 21, 24, 27, 30, 36, 42, 48])
_SHARE_OF_A_RUNG = 0.002  # of requests: enough for a pool's chain to have states for long visits
_LONGEST = 2.5  # times the mean


def with_rungs(problem: Problem) -> Problem:
    """The problem with RUNGS after its own classes. They vary and earn as its typical visit."""
    demand, table = Demand(problem), problem.length_table
    deviations = np.arange(1, table.shape[1]) - demand.length[:, None]
    variance = (table[:, 1:] * deviations**2).sum(axis=1) / np.maximum(demand.show, 1e-12)
    spread = max(demand.mean(np.sqrt(variance) / demand.length), 0.01)
    # One provider's chain stays exact if no backlog exceeds its width.
    most_ticks = max(WIDE - 1 - min(problem.patience or 0, WIDE // 4), RUNGS[-1])
    rungs = [
        VisitClass(
            name=f"\0{ticks} ticks",
            revenue=demand.mean(demand.revenue) * ticks / demand.mean(demand.length),
            lengths=tuple(lognormal_lengths(ticks, spread, 0, min(_LONGEST, most_ticks / ticks))),
        )
        for ticks in RUNGS.tolist()
    ]
    share = _SHARE_OF_A_RUNG * (problem.providers > 1)
    mix = {**problem.periods[0].demand, **{each.name: share for each in rungs}}
    periods = (replace(problem.periods[0], demand=mix),)
    return replace(problem, classes=(*problem.classes, *rungs), periods=periods)


def played_as(visit_class: Ints, scale: Floats, class_ticks: Floats) -> Ints:
    """The class of `with_rungs` for each booking that is `scale` times its class's length."""
    rung = np.sqrt(RUNGS[1:] * RUNGS[:-1]).searchsorted(scale * class_ticks[visit_class])
    return np.where(scale == 1, visit_class, len(class_ticks) + rung)
