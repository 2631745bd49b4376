"""Deciding by gain: the myopic gain from the backlog chain, less the network's price."""

from functools import cached_property

import numpy as np

from solver.approximate.booking import Options, Trials, book_days, empty_options, empty_trials
from solver.approximate.coming_demand import ComingDemand, coming_demand
from solver.approximate.network import WEIGHTS, layers_of
from solver.backlog.chain import Chain, build_chain, singles
from solver.backlog.schedule import empty_schedule
from solver.compiled import Ints, Singles
from solver.problem import Bookings, Problem
from solver.simulation.day import patience_of
from solver.simulation.requests import Demand, Requests

_NO_TRIALS = empty_trials(0)


class DayModel:
    """All that gains need of a problem, built on first use and shared by any weights."""

    def __init__(self, problem: Problem) -> None:
        self.demand = Demand(problem)
        self.unit = self.demand.money_unit

    @cached_property
    def chain(self) -> Chain:
        return build_chain(self.demand, self.unit)

    @cached_property
    def coming(self) -> ComingDemand:
        return coming_demand(self.demand, self.unit)


class Lookahead:
    """Books by gain; with no weights, myopically. Threads may share one."""

    def __init__(self, model: DayModel, weights: Singles | None = None) -> None:
        self.model = model
        self.weights = singles(np.zeros(WEIGHTS) if weights is None else weights)
        self._layers = layers_of(self.weights)
        self._looks_ahead = bool(self._layers.output.any())

    def book(self, requests: Requests) -> Ints:
        return self._run(requests)[0]

    def experiment(self, requests: Requests, key: int) -> tuple[Ints, Trials]:
        """Book with a trial at each request."""
        trials = empty_trials(len(requests.step))
        return self._run(requests, trials, key)[0], trials

    def gains(self, step: int, bookings: Bookings, name: str) -> dict[int, float]:
        """The gain over declining of every feasible slot, numbered from 1."""
        _, options, count = self._run(self.model.demand.single(step, bookings, name))
        gains = options.gain[1:count] * self.model.unit
        return dict(zip((options.slot[1:count] + 1).tolist(), gains.tolist(), strict=True))

    def waits(self, bookings: Bookings, name: str) -> dict[int, float]:
        """The mean wait in each slot, numbered from 1, of a patient who is seen."""
        demand = self.model.demand
        _, options, _ = self._run(demand.anywhere(bookings, name))
        waits = np.full(demand.problem.slots, float(patience_of(demand.problem)))
        np.divide(options.wait[1:], options.seen[1:], waits, where=options.seen[1:] > 1e-9)
        return dict(enumerate(waits.tolist(), start=1))

    def _run(
        self, requests: Requests, trials: Trials = _NO_TRIALS, key: int = 0
    ) -> tuple[Ints, Options, int]:
        chain, slots = self.model.chain, len(requests.places)
        busiest = int(np.diff(requests.day_start).max())
        depth = int(requests.standing_held.max()) + min(int(requests.places.max()), busiest)
        options, given = empty_options(slots), np.empty_like(requests.step)
        count = book_days(
            chain,
            self.model.coming,
            self._layers,
            self._looks_ahead or trials is not _NO_TRIALS,
            requests,
            empty_schedule(len(chain.zero), self.model.demand.places == 0, depth),
            options,
            trials,
            key,
            given,
        )
        return given, options, count
