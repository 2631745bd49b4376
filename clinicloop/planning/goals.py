"""Finding the least surcharges under which a policy meets the clinic's goals.

Surcharges stand on a fixed ladder. One moves only when its figure has left a band below the goal,
so most nights keep those of the night before, and need no search.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from clinicloop.planning.figures import diary_figures
from clinicloop.planning.gains import gain_between
from clinicloop.settings.policy import SolverSettings
from solver.diary import DiaryPolicy
from solver.diary.practice import Practice
from solver.diary.surcharges import NO_SURCHARGES, Surcharges

Evaluations = Mapping[str, dict[str, Any]]
"""A policy's simulated figures for each calendar, as `diary_figures` gives them."""
Faults = Callable[[Evaluations], int]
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


class _Goal(NamedTuple):
    figure: str
    calendar: str
    most: float


def no_faults(evaluations: Evaluations) -> int:
    return 0


def goal_that_gives(goal: str, figure: float) -> float:
    """The round goal for which a night aims at about this figure."""
    return math.ceil(10 * (figure + _UNMODELLED[goal]) / _AIM) / 10


def moves_surcharge(goal: str, most: float, figure: float, surcharge: float) -> bool:
    """Whether a night would move the surcharge that now gives this figure, were `most` the goal."""
    share = (figure + _UNMODELLED[goal]) / most
    return share > _MET_BELOW or (surcharge > 0 and share <= _EASE_BELOW)


def for_goals(surcharges: Surcharges, goals: Iterable[str]) -> Surcharges:
    """The surcharges, without those of goals that have been dropped."""
    return Surcharges(**{SURCHARGE_OF[g]: getattr(surcharges, SURCHARGE_OF[g]) for g in goals})


def _ladder(visit_worth: float) -> list[float]:
    """The amounts that a surcharge may take. They stay the same as a visit's worth drifts."""
    low, high = (
        round(_RUNGS_PER_DECADE * math.log10(x * visit_worth)) for x in (_LOWEST, _HIGHEST)
    )
    return [0.0, *(float(f"{10 ** (n / _RUNGS_PER_DECADE):.3g}") for n in range(low, high + 1))]


