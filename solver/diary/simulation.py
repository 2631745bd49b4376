"""Simulated weeks: requests are drawn, a desk books them, and each day is played."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from solver.backlog.chain import build_chain, singles
from solver.backlog.schedule import empty_schedule
from solver.backlog.vectors import NARROW, WIDE
from solver.compiled import Floats, Ints
from solver.diary.booking import (
    NEVER,
    Assignments,
    Days,
    DiaryRequests,
    FirstFit,
    Pages,
    book_diary,
)
from solver.diary.classes import class_parameters
from solver.diary.forecast import ComingWork, Forecast
from solver.diary.prices import WEIGHTS, Hours, prices_of
from solver.diary.problem import Diary
from solver.problem import MAX_STEPS
from solver.simulation.day import ABSENT, Queue, play_queue
from solver.simulation.requests import DECLINED, Demand, run_lengths

Desk = Floats | FirstFit | None
"""A price's weights, a rule that books by counts, or None for the myopic desk."""

_NO_RULE = FirstFit(np.zeros((0, 2, 0), dtype=np.int64), np.zeros(0, dtype=np.int64))
_MOST_REPLAYS = 64  # of a booked day, each with new no-shows and lengths
REPLAYS = 16  # enough to average out most of that luck
_FEWEST_DAYS, _MOST_DAYS = 28, 20_000  # that a run counts
# A run's cost in microseconds, fitted to timings on one core.
_DAY_COST, _REQUEST_COST, _SLOT_COST, _CHAIN_CELLS_A_MICROSECOND = 10, 2, 0.1, 3500
_AMPLE_REQUESTS = 40_000  # in a run, however far ahead they book


class Run(NamedTuple):
    """The requests of so many days. Those before `settled` only fill the empty diary."""

    key: int
    requests: DiaryRequests
    settled: int
    days: int


class Lived(NamedTuple):
    """What came of a run once it was booked and played."""

    given: Assignments
    wait: Ints  # by request: ticks, or ABSENT, or TURNED_AWAY
    profit: Floats  # by day
    overtime: Ints
    idle: Ints


def hours_of(demand: Demand, claims: ComingWork) -> Hours:
    until_break = run_lengths((demand.places[::-1] > 0).astype(float))[::-1].copy()
    problem = demand.problem
    return Hours(demand.places, until_break, problem.providers, problem.ticks_per_slot, claims)


def _stacked(records: Sequence[Any]) -> Any:
    """Named tuples as one, whose fields gain a first axis and are padded with zeros."""
    if isinstance(records[0], tuple):
        return type(records[0])(*map(_stacked, zip(*records, strict=True)))
    arrays = [np.asarray(each) for each in records]
    stack = np.zeros(
        (len(arrays), *map(max, zip(*(a.shape for a in arrays), strict=True))), arrays[0].dtype
    )
    for position, array in enumerate(arrays):
        stack[position, ...][tuple(map(slice, array.shape))] = array
    return singles(stack) if stack.dtype == np.float32 else stack


