"""Finding the least surcharges under which a policy meets the clinic's goals.

Surcharges stand on a fixed ladder. One moves only when its figure has left a band below the goal,
so most nights keep those of the night before, and need no search.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from clinicloop.planning.figures import diary_figures
from clinicloop.settings.policy import SolverSettings
from solver.diary import Diary, DiaryPolicy
from solver.diary.surcharges import NO_SURCHARGES, Surcharges
from solver.simulation.requests import Demand

Evaluation = dict[str, Any]
"""A policy's simulated figures, as `diary_figures` gives them."""
Faults = Callable[[Evaluation], int]
"""How many things the gate would hold against a policy."""

# In the order in which they are served.
SURCHARGE_OF = {
    "mean_wait_minutes": "wait",
    "overtime_minutes": "overtime",
    "days_to_visit": "delay",
}

# As shares of a goal. It counts as met with room to spare, for the error of the estimates.
_MET_BELOW, _AIM, _EASE_BELOW = 0.9, 0.86, 0.76
# Added first, for what the model lacks. Late patients hold up even a quiet clinic, and the share
# of half-days that patients can make is only assumed.
_UNMODELLED = {"mean_wait_minutes": 0.75, "overtime_minutes": 1.0, "days_to_visit": 0.3}
# Any goal could be met by seeing nobody.
LEAST_SEEN_SHARE = 0.8
_RUNGS_PER_DECADE = 24
_LOWEST, _HIGHEST = 0.002, 3.0  # of a visit's worth
_MOST_ROUNDS = 5
_FAR_SHARE = 0.35  # of a surcharge


def no_faults(evaluation: Evaluation) -> int:
    return 0


def goal_that_gives(goal: str, figure: float) -> float:
    """The round goal for which a night aims at about this figure."""
    return math.ceil(10 * (figure + _UNMODELLED[goal]) / _AIM) / 10


def for_goals(surcharges: Surcharges, goals: Mapping[str, float]) -> Surcharges:
    """The surcharges, without those of goals that have been dropped."""
    return Surcharges(**{SURCHARGE_OF[g]: getattr(surcharges, SURCHARGE_OF[g]) for g in goals})


def _ladder(visit_worth: float) -> list[float]:
    """The amounts that a surcharge may take. They stay the same as a visit's worth drifts."""
    low, high = (
        round(_RUNGS_PER_DECADE * math.log10(x * visit_worth)) for x in (_LOWEST, _HIGHEST)
    )
    return [0.0, *(float(f"{10 ** (n / _RUNGS_PER_DECADE):.3g}") for n in range(low, high + 1))]


