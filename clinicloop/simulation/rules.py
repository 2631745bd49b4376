"""Policies and baselines as booking rules of the simulated clinic."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from clinicloop.booking.day import DayPolicy
from clinicloop.booking.layout import DayLayout, Timeline
from clinicloop.booking.requests import RequestClass
from clinicloop.common.complaints import OTHER
from clinicloop.simulation.booking import Booked, BookingRule
from clinicloop.simulation.requests import Request
from solver import Problem, baseline


class Decider(Protocol):
    def decide(
        self, step: int, bookings: Sequence[tuple[int, str]], name: str, /
    ) -> int | None: ...


@dataclass(frozen=True)
class PolicyRule:
    """Books what `DayPolicy.recommend` puts first, without working out its waits and reasons."""

    decider: Decider
    problem: Problem
    layout: DayLayout
    timeline: Timeline

    @classmethod
    def of(cls, published: DayPolicy) -> Self:
        timeline = Timeline.model_validate(published.document["timeline"])
        return cls(published.policy, published.policy.problem, published.layout, timeline)

    def baseline(self, name: str) -> Self:
        """A rule of `solver.BASELINES` with the same beliefs about the day."""
        return replace(self, decider=baseline(self.problem, name))

    def __call__(self, request: Request, standing: Sequence[Booked]) -> int | None:
        if request.channel == "advance":
            made = sum(booked.request.channel == "advance" for booked in standing)
            step = self.timeline.advance_step(request.days_ahead, made)
        elif (now := self.layout.slots_begun(request.minute)) < len(self.layout.slot_starts):
            step = max(
                int(np.searchsorted(self.problem.step_now, now)), self.timeline.advance_steps
            )
        else:
            return None
        bookings = [(self.layout.slot_of(start), self._class_of(held)) for held, start in standing]
        slot = self.decider.decide(step, bookings, self._class_of(request))
        return None if slot is None else self.layout.slot_starts[slot - 1]

    @cached_property
    def _class_names(self) -> set[str]:
        return {visit.name for visit in self.problem.classes}

    def _class_of(self, request: Request) -> str:
        name = RequestClass(request.channel, request.complaint).name
        return name if name in self._class_names else RequestClass(request.channel, OTHER).name


@dataclass(frozen=True)
class AsPublished:
    """Books one day by the policy that was live for it when each request was made."""

    published: Mapping[date, BookingRule]  # by the night after which it was live
    before: BookingRule  # for requests made before any

    def __call__(self, request: Request, standing: Sequence[Booked]) -> int | None:
        asked_on = request.day - timedelta(days=request.days_ahead)
        night = max((night for night in self.published if night < asked_on), default=None)
        return (self.before if night is None else self.published[night])(request, standing)