class Simulator:
    """All that runs of one diary share. Threads may share it."""

    def __init__(self, diary: Diary) -> None:
        self.diary, self.forecast = diary, Forecast(diary)
        forecast = self.forecast
        self.unit = forecast.demand.money_unit
        self.by_class = class_parameters(forecast.demand, forecast.patients, self.unit)
        problems = list(dict.fromkeys(problem for problem in diary.problems if problem))
        self._demands = [Demand(problem) for problem in problems]
        rules = np.array([problems.index(each) if each else 0 for each in diary.problems])
        chains = [build_chain(demand, self.unit) for demand in self._demands]
        if {len(chain.zero) for chain in chains} == {NARROW, WIDE}:
            chains = [build_chain(demand, self.unit, WIDE) for demand in self._demands]
        hours = [
            hours_of(self._demands[r], c)
            for r, c in zip(rules, forecast.coming_work(), strict=True)
        ]
        afternoon = np.array([len(each.places) // 2 for each in hours])
        self.days = Days(forecast.slots, afternoon, rules, _stacked(chains), _stacked(hours))
        depth = max(problem.booking_limit for problem in problems)
        self._empty = empty_schedule(chains[0], np.zeros(forecast.slots.max(), dtype=bool), depth)
        self._cumulative = [expected.ravel().cumsum() for expected in forecast.expected]
        self.daily_requests = float(np.mean([each[-1] for each in self._cumulative]))

    def seconds(self, requests: float) -> float:
        """Roughly the time of a run, by a formula, so that no budget depends on the machine."""
        chains, asked = self.days.chains, int((self.forecast.demand.expected > 0).sum())
        cells = int(chains.states.max()) * chains.zero.shape[1]
        slot = _SLOT_COST + cells / _CHAIN_CELLS_A_MICROSECOND
        # Half of a request's cost is the sweep. The rest is weighing again for each other class.
        request = _REQUEST_COST + len(self._empty.booked) * slot * (6 + min(asked, 24)) / 12
        return float(1e-6 * self._days_with(requests) * (_DAY_COST + self.daily_requests * request))

    def _days_with(self, requests: float) -> int:
        cycle, reach = len(self.diary.days), self.forecast.reach
        ample = _AMPLE_REQUESTS / max(self.daily_requests, 1.0)
        least = max(min(2 * reach, ample), _FEWEST_DAYS, 2 * cycle)
        wanted = np.clip(requests / max(self.daily_requests, 1.0), least, _MOST_DAYS)
        return reach + cycle * int(np.ceil(wanted / cycle))

    def draw(self, key: int, requests: float, level: float = 1.0) -> Run:
        """Draw whole cycles with about so many requests at the usual level, after settling."""
        forecast, random = self.forecast, np.random.default_rng(key)
        cycle, reach, days = len(forecast.slots), forecast.reach, self._days_with(requests)
        variance = max(self.diary.demand_variation**2, 1e-9)
        usual = np.array([each[-1] for each in self._cumulative])[np.arange(days) % cycle]
        counts = random.poisson(level * usual * random.gamma(1 / variance, variance, days))
        day = np.arange(days).repeat(counts)
        cell = np.zeros_like(day)
        for number, cumulative in enumerate(self._cumulative):
            on_day = day % cycle == number
            cell[on_day] = cumulative.searchsorted(cumulative[-1] * random.random(on_day.sum()))
        now, kind = np.divmod(cell, len(forecast.first))
        order = np.lexsort([now, day])
        now, kind = now[order], kind[order]
        first, last = day + forecast.first[kind], day + forecast.last[kind]
        sure_half = self._open_half_day(first, last, random.random(len(day)))
        drawn = DiaryRequests(
            day, now, forecast.visit_class[kind], first, last, sure_half, random.random(len(day))
        )
        return Run(key, drawn, reach, days)

    def _open_half_day(self, first: Ints, last: Ints, draw: Floats) -> Ints:
        is_open = np.resize(self.forecast.capacity > 0, last.max(initial=0) + 1)
        halves = np.flatnonzero(is_open.repeat(2))
        low, high = halves.searchsorted(2 * first), halves.searchsorted(2 * last + 2)
        return np.asarray(halves[low + (draw * (high - low)).astype(np.int64)])

    def book(self, run: Run, desk: Desk, cancelled_on: Ints | None = None) -> Assignments:
        """Book a run. `cancelled_on` fixes the days on which the desk learns of cancellations."""
        count, furthest = len(run.requests.day), run.requests.last - run.requests.day
        reach = max(self.forecast.reach, int(furthest.max(initial=0)) + 1)
        slots, classes = len(self._empty.booked), len(self.forecast.patients)
        given = Assignments(*(np.full(count, value) for value in (DECLINED, DECLINED, NEVER)))
        if cancelled_on is not None:
            given.cancelled_on[:] = cancelled_on
        schedules = _stacked([self._empty] * reach)
        pages = Pages(
            schedules=schedules,
            request=np.zeros_like(schedules.queue),
            next_cancelled=np.zeros(reach, dtype=np.int64),
            has_changed=np.zeros(reach, dtype=np.int64),
            price=np.zeros(reach),
            best_slot=np.zeros((reach, classes, 2), dtype=np.int64),
            best_worth=np.zeros((reach, classes, 2)),
            worth=np.zeros(slots),
            waits=np.zeros(slots),
        )
        prices = prices_of(np.zeros(WEIGHTS), 0)
        if isinstance(desk, np.ndarray):
            prices = prices_of(desk, self.forecast.tick_worth / self.unit)
        rule = desk if isinstance(desk, FirstFit) else _NO_RULE
        book_diary(self.days, self.by_class, prices, rule, run.requests, run.key, pages, given)
        return given

    def live(self, run: Run, desk: Desk, replays: int = 1) -> Lived:
        return self.play(run, self.book(run, desk), replays)

    def play(self, run: Run, given: Assignments, replays: int = 1) -> Lived:
        """Play the booked days. A visit counts on its day, a decline on the first day wanted."""
        requests, by_class = run.requests, self.by_class
        visit_class, declined = requests.visit_class, given.day == DECLINED
        late = np.maximum(given.day - requests.first - by_class.target_days[visit_class], 0)
        cost = np.where(
            declined, by_class.decline_cost[visit_class], by_class.delay_cost[visit_class] * late
        )
        costs = np.bincount(np.where(declined, requests.first, given.day), cost, run.days)
        lived = Lived(
            given, np.full(len(late), ABSENT), -self.unit * costs[: run.days].astype(float),
            *np.zeros((2, run.days), dtype=np.int64),
        )  # fmt: skip
        due = np.flatnonzero(~declined & (given.cancelled_on == NEVER) & (given.day < run.days))
        due = due[np.lexsort([given.slot[due], given.day[due]])]
        rules = np.resize(np.where(self.days.slots > 0, self.days.chain, -1), run.days)
        for number, demand in enumerate(self._demands):
            dates, those = np.flatnonzero(rules == number), due[rules[given.day[due]] == number]
            queue = Queue(
                day_start=np.append(given.day[those].searchsorted(dates), len(those)),
                # A patient has the same luck whichever day a desk gives them.
                day_number=np.zeros_like(dates),
                step=those * (_MOST_REPLAYS * MAX_STEPS),
                slot=given.slot[those],
                visit_class=visit_class[those],
                show_probability=by_class.show_probability[
                    visit_class[those], given.day[those] - requests.day[those]
                ],
            )
            played = play_queue(demand, queue, run.key + 1, replays, self.diary.early_ticks)
            lived.profit[dates] += played.profit
            lived.overtime[dates], lived.idle[dates] = played.overtime, played.idle
            lived.wait[those] = played.wait
        return lived

    def profit(self, run: Run, desk: Desk) -> float:
        """The desk's mean profit on a calendar day of the run."""
        return float(self.live(run, desk, replays=REPLAYS).profit[run.settled :].mean())
