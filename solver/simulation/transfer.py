"""Letting a policy that was solved for one problem book the days of another."""

from collections.abc import Mapping

import numpy as np

from solver.compiled import Ints
from solver.problem import Problem
from solver.simulation.requests import DECLINED, Booker, Demand, Requests


class Transfer:
    """A booker that restates requests in another's steps and classes. Both problems' rules hold."""

    def __init__(
        self, booker: Booker, own: Demand, actual: Problem, stand_ins: Mapping[str, str]
    ) -> None:
        for name in ("slots", "ticks_per_slot", "providers"):
            ours, theirs = getattr(own.problem, name), getattr(actual, name)
            if ours != theirs:
                raise ValueError(f"{name}: the policy is for {ours}, and the problem has {theirs}")
        known = {each.name: index for index, each in enumerate(own.problem.classes)}
        names = [c.name if c.name in known else stand_ins.get(c.name, "") for c in actual.classes]
        self._class = np.array([known.get(name, -1) for name in names])
        self._step = matching_steps(actual.step_now, own.problem.step_now)
        self._booker, self._own = booker, own

    def book(self, requests: Requests) -> Ints:
        own = self._own
        if own.problem.steps == 0:
            return np.full_like(requests.step, DECLINED)
        is_known = self._class[requests.visit_class] >= 0
        visit_class = self._class[requests.visit_class] * is_known
        first, last = own.window(requests.now, visit_class)
        restated = requests._replace(
            step=self._step[requests.step],
            visit_class=visit_class,
            first_slot=np.maximum(first, requests.first_slot),
            last_slot=np.where(is_known, np.minimum(last, requests.last_slot), -1),
            blocks=np.maximum(own.blocks[visit_class], requests.blocks),
            must_accept=own.must_accept[visit_class] | requests.must_accept,
            places=np.minimum(own.places, requests.places),
        )
        return self._booker.book(restated)


def matching_steps(actual_now: Ints, own_now: Ints) -> Ints:
    """For each actual step, the own step as far through the same `now`; else the last before."""
    first = np.searchsorted(actual_now, actual_now)
    count = np.searchsorted(actual_now, actual_now, side="right") - first
    own_first = np.searchsorted(own_now, actual_now)
    own_count = np.searchsorted(own_now, actual_now, side="right") - own_first
    within = (2 * (np.arange(len(actual_now)) - first) + 1) * own_count // (2 * count)
    return np.where(own_count > 0, own_first + within, np.maximum(own_first - 1, 0))
