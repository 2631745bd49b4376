"""Playing booked days by the model's rules. A patient's length is tied to the request's step."""

from typing import NamedTuple

import numpy as np

from solver.compiled import Floats, Ints, kernel, on_all_cores, routine
from solver.problem import MAX_STEPS, Problem
from solver.simulation.chance import pick, stream, uniform
from solver.simulation.requests import DECLINED, Booker, Demand, Requests

ABSENT = -1
TURNED_AWAY = -2
_ENDLESS_PATIENCE = 2**40
# A policy's value is taken from days with this many requests for each unit of effort, within
# bounds on the days that keep a very quiet or a very busy problem quick and its error small.
_VALUE_REQUESTS, _FEWEST_VALUE_DAYS, _VALUE_DAYS, _VALUE_DAYS_FOR_EFFORT = 60_000, 40, 400, 4000
_VALUE_REPLAYS = 8
_REHEARSAL_DAYS = 8, 2000  # the fewest and the most
_LOW_DIGITS = 4096  # A draw's low digits are as good as a second draw.


class Outcomes(NamedTuple):
    """Played days. Profit is the mean over a day's replays, and the rest is of the last replay."""

    profit: Floats  # (days,)
    overtime: Ints  # (days,) work in a break counts too, where it has a cost
    idle: Ints  # (days,) providers' ticks in open slots with no patient
    wait: Ints  # (requests,) ticks, or ABSENT (declined or no-show), or TURNED_AWAY


class _Clinic(NamedTuple):
    ticks_per_slot: int
    patience: int
    wait_cost: float
    overtime_cost: float
    break_cost: float
    turn_away_cost: float
    revenue: Floats
    cumulative_lengths: Floats
    break_ticks_before: Ints  # (day ticks + 1,)
    early_ticks: float


class Queue(NamedTuple):
    """Booked requests, by day and in the order that patients are taken."""

    day_start: Ints
    day_number: Ints  # with `step`, addresses a patient's random numbers
    step: Ints
    slot: Ints
    visit_class: Ints
    show_probability: Floats  # beyond the no-shows that its class's lengths hold
    scale: Floats  # its length, against its class's usual one


def patience_of(problem: Problem) -> int:
    """The longest wait, with no limit as a number that no wait reaches."""
    return _ENDLESS_PATIENCE if problem.patience is None else problem.patience


def play(demand: Demand, requests: Requests, slots: Ints, key: int, replays: int = 1) -> Outcomes:
    """Play each day `replays` times, with new no-shows and lengths each time."""
    problem = demand.problem
    days = len(requests.day_number)
    day = np.arange(days).repeat(np.diff(requests.day_start))
    declined = slots == DECLINED
    turn = (day * problem.slots + slots) * len(problem.classes) + requests.visit_class
    booked = np.flatnonzero(~declined)
    booked = booked[np.argsort(turn[booked], kind="stable")]
    queue = Queue(
        day_start=np.searchsorted(day[booked], np.arange(days + 1)),
        day_number=requests.day_number,
        step=requests.step[booked],
        slot=slots[booked],
        visit_class=requests.visit_class[booked],
        show_probability=np.ones(len(booked)),
        scale=np.ones(len(booked)),
    )
    played = play_queue(problem, queue, key, replays)
    decline_costs = np.bincount(day, demand.decline_cost[requests.visit_class] * declined, days)
    wait = np.full(len(slots), ABSENT)
    wait[booked] = played.wait
    return played._replace(profit=played.profit - decline_costs, wait=wait)


def play_queue(
    problem: Problem, queue: Queue, key: int, replays: int, early_ticks: float = 0.0
) -> Outcomes:
    """Play booked days. Waits are in the queue's order, and profit leaves out declines.

    A free provider starts `early_ticks` before a slot on average, though not in a break.
    """
    days = len(queue.day_number)
    clinic = _Clinic(
        ticks_per_slot=problem.ticks_per_slot,
        patience=patience_of(problem),
        wait_cost=float(problem.wait_cost),
        overtime_cost=float(problem.overtime_cost),
        break_cost=float(problem.break_cost),
        turn_away_cost=float(problem.turn_away_cost),
        revenue=problem.revenues,
        cumulative_lengths=problem.cumulative_lengths,
        break_ticks_before=problem.break_ticks_before,
        early_ticks=float(early_ticks),
    )
    outcomes = Outcomes(
        profit=np.zeros(days),
        overtime=np.zeros(days, dtype=np.int64),
        idle=np.zeros(days, dtype=np.int64),
        wait=np.full(len(queue.slot), ABSENT),
    )
    free_at = np.zeros(problem.providers, dtype=np.int64)
    _play_days(clinic, queue, key, replays, free_at, outcomes)
    return outcomes


