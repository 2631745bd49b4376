"""One date's share of a diary's policy. It answers with no knowledge of the other dates."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from solver.backlog.chain import Chain, build_chain, state_centres, state_shares
from solver.backlog.schedule import Schedule, empty_schedule, sweep
from solver.compiled import Floats, Ints, Singles, kernel
from solver.diary.classes import ClassParameters, class_parameters, net_gain
from solver.diary.forecast import ComingWork
from solver.diary.prices import UNAVAILABLE, Asking, Hours, Prices, prices_of, weigh_slots
from solver.diary.problem import MAX_DAYS, Patients
from solver.diary.simulation import hours_of
from solver.problem import Problem
from solver.simulation.requests import Demand

_LEARNED_MARGIN_DAYS = 7
_UNLEARNED_SHARE = 0.6


class Standing(NamedTuple):
    """A booking on the date. Those in one slot are seen in the order given."""

    slot: int
    name: str
    lead: int  # days from its request to the date
    has_come: bool = False


class Weighed(NamedTuple):
    """Every slot that a request can be given, ascending from 1."""

    slots: Ints
    gains: Floats  # over declining the request
    waits: Floats  # ticks


class DateModel:
    """The arrays and the backlog chain that dates with the same hours share, built on first use."""

    def __init__(self, problem: Problem, patients: Mapping[str, Patients]) -> None:
        self.problem, self.patients, self.demand = problem, patients, Demand(problem)
        self.unit = self.demand.money_unit

    @cached_property
    def chain(self) -> Chain:
        return build_chain(self.demand, self.unit)

    @cached_property
    def by_class(self) -> ClassParameters:
        in_order = [self.patients[each.name] for each in self.problem.classes]
        return class_parameters(self.demand, in_order, self.unit)

    @cached_property
    def centres(self) -> Singles:
        return state_centres(self.demand)


class DatePolicy:
    """The gains of one date's slots, given its bookings. Threads may share one."""

    def __init__(
        self, model: DateModel, claims: ComingWork, weights: Floats, tick_worth: float
    ) -> None:
        self.model, self.claims, self.weights, self.tick_worth = model, claims, weights, tick_worth
        self._hours = hours_of(model.demand, claims)
        self._prices = prices_of(weights, tick_worth / model.unit)

    def weigh(
        self,
        name: str,
        bookings: Iterable[Standing],
        *,
        lead: int,
        delay: int = 0,
        now: int = 0,
        backlogs: Ints | None = None,
    ) -> Weighed:
        """Weigh a request made `lead` days before the date, or on it after `now` slots began.

        The date is `delay` days after the first that the patient wants. Where the day is watched,
        each row of `backlogs` is one draw of the ticks until each provider is free, counted from
        the next slot's start. It then replaces all the bookings of the slots that have begun.
        """
        model, problem = self.model, self.model.problem
        visit_class, slots = problem.class_index(name), problem.slots
        if lead < 0 or delay < 0:
            raise ValueError("lead and delay: must not be negative")
        listed = [
            (slot - 1, problem.class_index(other), days, any(has_come))
            for slot, other, days, *has_come in bookings
        ]
        booked = np.array(listed, dtype=np.int64).reshape(-1, 4)
        if ((booked[:, 0] < 0) | (booked[:, 0] >= slots)).any():
            raise ValueError(f"bookings: a slot is outside 1 to {slots}")
        now = 0 if lead else min(max(now, 0), slots)
        window = range(1, slots + 1) if lead else problem.window(now, visit_class)
        longest = model.by_class.show_probability.shape[1] - 1
        asking = Asking(
            visit_class, model.by_class.ticks[visit_class], min(lead, longest), now,
            window.start - 1, window.stop - 2,
        )  # fmt: skip
        depth = int(np.bincount(booked[:, 0]).max(initial=0))
        schedule = empty_schedule(model.chain, model.demand.places == 0, max(depth, 1))
        first = 0
        if backlogs is not None and now < slots:
            if backlogs.ndim != 2 or backlogs.shape[1] != problem.providers or not len(backlogs):
                raise ValueError(f"backlogs: give rows of {problem.providers}, one a provider")
            first, ascending = now, np.sort(np.maximum(backlogs, 0), axis=1)
            schedule.ahead[now, 0] = state_shares(ascending, model.centres, len(model.chain.zero))
        prices = self._prices_for(visit_class, lead - delay)
        gains, waits = np.zeros((2, slots))
        _weigh_date(
            model.chain, model.by_class, prices, self._hours, booked, asking, delay, first,
            schedule, gains, waits,
        )  # fmt: skip
        free = np.flatnonzero(gains > UNAVAILABLE)
        return Weighed(free + 1, gains[free] * model.unit, waits[free])

    def _prices_for(self, visit_class: int, first_day: int) -> Prices:
        """Prices were not learned on requests made further ahead than their class's windows.

        Such a request gives way to no visit that merely pays more for its time.
        """
        by_class, visit = self.model.by_class, self.model.problem.classes[visit_class]
        windows = self.model.patients[visit.name].windows
        if first_day <= max(window.first for window in windows) + _LEARNED_MARGIN_DAYS:
            return self._prices
        comes = (
            by_class.show_probability[visit_class, -1]
            * by_class.not_cancelled[visit_class, min(first_day, MAX_DAYS - 1)]
        )
        worth = (comes * visit.revenue + visit.decline_cost) / self.model.unit
        own_rate = worth / max(comes * by_class.ticks[visit_class], by_class.least_ticks)
        most = _UNLEARNED_SHARE * max(own_rate, 0.0)
        return self._prices._replace(tick_worth=float(min(self._prices.tick_worth, most)))


@kernel
def _weigh_date(
    chain: Chain, by_class: ClassParameters, prices: Prices, hours: Hours, booked: Ints,
    asking: Asking, delay: int, first: int, schedule: Schedule, gains: Floats, waits: Floats,
) -> None:  # fmt: skip
    for booking in range(len(booked)):
        slot, visit_class, lead = booked[booking, 0], booked[booking, 1], booked[booking, 2]
        shows = by_class.show_probability[
            visit_class, min(max(lead, 0), by_class.show_probability.shape[1] - 1)
        ]
        turn = schedule.booked[slot]
        schedule.queue[slot, turn] = visit_class
        shows *= by_class.not_cancelled[visit_class, asking.lead]
        schedule.show_probability[slot, turn] = 1.0 if booked[booking, 3] else shows
        schedule.booked[slot] += 1
    sweep(chain, schedule, first, len(gains) - 1, max(asking.now - 1, first))
    price = weigh_slots(chain, prices, hours, schedule, asking, False, gains, waits)
    for slot in range(len(gains)):
        if gains[slot] > UNAVAILABLE:
            gains[slot] = net_gain(
                by_class, asking.visit_class, asking.lead, delay, gains[slot], price
            )