class GoalSearch:
    """The search for surcharges under one set of price weights. `goals` has each calendar's.

    Every trial meets the simulated patients of the night's own evaluation. A goal is judged by its
    calendar's own figure, but a group books as one, so a surcharge falls on all its calendars.
    """

    def __init__(
        self,
        goals: Mapping[str, Mapping[str, float]],
        week: Practice,
        tuned: DiaryPolicy,
        solver: SolverSettings,
        faults: Faults,
    ) -> None:
        self._goals = [
            _Goal(figure, calendar, own[figure])
            for figure in SURCHARGE_OF
            for calendar, own in goals.items()
            if figure in own
        ]
        self._tuned, self._faults, self._tick_minutes = tuned, faults, week.desk.tick_minutes
        self._rungs = _ladder(week.desk.demand.money_unit)
        self._simulate = partial(diary_figures, week, solver=solver, baselines=())
        self._trials: dict[Surcharges, Evaluations] = {}
        self._nearest: dict[_Goal, float] = {}  # for each goal out of reach, the lowest within it

    def policy(self, surcharges: Surcharges) -> DiaryPolicy:
        return DiaryPolicy(self._tuned.weights, surcharges)

    def pursue(self, start: Surcharges) -> Surcharges:
        """The surcharges that meet as many goals as they can, taken in order.

        A goal that cannot be met beside the earlier ones is eased to the lowest that can.
        """
        surcharges, kept = start if self._is_allowed(start) else NO_SURCHARGES, list[_Goal]()
        for goal in self._goals:
            found = self._meeting([*kept, goal], surcharges) or self._best_trial(goal, kept)
            if not self._meets(found, [goal]):
                self._nearest[goal] = goal_that_gives(goal.figure, self._figure(found, goal))
                # The last step to the best trial may cost many patients for next to nothing.
                eased = goal._replace(most=self._nearest[goal])
                found, kept = self._meeting([*kept, eased], surcharges) or found, [*kept, eased]
            else:
                kept = [*kept, goal]
            surcharges = found
        return surcharges

    def shortfalls(self) -> list[float]:
        """How far `pursue` had to ease each goal, in the order in which they are served."""
        return [self._nearest.get(goal, goal.most) - goal.most for goal in self._goals]

    def report(self, surcharges: Surcharges, calendar: str) -> dict[str, Any]:
        """A calendar's goals' results, and what goals cost it. `policies.goals` has the words."""
        steered, free = (self._trial(s)[calendar]["policy"] for s in (surcharges, NO_SURCHARGES))
        goals = {}
        for goal in (each for each in self._goals if each.calendar == calendar):
            unit = 1 if goal.figure == "days_to_visit" else self._tick_minutes
            goals[goal.figure] = {
                "most": goal.most,
                "surcharge": round(getattr(surcharges, SURCHARGE_OF[goal.figure]) / unit, 4),
                "within_reach": None if self._meets(surcharges, [goal]) else self._nearest[goal],
            }
        given_up = {name: round(lost, 2) for name, lost in gain_between(free, steered).items()}
        return {"goals": goals, "surcharges": surcharges._asdict(), "given_up": given_up}

    def _meeting(self, goals: list[_Goal], surcharges: Surcharges) -> Surcharges | None:
        """Surcharges that meet all these goals, if any do.

        Goals push against one another, so each surcharge is adjusted again until none moves.
        """
        for _ in range(_MOST_ROUNDS):
            before = surcharges
            for figure in dict.fromkeys(goal.figure for goal in reversed(goals)):
                alike = [goal for goal in goals if goal.figure == figure]
                surcharges = self._adjusted(surcharges, figure, alike)
                if not self._meets(surcharges, alike):
                    return None
            if surcharges == before:
                break
        return surcharges if self._meets(surcharges, goals) else None

    def _adjusted(self, surcharges: Surcharges, figure: str, goals: list[_Goal]) -> Surcharges:
        """Raise a figure's surcharge as far as is needed and allowed, or ease one that is ample."""
        own = getattr(surcharges, SURCHARGE_OF[figure])
        is_on_aim = partial(self._meets, goals=goals, share=_AIM)
        if not self._meets(surcharges, goals):
            higher = [_with(surcharges, figure, rung) for rung in self._rungs if rung > own]
            path = [surcharges, *higher]
            last = _last(path, lambda s: self._is_allowed(s) and not is_on_aim(s))
            return next(filter(self._is_allowed, path[last + 1 : last + 2]), path[last])
        if own and self._meets(surcharges, goals, _EASE_BELOW):
            lower = [_with(surcharges, figure, rung) for rung in self._rungs[::-1] if rung < own]
            path = [surcharges, *lower]
            return path[_last(path, lambda s: self._is_allowed(s) and is_on_aim(s))]
        return surcharges

    def _best_trial(self, goal: _Goal, kept: list[_Goal]) -> Surcharges:
        """The trial that came nearest to a goal while meeting those that are `kept`."""
        fit = [each for each in self._trials if self._is_allowed(each) and self._meets(each, kept)]
        return min(fit, key=lambda each: self._figure(each, goal))

    def _meets(self, surcharges: Surcharges, goals: list[_Goal], share: float = _MET_BELOW) -> bool:
        return all(
            self._figure(surcharges, goal) + _UNMODELLED[goal.figure] <= share * goal.most
            for goal in goals
        )

    def _figure(self, surcharges: Surcharges, goal: _Goal) -> float:
        return float(self._trial(surcharges)[goal.calendar]["policy"][goal.figure] or 0.0)

    def _trial(self, surcharges: Surcharges) -> Evaluations:
        if surcharges not in self._trials:
            self._trials[surcharges] = self._simulate(self.policy(surcharges))
        return self._trials[surcharges]

    def _is_allowed(self, surcharges: Surcharges) -> bool:
        return is_allowed(self._trial(surcharges), self._trial(NO_SURCHARGES), self._faults)


def is_allowed(steered: Evaluations, free: Evaluations, faults: Faults) -> bool:
    """Whether enough patients are still seen, and the gate would find no more faults."""
    enough = all(
        own["policy"]["seen"] >= LEAST_SEEN_SHARE * free[calendar]["policy"]["seen"]
        for calendar, own in steered.items()
    )
    return enough and faults(steered) <= faults(free)


def has_moved_far(before: Surcharges, after: Surcharges) -> bool:
    """Whether weights tuned under one set of surcharges are likely to lose under the other."""
    return not np.allclose(before, after, rtol=_FAR_SHARE)


def _with(surcharges: Surcharges, figure: str, amount: float) -> Surcharges:
    return surcharges._replace(**{SURCHARGE_OF[figure]: amount})


def _last(path: list[Surcharges], holds: Callable[[Surcharges], bool]) -> int:
    """The last index at which `holds` is true, as it is at 0. A low one takes few trials."""
    low, high = 0, 1
    while high < len(path) and holds(path[high]):
        low, high = high, 4 * high
    return bisect_left(path, True, low + 1, min(high, len(path)), key=lambda s: not holds(s)) - 1
