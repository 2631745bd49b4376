"""One date's share of a diary's policy, and the weighing of a window of such dates together."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from solver.backlog.chain import Chain, build_chain, state_centres, state_shares
from solver.backlog.schedule import Schedule, empty_schedule, sweep
from solver.compiled import Floats, Ints, Singles, kernel
from solver.diary.classes import (
    ClassParameters,
    asking_for,
    class_parameters,
    gain_before_price,
    priced_ticks,
)
from solver.diary.forecast import WORK_COLUMNS, ComingWork
from solver.diary.neighbours import ABSENT, Loads, day_prices, empty_loads, empty_sums
from solver.diary.own_lengths import played_as, with_rungs
from solver.diary.prices import (
    UNAVAILABLE,
    WEIGHTS,
    Asking,
    Hours,
    Prices,
    hours_of,
    note_load,
    prices_of,
    split_price,
    weigh_slots,
)
from solver.diary.problem import MAX_DAYS, Patients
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
    scale: float = 1.0  # its length, against its class's usual one


class Weighed(NamedTuple):
    """Every slot that a request can be given, ascending from 1."""

    slots: Ints
    gains: Floats  # over declining the request
    waits: Floats  # ticks


class Appraisal(NamedTuple):
    """All of a date's answer to a request that does not depend on other dates."""

    before_price: Weighed  # the day's part of the price is still to be taken off
    priced_ticks: float  # times the unit of money
    show_probability: float  # that the new patient neither cancels nor misses the visit
    load: Floats  # the date's fields of neighbours.Loads, in a row
    split_cost: float = 0.0  # `split_price` in money, times the show probability

    def split_costs(self, slots: Ints, free: Ints) -> Floats:
        """What each of `slots` pays for having a `free` one on both sides."""
        is_free = np.zeros(max(slots.max(initial=0), free.max(initial=0)) + 2, dtype=bool)
        is_free[free] = True
        return np.asarray(self.split_cost * (is_free[slots - 1] & is_free[slots + 1]))


class _Request(NamedTuple):
    visit_class: int
    played_as: int
    scale: float
    lead: int
    delay: int
    now: int
    last_slot: int  # or -1 for the class's own
    first_known: int  # the first slot whose bookings count; `backlogs` replaces those before


class _Booked(NamedTuple):
    slot: Ints  # from 0
    visit_class: Ints
    lead: Ints
    has_come: Ints
    played_as: Ints


class DateModel:
    """The arrays and the backlog chain that dates with the same hours share, built on first use."""

    def __init__(self, problem: Problem, patients: Mapping[str, Patients]) -> None:
        self.problem, self.patients, self.demand = problem, patients, Demand(problem)
        self.unit = self.demand.money_unit
        self.usual_lengths = _Backlog(problem, self.unit)

    @cached_property
    def any_lengths(self) -> "_Backlog":
        return _Backlog(with_rungs(self.problem), self.unit)

    @cached_property
    def by_class(self) -> ClassParameters:
        in_order = [self.patients[each.name] for each in self.problem.classes]
        return class_parameters(self.demand, in_order, self.unit)


class _Backlog:
    def __init__(self, problem: Problem, unit: float) -> None:
        self._problem, self._unit = problem, unit

    @cached_property
    def chain(self) -> Chain:
        return build_chain(Demand(self._problem), self._unit)

    @cached_property
    def centres(self) -> Singles:
        return state_centres(Demand(self._problem))


