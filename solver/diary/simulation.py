"""Simulated weeks: requests are drawn, a desk books them, and each day is played."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from solver.backlog.chain import build_chain, singles
from solver.backlog.schedule import Schedule, empty_schedule
from solver.backlog.vectors import NARROW, WIDE
from solver.compiled import Floats, Ints
from solver.diary.booking import NEVER, FirstFit, Living, book_diary
from solver.diary.classes import class_parameters
from solver.diary.forecast import Forecast, in_class_order
from solver.diary.limits import has_no_overlap_rule
from solver.diary.neighbours import empty_loads, empty_sums
from solver.diary.own_lengths import played_as, with_rungs
from solver.diary.pages import Assignments, Days, DiaryRequests, Pages, Rules, Scratch
from solver.diary.practice import NO_USUAL_PROVIDER, Calendar, Practice
from solver.diary.prices import WEIGHTS, hours_of, prices_of
from solver.diary.problem import Diary
from solver.problem import MAX_STEPS, Problem
from solver.simulation.day import ABSENT, Queue, play_queue
from solver.simulation.requests import DECLINED, Demand

Desk = Floats | FirstFit | None
"""A price's weights, a rule that books by counts, or None for the myopic desk."""

_NO_RULE = FirstFit(np.zeros((0, 2, 0), dtype=np.int64), np.zeros((0, 0), dtype=np.int64))
_MOST_REPLAYS = 64  # of a booked day, each with new no-shows and lengths
REPLAYS = 16  # enough to average out most of that luck
_FEWEST_DAYS, _MOST_DAYS = 28, 20_000  # that a run counts
# A run's cost in microseconds, fitted to timings on one core.
_RUN_COST, _DAY_COST, _REQUEST_COST, _PAGE_COST, _SLOT_COST = 1000, 5, 1, 0.1, 0.07
_CHAIN_CELLS_A_MICROSECOND = 3500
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
    profit: Floats  # (days, calendars)
    overtime: Ints
    idle: Ints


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