def daily_profits(demand: Demand, booker: Booker, key: int, days: int, replays: int) -> Floats:
    """The profit of each of `days` days of the stream `key`."""

    def run(day_number: Ints) -> Floats:
        requests = demand.draw(key, day_number)
        return play(demand, requests, booker.book(requests), key, replays).profit

    return np.concatenate(on_all_cores(run, demand.batches(days)))


def fresh_value(demand: Demand, booker: Booker, seed: int, effort: float) -> tuple[float, float]:
    """Mean daily profit and its standard error, on days that nothing was trained or chosen on."""
    most = round(_VALUE_DAYS + _VALUE_DAYS_FOR_EFFORT * effort)
    days = demand.days_with(_VALUE_REQUESTS * effort, _FEWEST_VALUE_DAYS, most)
    profits = daily_profits(demand, booker, stream(seed, "value"), days, _VALUE_REPLAYS)
    return float(profits.mean()), standard_error(profits)


class Rehearsal:
    """A fixed sample of days with about so many requests, for comparing many cheap bookers."""

    def __init__(self, demand: Demand, key: int, requests: float) -> None:
        self._demand, self._key = demand, key
        self._requests = demand.draw(key, np.arange(demand.days_with(requests, *_REHEARSAL_DAYS)))

    def profit(self, booker: Booker) -> float:
        slots = booker.book(self._requests)
        return float(play(self._demand, self._requests, slots, self._key, replays=2).profit.mean())


def standard_error(by_day: Floats) -> float:
    return float(by_day.std(ddof=1) / np.sqrt(len(by_day)))


@routine
def occupy_first(free_at: Ints, until: int) -> None:
    """Keep the first free provider busy until a later tick, and `free_at` ascending."""
    for provider in range(len(free_at) - 1):
        free_at[provider] = min(free_at[provider + 1], max(free_at[provider], until))
    free_at[-1] = max(free_at[-1], until)


@kernel
def _play_days(
    clinic: _Clinic,
    queue: Queue,
    key: int,
    replays: int,
    free_at: Ints,
    outcomes: Outcomes,
) -> None:
    break_before, day_number = clinic.break_ticks_before, queue.day_number
    closing = len(break_before) - 1
    for day in range(len(day_number)):
        profit = 0.0
        for replay in range(replays):
            free_at[:] = 0
            worked = in_break = 0
            for turn in range(queue.day_start[day], queue.day_start[day + 1]):
                visit_class = queue.visit_class[turn]
                draw = uniform(key, day_number[day], queue.step[turn] + replay * MAX_STEPS)
                shows = queue.show_probability[turn]
                lengths = clinic.cumulative_lengths[visit_class]
                length = pick(lengths, draw / shows) if draw < shows else 0
                if length and queue.scale[turn] != 1:
                    length = max(int(length * queue.scale[turn] + draw * _LOW_DIGITS % 1), 1)
                arrival = queue.slot[turn] * clinic.ticks_per_slot
                wait = max(free_at[0] - arrival, 0)
                if length == 0:
                    wait = ABSENT
                elif wait > clinic.patience:
                    wait = TURNED_AWAY
                    profit -= clinic.turn_away_cost
                else:
                    start = arrival + wait
                    if clinic.early_ticks and not wait:
                        early = int(clinic.early_ticks + draw * _LOW_DIGITS % 1)
                        ready = max(arrival - early, 0)
                        ready += break_before[arrival] - break_before[ready]
                        start = max(free_at[0], ready)
                    end = start + length
                    profit += clinic.revenue[visit_class] - clinic.wait_cost * wait
                    occupy_first(free_at, end)
                    start, end = min(start, closing), min(end, closing)
                    worked += end - start
                    in_break += break_before[end] - break_before[start]
                outcomes.wait[turn] = wait
            overtime = 0
            for provider in range(len(free_at)):
                overtime += max(free_at[provider] - closing, 0)
            profit -= clinic.overtime_cost * overtime + clinic.break_cost * in_break
            outcomes.overtime[day] = overtime + in_break * (clinic.break_cost > 0)
            open_ticks = closing - break_before[closing]
            outcomes.idle[day] = len(free_at) * open_ticks - (worked - in_break)
        outcomes.profit[day] += profit / replays