class GoalSearch:
    """The search for surcharges under one set of price weights.

    Every trial meets the simulated patients of the night's own evaluation.
    """

    def __init__(
        self,
        goals: Mapping[str, float],
        week: Diary,
        tuned: DiaryPolicy,
        tick_minutes: float,
        solver: SolverSettings,
        faults: Faults,
    ) -> None:
        self._goals = {goal: goals[goal] for goal in SURCHARGE_OF if goal in goals}
        self._tuned, self._faults, self._tick_minutes = tuned, faults, tick_minutes
        self._rungs = _ladder(Demand(week.any_problem).money_unit)
        self._simulate = partial(
            diary_figures, week, tick_minutes=tick_minutes, solver=solver, baselines=()
        )
        self._trials: dict[Surcharges, Evaluation] = {}

    def policy(self, surcharges: Surcharges) -> DiaryPolicy:
        return DiaryPolicy(self._tuned.weights, surcharges)

    def pursue(self, start: Surcharges) -> Surcharges:
        """The surcharges that meet as many goals as they can, taken in order.

        A goal that cannot be met beside the earlier ones keeps its surcharge from `start`.
        """
        surcharges, met = start if self._is_allowed(start) else NO_SURCHARGES, list[str]()
        for goal in self._goals:
            if (found := self._meeting([*met, goal], surcharges)) is not None:
                surcharges, met = found, [*met, goal]
        return surcharges

    def report(self, surcharges: Surcharges) -> dict[str, Any]:
        """Each goal's result, and what the goals cost. `policies.goals` puts it into words."""
        steered, free = (self._trial(each)["policy"] for each in (surcharges, NO_SURCHARGES))
        met, goals = [goal for goal in self._goals if self._meets(surcharges, [goal])], {}
        for goal, most in self._goals.items():
            unit = 1 if goal == "days_to_visit" else self._tick_minutes
            goals[goal] = {
                "most": most,
                "surcharge": round(getattr(surcharges, SURCHARGE_OF[goal]) / unit, 4),
                "within_reach": None if goal in met else self._lowest_goal(goal, met),
            }
        given_up = {name: round(free[name] - steered[name], 2) for name in ("profit", "seen")}
        return {"goals": goals, "surcharges": surcharges._asdict(), "given_up": given_up}

    def _meeting(self, goals: list[str], surcharges: Surcharges) -> Surcharges | None:
        """Surcharges that meet all these goals, if any do.

        Goals push against one another, so each is adjusted again until none moves.
        """
        for _ in range(_MOST_ROUNDS):
            before = surcharges
            for goal in reversed(goals):
                surcharges = self._adjusted(surcharges, goal)
                if not self._meets(surcharges, [goal]):
                    return None
            if surcharges == before:
                break
        return surcharges if self._meets(surcharges, goals) else None

    def _adjusted(self, surcharges: Surcharges, goal: str) -> Surcharges:
        """Raise a goal's surcharge as far as is needed and allowed, or ease one that is ample."""
        own = getattr(surcharges, SURCHARGE_OF[goal])
        if not self._meets(surcharges, [goal]):
            higher = [_with(surcharges, goal, rung) for rung in self._rungs if rung > own]
            path = [surcharges, *higher]
            last = _last(path, lambda s: self._is_allowed(s) and not self._is_under(s, goal, _AIM))
            return next(filter(self._is_allowed, path[last + 1 : last + 2]), path[last])
        if own and self._is_under(surcharges, goal, _EASE_BELOW):
            lower = [_with(surcharges, goal, rung) for rung in self._rungs[::-1] if rung < own]
            path = [surcharges, *lower]
            return path[
                _last(path, lambda s: self._is_allowed(s) and self._is_under(s, goal, _AIM))
            ]
        return surcharges

    def _lowest_goal(self, goal: str, met: list[str]) -> float:
        """The lowest goal that any trial reached while keeping the goals that are `met`."""
        fit = [each for each in self._trials if self._is_allowed(each) and self._meets(each, met)]
        return goal_that_gives(goal, min(self._figure(each, goal) for each in fit))

    def _meets(self, surcharges: Surcharges, goals: list[str]) -> bool:
        return all(self._is_under(surcharges, goal, _MET_BELOW) for goal in goals)

    def _is_under(self, surcharges: Surcharges, goal: str, share: float) -> bool:
        return self._figure(surcharges, goal) + _UNMODELLED[goal] <= share * self._goals[goal]

    def _figure(self, surcharges: Surcharges, goal: str) -> float:
        return float(self._trial(surcharges)["policy"][goal] or 0.0)

    def _trial(self, surcharges: Surcharges) -> Evaluation:
        if surcharges not in self._trials:
            self._trials[surcharges] = self._simulate(self.policy(surcharges))
        return self._trials[surcharges]

    def _is_allowed(self, surcharges: Surcharges) -> bool:
        """Whether enough patients are still seen, and the gate would find no more faults."""
        steered, free = self._trial(surcharges), self._trial(NO_SURCHARGES)
        enough = steered["policy"]["seen"] >= LEAST_SEEN_SHARE * free["policy"]["seen"]
        return bool(enough) and self._faults(steered) <= self._faults(free)


def has_moved_far(before: Surcharges, after: Surcharges) -> bool:
    """Whether weights tuned under one set of surcharges are likely to lose under the other."""
    return not np.allclose(before, after, rtol=_FAR_SHARE)


def _with(surcharges: Surcharges, goal: str, amount: float) -> Surcharges:
    return surcharges._replace(**{SURCHARGE_OF[goal]: amount})


def _last(path: list[Surcharges], holds: Callable[[Surcharges], bool]) -> int:
    """The last index at which `holds` is true, as it is at 0. A low one takes few trials."""
    low, high = 0, 1
    while high < len(path) and holds(path[high]):
        low, high = high, 4 * high
    return bisect_left(path, True, low + 1, min(high, len(path)), key=lambda s: not holds(s)) - 1