def _days(forecast: Forecast, unit: float, has_own_lengths: bool) -> Days:
    practice, calendars = forecast.practice, list(forecast.practice.calendars.values())
    chained: dict[tuple[int, int, int], tuple[int, Problem]] = {}
    demands: dict[int, Demand] = {}
    rows = []
    for day, coming_work in enumerate(forecast.coming_work()):
        desk = practice.desk.starts[day]
        for number, calendar in enumerate(calendars):
            problem = calendar.problems[day] or calendar.demand.problem
            # A chain depends on the staff, and hardly at all on the hours.
            staff = number, problem.providers, problem.booking_limit
            chain, _ = chained.setdefault(staff, (len(chained), problem))
            demand = demands.get(id(problem)) or demands.setdefault(id(problem), Demand(problem))
            starts = np.array(calendar.starts[day], dtype=np.int64)
            opens = np.array([0, *(calendar.sessions[day] if calendar.sessions else ())])
            rows.append((
                problem.slots if calendar.problems[day] else 0,
                starts.searchsorted(desk[len(desk) // 2] if desk else 0),
                starts,
                opens[opens.searchsorted(starts, side="right") - 1],
                practice.slots_begun(day, calendar),
                chain,
                hours_of(demand, demand.places, coming_work[number]),
            ))  # fmt: skip
    problems = [with_rungs(each) if has_own_lengths else each for _, each in chained.values()]
    chains = [build_chain(Demand(each), unit) for each in problems]
    if {len(chain.zero) for chain in chains} == {NARROW, WIDE}:
        chains = [build_chain(Demand(each), unit, WIDE) for each in problems]
    *by_row, hours = map(_stacked, zip(*rows, strict=True))
    return Days._make([len(calendars), *by_row, _stacked(chains), hours])


def _rules(forecast: Forecast, unit: float) -> Rules:
    practice, calendars = forecast.practice, list(forecast.practice.calendars.values())
    limits, room = practice.limits
    touches = (limits.needs != 0) | (limits.takes != 0)
    problems = [each.demand.problem for each in calendars]
    slot_costs = np.array([each.wait_cost * each.ticks_per_slot / unit for each in problems])
    return Rules(
        by_calendar=_stacked(
            [class_parameters(each.demand, in_class_order(each.diary), unit) for each in calendars]
        ),
        tick_worth=np.array(forecast.tick_worths()) / unit,
        may_see=practice.may_see,
        minutes=np.array([each.class_minutes for each in calendars]),
        other_provider_cost=practice.other_provider_costs / unit,
        walk_in_cost=np.outer(slot_costs, np.isin(practice.class_names, practice.walk_ins)),
        limits=limits,
        room=room,
        is_shared=touches[:, :, touches.any(axis=1).sum(axis=0) > 1].any(axis=(0, 2)),
        has_no_overlap_rule=has_no_overlap_rule(limits),
    )


class Simulator:
    """All that runs of one practice share. Threads may share it.

    With `has_own_lengths`, it also books requests whose `scale` is not 1, and is slower.
    """

    def __init__(self, practice: Diary | Practice, *, has_own_lengths: bool = False) -> None:
        self.forecast = forecast = Forecast(practice)
        self.practice, self.diary = forecast.practice, forecast.practice.desk.diary
        self.unit, self.has_own_lengths = forecast.demand.money_unit, has_own_lengths
        self.by_class = class_parameters(forecast.demand, forecast.patients, self.unit)
        self.days = _days(forecast, self.unit, has_own_lengths)
        self.rules = _rules(forecast, self.unit)
        ticks = [each.tick_minutes for each in self.practice.calendars.values()]
        self.desk_ticks = np.array(ticks) / self.practice.desk.tick_minutes  # in each one's tick
        hours = self.days.hours
        closed, depth = np.zeros(hours.places.shape[1], dtype=bool), int(hours.places.max())
        self._empty = empty_schedule(self.days.chains.zero.shape[1], closed, depth)
        self._cumulative = [expected.ravel().cumsum() for expected in forecast.expected]
        self.daily_requests = float(np.mean([each[-1] for each in self._cumulative]))

    def seconds(self, requests: float) -> float:
        """Roughly the time of a run, by a formula, so that no budget depends on the machine."""
        chains, asked = self.days.chains, int((self.forecast.demand.expected > 0).sum())
        cells = int(chains.states.max()) * chains.zero.shape[1]
        slot = _SLOT_COST + cells / _CHAIN_CELLS_A_MICROSECOND
        # Half of a request's cost is the sweep. The rest is weighing again for each other class.
        request = _REQUEST_COST + len(self._empty.booked) * slot * (6 + min(asked, 24)) / 12
        forecast, calendars = self.forecast, self.days.calendars
        request += _PAGE_COST * calendars * float(np.mean(forecast.last - forecast.first + 1))
        day = _DAY_COST * calendars + self.daily_requests * request
        return float(1e-6 * (_RUN_COST + self._days_with(requests) * day))

    def _days_with(self, requests: float) -> int:
        cycle, reach = len(self.diary.days), self.forecast.reach
        ample = _AMPLE_REQUESTS / max(self.daily_requests, 1.0)
        least = max(min(2 * reach, ample), _FEWEST_DAYS, 2 * cycle)
        wanted = np.clip(requests / max(self.daily_requests, 1.0), least, _MOST_DAYS)
        return reach + cycle * int(np.ceil(wanted / cycle))

    def draw(self, key: int, requests: float, level: float = 1.0, spell: float = 1.0) -> Run:
        """Draw whole cycles with about so many requests at the usual level, after settling.

        While the diary settles, demand is `spell` times as high again.
        """
        forecast, random = self.forecast, np.random.default_rng(key)
        cycle, reach, days = len(self.diary.days), forecast.reach, self._days_with(requests)
        variance = max(self.diary.demand_variation**2, 1e-9)
        expected = np.array([each[-1] for each in self._cumulative])[np.arange(days) % cycle]
        expected[:reach] *= spell
        counts = random.poisson(level * expected * random.gamma(1 / variance, variance, days))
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
        visit_class, cancellation_draw = forecast.visit_class[kind], random.random(len(day))
        reached = self.practice.usual_shares.cumsum(axis=1)[visit_class, :-1]
        usual = (reached <= random.random((len(day), 1))).sum(axis=1)
        usual[usual == self.days.calendars] = NO_USUAL_PROVIDER
        drawn = DiaryRequests(
            day,
            now,
            visit_class,
            first,
            last,
            sure_half,
            cancellation_draw,
            usual,
            np.ones(len(day)),
        )
        return Run(key, drawn, reach, days)

    def _open_half_day(self, first: Ints, last: Ints, draw: Floats) -> Ints:
        is_open = np.resize(self.forecast.capacity > 0, last.max(initial=0) + 1)
        halves = np.flatnonzero(is_open.repeat(2))
        low, high = halves.searchsorted(2 * first), halves.searchsorted(2 * last + 2)
        return np.asarray(halves[low + (draw * (high - low)).astype(np.int64)])

    def book(self, run: Run, desk: Desk, cancelled_on: Ints | None = None) -> Assignments:
        """Book a run. `cancelled_on` fixes the days on which the desk learns of cancellations."""
        requests, calendars = run.requests, self.days.calendars
        if not self.has_own_lengths and (requests.scale != 1).any():
            raise ValueError("scale: this simulator was made without has_own_lengths")
        reach = max(self.forecast.reach, int((requests.last - requests.day).max(initial=0)) + 1)
        start = DECLINED, DECLINED, NEVER, 0
        given = Assignments(*(np.full(len(requests.day), value) for value in start))
        if cancelled_on is not None:
            given.cancelled_on[:] = cancelled_on
        is_priced = isinstance(desk, np.ndarray)
        book_diary(
            Living(
                self.days,
                self.rules,
                prices_of(desk if isinstance(desk, np.ndarray) else np.zeros(WEIGHTS), is_priced),
                desk if isinstance(desk, FirstFit) else _NO_RULE,
                requests,
                np.array([
                    played_as(requests.visit_class, requests.scale, ticks)
                    for ticks in self.rules.by_calendar.ticks
                ]),
                run.key,
                self._blank_pages(reach),
                Scratch(
                    worth=np.zeros(len(self._empty.booked)),
                    waits=np.zeros(len(self._empty.booked)),
                    window=np.zeros((reach, calendars), dtype=np.int64),
                    prices=np.zeros((reach, calendars)),
                    sums=empty_sums(reach, calendars),
                ),
                given,
            )
        )  # fmt: skip
        return given

    def _blank_pages(self, reach: int) -> Pages:
        count, classes = reach * self.days.calendars, len(self.forecast.patients)
        arrays: list[np.ndarray] = [np.asarray(each) for each in self._empty]
        copies = [np.broadcast_to(each, (count, *each.shape)) for each in arrays]
        schedules = Schedule._make(
            singles(c) if c.dtype == np.float32 else c.copy() for c in copies
        )
        return Pages(
            schedules=schedules,
            request=np.zeros_like(schedules.queue),
            next_cancelled=np.zeros(count, dtype=np.int64),
            has_changed=np.zeros(count, dtype=np.int64),
            loads=empty_loads(count),
            best_slot=np.zeros((count, classes, 2), dtype=np.int64),
            best_worth=np.zeros((count, classes, 2)),
            room=np.zeros((reach, *self.rules.room.shape[1:]), dtype=np.int16),
        )

    def live(self, run: Run, desk: Desk, replays: int = 1) -> Lived:
        return self.play(run, self.book(run, desk), replays)

    def play(self, run: Run, given: Assignments, replays: int = 1) -> Lived:
        """Play the booked days. A visit counts on its day, a decline on the first day wanted."""
        requests, by_class, shape = run.requests, self.by_class, (run.days, self.days.calendars)
        visit_class, declined = requests.visit_class, given.day == DECLINED
        late = np.maximum(given.day - requests.first - by_class.target_days[visit_class], 0)
        cost = np.where(
            declined, by_class.decline_cost[visit_class], by_class.delay_cost[visit_class] * late
        )
        day = np.where(declined, requests.first, given.day)
        cell = day * shape[1] + self.counted_for(requests, given)
        costs = np.bincount(cell, cost, math.prod(shape))[: math.prod(shape)].reshape(shape)
        lived = Lived(
            given, np.full(len(late), ABSENT), -self.unit * costs.astype(float),
            *np.zeros((2, *shape), dtype=np.int64),
        )  # fmt: skip
        due = np.flatnonzero(~declined & (given.cancelled_on == NEVER) & (given.day < run.days))
        due = due[np.lexsort([given.slot[due], given.day[due]])]
        for number, calendar in enumerate(self.practice.calendars.values()):
            self._play_calendar(
                run, lived, number, calendar, due[given.calendar[due] == number], replays
            )
        return lived

    def counted_for(self, requests: DiaryRequests, given: Assignments) -> Ints:
        """Each request's calendar. A decline counts for the usual provider, if they may see it,
        and otherwise for those who may, in turn.
        """
        may_see, declined = self.rules.may_see, np.flatnonzero(given.day == DECLINED)
        visit_class, usual = requests.visit_class[declined], requests.usual[declined]
        turn = declined % np.maximum(may_see.sum(axis=0), 1)[visit_class]
        in_turn = np.argsort(~may_see, axis=0, kind="stable")[turn, visit_class]
        is_theirs = (usual != NO_USUAL_PROVIDER) & may_see[usual, visit_class]
        calendars = given.calendar.copy()
        calendars[declined] = np.where(is_theirs, usual, in_turn)
        return calendars

    def _play_calendar(
        self, run: Run, lived: Lived, number: int, calendar: Calendar, due: Ints, replays: int
    ) -> None:
        requests, given, rules = run.requests, lived.given, self.rules
        visit_class, day, slot = requests.visit_class[due], given.day[due], given.slot[due]
        lead = day - requests.day[due]
        shows = rules.by_calendar.show_probability[number, visit_class, lead]
        row = day % len(self.diary.days) * self.days.calendars + number
        waited = (lead == 0) * np.maximum(
            slot - self.days.slots_begun[row, requests.now[due] * (lead == 0)], 0
        )
        is_other = ~np.isin(requests.usual[due], (NO_USUAL_PROVIDER, number))
        costs = is_other * rules.other_provider_cost[visit_class]
        costs += waited * rules.walk_in_cost[number, visit_class]
        lived.profit[:, number] -= self.unit * np.bincount(day, shows * costs, run.days)
        problems = list({id(each): each for each in calendar.problems if each}.values())
        kinds = {id(each): kind for kind, each in enumerate(problems)}
        kind_of_day = np.resize([kinds.get(id(each), -1) for each in calendar.problems], run.days)
        for kind, problem in enumerate(problems):
            dates, those = np.flatnonzero(kind_of_day == kind), kind_of_day[day] == kind
            queue = Queue(
                day_start=np.append(day[those].searchsorted(dates), those.sum()),
                # A patient has the same luck whichever day a desk gives them.
                day_number=np.zeros_like(dates),
                step=due[those] * (_MOST_REPLAYS * MAX_STEPS),
                slot=slot[those],
                visit_class=visit_class[those],
                show_probability=shows[those],
                scale=requests.scale[due[those]],
            )
            played = play_queue(problem, queue, run.key + 1, replays, calendar.diary.early_ticks)
            lived.profit[dates, number] += played.profit
            lived.overtime[dates, number], lived.idle[dates, number] = played.overtime, played.idle
            lived.wait[due[those]] = played.wait

    def profit(self, run: Run, desk: Desk) -> float:
        """The desk's mean profit on a calendar day of the run."""
        return float(self.live(run, desk, replays=REPLAYS).profit[run.settled :].sum(axis=1).mean())