class DatePolicy:
    """The gains of one date's slots, given its bookings. Threads may share one."""

    def __init__(
        self, model: DateModel, claims: ComingWork, weights: Floats, tick_worth: float
    ) -> None:
        self.model, self.claims, self.weights, self.tick_worth = model, claims, weights, tick_worth
        padded = (np.pad(each, ((0, 0), (0, len(WORK_COLUMNS) - each.shape[1]))) for each in claims)
        self.coming_work = ComingWork(*padded)  # Older files have no columns for the neighbours.
        self._hours = hours_of(model.demand, model.demand.places, self.coming_work)
        self._prices = prices_of(weights[:WEIGHTS], tick_worth / model.unit)
        self.haste = self._prices.haste * model.unit
        """In money, for `cost_of_haste`. The gains that are given here leave it out."""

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
        """Weigh a request whose window is this date alone. The arguments are `appraise`'s."""
        alone = self.appraise(name, bookings, lead=lead, delay=delay, now=now, backlogs=backlogs)
        return weigh_window([alone], [0], [0])[0]

    def appraise(
        self,
        name: str,
        bookings: Iterable[Standing],
        *,
        lead: int,
        delay: int = 0,
        now: int = 0,
        backlogs: Ints | None = None,
        scale: float = 1.0,
        blocked: Collection[int] = (),
        last_slot: int | None = None,
    ) -> Appraisal:
        """Appraise a request made `lead` days before the date, or on it after `now` slots began.

        The date is `delay` days after the first that the patient wants. Before opening, `now` may
        be negative: the slots' worth of time still to go. The visit is `scale` times as long as
        its class's. `blocked` slots are closed like a break. `last_slot` replaces the class's
        `latest`.

        Where the day is watched, each row of `backlogs` is one draw of the ticks until each
        provider is free, counted from the next slot's start. It then replaces all the bookings of
        the slots that have begun.
        """
        model, problem, by_class = self.model, self.model.problem, self.model.by_class
        visit_class, slots = problem.class_index(name), problem.slots
        if lead < 0 or delay < 0:
            raise ValueError("lead and delay: must not be negative")
        booked, are_usual = self._booked(bookings)
        backlog = model.usual_lengths if are_usual and scale == 1 else model.any_lengths
        hours = self._hours
        if blocked:
            places = hours.places * ~np.isin(np.arange(1, slots + 1), list(blocked))
            hours = hours_of(model.demand, places, hours.coming_work)
        depth = int(np.bincount(booked.slot).max(initial=1))
        schedule = empty_schedule(len(backlog.chain.zero), hours.places == 0, depth)
        now, first_known = 0 if lead else min(now, slots), 0
        if backlogs is not None and now < slots:
            if backlogs.ndim != 2 or backlogs.shape[1] != problem.providers or not len(backlogs):
                raise ValueError(f"backlogs: give rows of {problem.providers}, one a provider")
            first_known, ascending = max(now, 0), np.sort(np.maximum(backlogs, 0), axis=1)
            shares = state_shares(ascending, backlog.centres, len(backlog.chain.zero))
            schedule.ahead[first_known, 0] = shares
        prices, lead = self._prices_for(visit_class, lead - delay), min(lead, MAX_DAYS - 1)
        rung = visit_class
        if scale != 1:
            rung = played_as(np.array([visit_class]), np.array([scale]), by_class.ticks).item()
        last = -1 if last_slot is None else last_slot - 1
        request = _Request(visit_class, rung, float(scale), lead, delay, now, last, first_known)
        (gains, waits), load = np.zeros((2, slots)), empty_loads(1)
        ticks, split = _appraise(
            backlog.chain, by_class, prices, hours, booked, request, schedule, gains, waits, load
        )
        free = np.flatnonzero(gains > UNAVAILABLE)
        comes = (
            by_class.show_probability[visit_class, lead] * by_class.not_cancelled[visit_class, lead]
        )
        weighed = Weighed(free + 1, gains[free] * model.unit, waits[free])
        row, split_cost = np.concatenate(load, axis=None), float(comes) * split * model.unit
        return Appraisal(weighed, ticks * model.unit, float(comes), row, split_cost)

    def _booked(self, bookings: Iterable[Standing]) -> tuple[_Booked, bool]:
        """The bookings as arrays, and whether all have their class's usual length."""
        problem = self.model.problem
        listed = [each if type(each) is Standing else Standing(*each) for each in bookings]
        slots, names, leads, have_come, scales = zip(*listed, strict=True) if listed else [()] * 5
        if not 1 <= min(slots, default=1) <= max(slots, default=1) <= problem.slots:
            raise ValueError(f"bookings: a slot is outside 1 to {problem.slots}")
        classes = [*map(problem.class_index, names)]
        slot, visit_class, lead, has_come = np.array([slots, classes, leads, have_come], np.int64)
        rungs, are_usual = visit_class, scales.count(1) == len(scales)
        if not are_usual:
            rungs = played_as(visit_class, np.array(scales), self.model.by_class.ticks)
        return _Booked(slot - 1, visit_class, lead, has_come, rungs), are_usual

    def _prices_for(self, visit_class: int, first_day: int) -> Prices:
        """Prices were not learned on requests made further ahead than their class's windows.

        Such a request gives way to no visit that merely pays more for its time.
        """
        by_class, visit = self.model.by_class, self.model.problem.classes[visit_class]
        windows = self.model.patients[visit.name].windows
        if first_day <= max(window.first for window in windows) + _LEARNED_MARGIN_DAYS:
            return self._prices
        comes = by_class.show_probability[visit_class, -1]
        comes *= by_class.not_cancelled[visit_class, min(first_day, MAX_DAYS - 1)]
        worth = (comes * visit.revenue + visit.decline_cost) / self.model.unit
        own_rate = worth / max(comes * by_class.ticks[visit_class], by_class.least_ticks)
        most = _UNLEARNED_SHARE * max(own_rate, 0.0)
        return self._prices._replace(tick_worth=float(min(self._prices.tick_worth, most)))


