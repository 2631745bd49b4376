"""One date's share of a diary's policy. It answers with no knowledge of the other dates."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from solver.approximate.lookahead import DayModel
from solver.backlog.chain import Chain, state_centres, state_shares
from solver.backlog.schedule import Schedule, empty_schedule, sweep
from solver.compiled import Floats, Ints, Singles, kernel
from solver.diary.forecast import Claims
from solver.diary.prices import UNAVAILABLE, Asking, Hours, Prices, prices_of, weigh_slots
from solver.diary.problem import MAX_DAYS, Patients
from solver.diary.simulation import hours_of
from solver.diary.terms import Terms, net_gain, terms_of
from solver.problem import Problem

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


class DateModel(DayModel):
    """What dates with the same hours share."""

    def __init__(self, problem: Problem, patients: Mapping[str, Patients]) -> None:
        super().__init__(problem)
        self.problem, self.patients = problem, patients

    @cached_property
    def terms(self) -> Terms:
        in_order = [self.patients[each.name] for each in self.problem.classes]
        return terms_of(self.demand, in_order, self.unit)

    @cached_property
    def centres(self) -> Singles:
        return state_centres(self.demand)


class DatePolicy:
    """It never changes, and threads may share it."""

    def __init__(
        self, model: DateModel, claims: Claims, weights: Floats, tick_worth: float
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
        """For a request made `lead` days before the date, or on it once `now` slots have begun.

        The date is `delay` days after the first that the patient wants. Where the day is watched,
        each row of `backlogs` is one draw of the ticks until each provider is free, counted from
        the next slot's start. It then stands for all the bookings of the slots that have begun.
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
        longest = model.terms.shows.shape[1] - 1
        asking = Asking(
            visit_class, model.terms.ticks[visit_class], min(lead, longest), now,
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
            model.chain, model.terms, prices, self._hours, booked, asking, delay, first,
            schedule, gains, waits,
        )  # fmt: skip
        free = np.flatnonzero(gains > UNAVAILABLE)
        return Weighed(free + 1, gains[free] * model.unit, waits[free])

    def _prices_for(self, visit_class: int, first_day: int) -> Prices:
        """Prices were not learned on requests made further ahead than their class's windows.

        Such a request gives way to no visit that merely pays more for its time.
        """
        terms, visit = self.model.terms, self.model.problem.classes[visit_class]
        windows = self.model.patients[visit.name].windows
        if first_day <= max(window.first for window in windows) + _LEARNED_MARGIN_DAYS:
            return self._prices
        comes = (
            terms.shows[visit_class, -1] * terms.stands[visit_class, min(first_day, MAX_DAYS - 1)]
        )
        worth = (comes * visit.revenue + visit.decline_cost) / self.model.unit
        own_rate = worth / max(comes * terms.ticks[visit_class], terms.least_ticks)
        most = _UNLEARNED_SHARE * max(own_rate, 0.0)
        return self._prices._replace(tick_worth=float(min(self._prices.tick_worth, most)))


@kernel
def _weigh_date(
    chain: Chain, terms: Terms, prices: Prices, hours: Hours, booked: Ints, asking: Asking,
    delay: int, first: int, schedule: Schedule, gains: Floats, waits: Floats,
) -> None:  # fmt: skip
    for booking in range(len(booked)):
        slot, visit_class, lead = booked[booking, 0], booked[booking, 1], booked[booking, 2]
        shows = terms.shows[visit_class, min(max(lead, 0), terms.shows.shape[1] - 1)]
        turn = schedule.booked[slot]
        schedule.queue[slot, turn] = visit_class
        shows *= terms.stands[visit_class, asking.lead]
        schedule.stands[slot, turn] = 1.0 if booked[booking, 3] else shows
        schedule.booked[slot] += 1
    sweep(chain, schedule, first, len(gains) - 1, max(asking.now - 1, first))
    price = weigh_slots(chain, prices, hours, schedule, asking, False, gains, waits)
    for slot in range(len(gains)):
        if gains[slot] > UNAVAILABLE:
            gains[slot] = net_gain(
                terms, asking.visit_class, asking.lead, delay, gains[slot], price
            )