def window_prices(
    appraisals: Sequence[Appraisal], dates: Sequence[int], calendars: Sequence[int]
) -> Floats:
    """The day's part of each appraisal's price, in money, with all of them as neighbours.

    Each is of a date and a calendar, which are numbered from 0, the dates in order.
    """
    shape = max(dates) + 1, max(calendars) + 1
    window, prices = np.full(shape, ABSENT), np.zeros(shape)
    window[dates, calendars] = range(len(appraisals))
    rows, scalars = np.array([each.load for each in appraisals]), len(Loads._fields) - 1
    loads = Loads._make([*rows[:, :scalars].T.copy(), rows[:, scalars:].copy()])
    day_prices(loads, window, empty_sums(*shape), prices)
    return np.asarray(prices[dates, calendars] * [each.priced_ticks for each in appraisals])


def weigh_window(
    appraisals: Sequence[Appraisal], dates: Sequence[int], calendars: Sequence[int]
) -> list[Weighed]:
    """Each appraisal's slots with their whole gains. The arguments are `window_prices`'s."""
    prices = window_prices(appraisals, dates, calendars)
    return [
        each.before_price._replace(gains=each.before_price.gains - price)
        for each, price in zip(appraisals, prices, strict=True)
    ]


@kernel
def _appraise(
    chain: Chain, by_class: ClassParameters, prices: Prices, hours: Hours, booked: _Booked,
    request: _Request, schedule: Schedule, gains: Floats, waits: Floats, load: Loads,
) -> tuple[float, float]:  # fmt: skip
    """Fill `gains`, `waits` and `load`. Returns the request's priced ticks and `split_price`."""
    visit_class, lead, slots = request.visit_class, request.lead, len(gains)
    for booking in range(len(booked.slot)):
        slot, other = booked.slot[booking], booked.visit_class[booking]
        shows = by_class.show_probability[other, min(max(booked.lead[booking], 0), MAX_DAYS - 1)]
        shows *= by_class.not_cancelled[other, lead]
        turn = schedule.booked[slot]
        schedule.queue[slot, turn] = booked.played_as[booking]
        schedule.show_probability[slot, turn] = 1.0 if booked.has_come[booking] else shows
        schedule.booked[slot] += 1
    of = asking_for(
        by_class, chain, visit_class, request.played_as, request.scale, lead, request.now, slots
    )
    last = of.last_slot if request.last_slot < 0 else request.last_slot
    asking = Asking(of.visit_class, of.ticks, of.extra_revenue, lead, of.now, of.first_slot, last)
    first = request.first_known
    sweep(chain, schedule, first, slots - 1, max(asking.now - 1, first))
    weigh_slots(chain, prices, hours, schedule, asking, False, gains, waits)
    note_load(prices, hours, schedule, lead, asking.now, load, 0)
    for slot in range(slots):
        if gains[slot] > UNAVAILABLE:
            gains[slot] = gain_before_price(by_class, visit_class, lead, request.delay, gains[slot])
    ticks = priced_ticks(by_class, visit_class, lead, request.scale)
    return ticks, split_price(load, 0, hours.ticks_per_slot)
