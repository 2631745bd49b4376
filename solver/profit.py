"""The exact expected profit of fixed bookings, with any number of providers.

Patients are taken one at a time, and the providers' backlog that each one finds is a Markov
chain. Its state is the `wait` until the first provider is free, and the `stagger`: how much
later each of the others is free. A stagger never exceeds the longest visit, so staggers can be
numbered once and their transitions tabulated. What a patient earns and costs, overtime included,
depends on the wait alone.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from solver.compiled import exact_kernel
from solver.errors import TooLargeError

Integers = NDArray[np.int64]
Floats = NDArray[np.float64]

# A row of bookings holds slot * classes + class index, ascending, and is padded with this.
NO_BOOKING = 2**40
MAX_TRANSITIONS = 5_000_000
MAX_BACKLOGS = 20_000_000
MAX_UPDATES = 2e10
MAX_LISTED_BACKLOGS = 20_000
# Far below the rounding error of a sum of probabilities.
NEGLIGIBLE = 1e-20


class Rules(Protocol):
    """The parts of a `Problem` that a day's profit depends on."""

    @property
    def providers(self) -> int: ...
    @property
    def ticks_per_slot(self) -> int: ...
    @property
    def day_ticks(self) -> int: ...
    @property
    def patience(self) -> int | None: ...
    @property
    def wait_cost(self) -> float: ...
    @property
    def overtime_cost(self) -> float: ...
    @property
    def break_cost(self) -> float: ...
    @property
    def break_ticks_before(self) -> Integers: ...
    @property
    def turn_away_cost(self) -> float: ...
    @property
    def revenues(self) -> Floats: ...
    @property
    def length_table(self) -> Floats: ...


class _Staggers(NamedTuple):
    after_visit: Integers  # [stagger, ticks]: once the first provider takes a visit that long
    added_wait: Integers  # [stagger, ticks]: how much later the next provider is then free
    after_idle: Integers  # [stagger, ticks]: once the first provider has been idle that long


class _KernelRules(NamedTuple):
    """A problem's `Rules`, in the plain form that the kernels take."""

    lengths: Floats  # [class, ticks]
    revenue: Floats  # [class]
    ticks_per_slot: int
    day_ticks: int
    patience: int
    wait_cost: float
    overtime_cost: float
    break_cost: float
    break_ticks_before: Integers
    turn_away_cost: float


def expected_profit(problem: Rules, booked: Sequence[tuple[int, int]]) -> float:
    """Expected profit of (slot, class index) pairs in queue order; TooLargeError if too hard."""
    return float(expected_profits(problem, as_rows(problem, [booked]))[0])


def as_rows(problem: Rules, books: Sequence[Sequence[tuple[int, int]]]) -> Integers:
    rows = np.full((len(books), max(map(len, books))), NO_BOOKING)
    for row, booked in zip(rows, books, strict=True):
        row[: len(booked)] = [slot * len(problem.revenues) + index for slot, index in booked]
    return rows


def expected_profits(problem: Rules, rows: Integers) -> Floats:
    """Expected profit of each row of bookings. Neighbours that begin alike share their work."""
    booked = np.unique(rows[rows != NO_BOOKING] % len(problem.revenues))
    if not booked.size:
        return np.zeros(len(rows))
    longest = max(1, int(problem.length_table[booked].nonzero()[1].max()))
    bookings = rows.shape[1]
    day = _day(problem, longest)
    if math.isinf(chain_updates(problem, bookings, longest)):
        return np.array([_profit_by_listing(day, problem.providers, row) for row in rows])
    providers = min(problem.providers, bookings)
    staggers = _tabulate_staggers(providers, longest)
    shape = (_longest_wait(problem, bookings, longest) + 1, len(staggers.after_visit))
    # Sharing needs the backlog after every booking; without it the last two will do.
    shares = len(rows) > 1 and bookings * math.prod(shape) <= MAX_BACKLOGS
    backlogs = np.zeros((bookings + 1 if shares else 2, *shape))
    return _follow_rows(day, staggers, rows, backlogs, np.zeros(shape))


def chain_updates(problem: Rules, bookings: int, longest: int) -> float:
    """A bound on the multiplications for one day's bookings; infinite past the limits."""
    staggers = math.comb(longest + max(min(problem.providers, bookings), 1) - 1, longest)
    backlogs = staggers * (_longest_wait(problem, bookings, longest) + 1)
    updates = bookings * backlogs * longest
    fits = staggers * longest <= MAX_TRANSITIONS and backlogs <= MAX_BACKLOGS
    return float(updates) if fits and updates <= MAX_UPDATES else math.inf


def _longest_wait(problem: Rules, bookings: int, longest: int) -> int:
    all_work = bookings * longest // max(min(problem.providers, bookings), 1)
    return all_work if problem.patience is None else min(all_work, problem.patience + longest)


def _day(problem: Rules, longest: int) -> _KernelRules:
    return _KernelRules(
        lengths=problem.length_table[:, : longest + 1].copy(),
        revenue=problem.revenues,
        ticks_per_slot=problem.ticks_per_slot,
        day_ticks=problem.day_ticks,
        patience=2**62 if problem.patience is None else problem.patience,
        wait_cost=float(problem.wait_cost),
        overtime_cost=float(problem.overtime_cost),
        break_cost=float(problem.break_cost),
        break_ticks_before=problem.break_ticks_before,
        turn_away_cost=float(problem.turn_away_cost),
    )


@lru_cache(maxsize=8)
def _tabulate_staggers(providers: int, longest: int) -> _Staggers:
    others = providers - 1
    choose = np.array(
        [[math.comb(late + i, i + 1) for i in range(others)] for late in range(longest + 1)],
        dtype=np.int64,
    )

    def number(staggers: Integers) -> Integers:
        """Position of sorted tuples in the combinatorial number system."""
        return np.asarray(choose[staggers, np.arange(others)].sum(axis=1))

    listed = np.array(list(combinations_with_replacement(range(longest + 1), others)), np.int64)
    listed = listed[np.argsort(number(listed))]
    tables = _Staggers(*(np.empty((len(listed), longest + 1), np.int64) for _ in range(3)))
    for ticks in range(longest + 1):
        free = np.sort(np.column_stack([listed, np.full(len(listed), ticks)]), axis=1)
        tables.after_visit[:, ticks] = number(free[:, 1:] - free[:, :1])
        tables.added_wait[:, ticks] = free[:, 0]
        tables.after_idle[:, ticks] = number(np.maximum(listed - ticks, 0))
    return tables


@exact_kernel()
def _follow_rows(
    day: _KernelRules, staggers: _Staggers, rows: Integers, backlogs: Floats, found: Floats
) -> Floats:
    """`backlogs[i, wait, stagger]` is the distribution after i patients, zero past `tops[i]`."""
    kept, classes, width = len(backlogs), len(day.revenue), rows.shape[1]
    profits = np.zeros(len(rows))
    earned = np.zeros(width + 1)
    tops = np.zeros(width + 1, np.int64)
    for row in range(len(rows)):
        done = 0
        if row and kept > width:
            while done < width and rows[row, done] == rows[row - 1, done] != NO_BOOKING:
                done += 1
        else:
            backlogs[0, 0, :] = 0.0
            backlogs[0, 0, 0] = 1.0
        while done < width and rows[row, done] != NO_BOOKING:
            slot, index = divmod(rows[row, done], classes)
            previous = rows[row, done - 1] // classes if done else slot
            elapsed = (slot - previous) * day.ticks_per_slot
            top = _pass_time(staggers, backlogs[done % kept], tops[done], elapsed, found)
            after = backlogs[(done + 1) % kept]
            gain, tops[done + 1] = _take_patient(day, staggers, slot, index, found, top, after)
            earned[done + 1] = earned[done] + gain
            done += 1
        profits[row] = earned[done]
    return profits


@exact_kernel()
def _pass_time(staggers: _Staggers, backlog: Floats, top: int, elapsed: int, found: Floats) -> int:
    """Write to `found` the backlog `elapsed` ticks later, and return its longest wait."""
    longest = staggers.after_idle.shape[1] - 1
    found[0, :] = 0.0
    for wait in range(top + 1):
        idle = min(max(elapsed - wait, 0), longest)
        for stagger in range(backlog.shape[1]):
            if wait > elapsed:
                found[wait - elapsed, stagger] = backlog[wait, stagger]
            else:
                found[0, staggers.after_idle[stagger, idle]] += backlog[wait, stagger]
    return max(top - elapsed, 0)


@exact_kernel()
def _take_patient(
    day: _KernelRules,
    staggers: _Staggers,
    slot: int,
    index: int,
    found: Floats,
    top: int,
    after: Floats,
) -> tuple[float, int]:
    """Write to `after` the backlog behind a patient; return their profit and its longest wait."""
    longest = day.lengths.shape[1] - 1
    after[: top + longest + 1] = 0.0
    profit, new_top = 0.0, 0
    for wait in range(top + 1):
        chance_of_wait = 0.0
        for stagger in range(found.shape[1]):
            chance = found[wait, stagger]
            if chance < NEGLIGIBLE:
                continue
            chance_of_wait += chance
            if wait > day.patience:
                after[wait, stagger] += chance
                new_top = max(new_top, wait)
                continue
            for ticks in range(longest + 1):
                later = wait + staggers.added_wait[stagger, ticks]
                share = chance * day.lengths[index, ticks]
                after[later, staggers.after_visit[stagger, ticks]] += share
                new_top = max(new_top, later)
        profit += chance_of_wait * _profit_at_wait(day, slot, index, wait)
    return profit, new_top


@exact_kernel()
def _profit_at_wait(day: _KernelRules, slot: int, index: int, wait: int) -> float:
    shows = 1.0 - day.lengths[index, 0]
    if wait > day.patience:
        return float(-shows * day.turn_away_cost)
    start = min((slot - 1) * day.ticks_per_slot + wait, day.day_ticks)
    until_closing, in_break = day.day_ticks - start, day.break_ticks_before
    cost = 0.0
    for ticks in range(1 if day.break_cost else until_closing + 1, day.lengths.shape[1]):
        before_closing = min(ticks, until_closing)
        cost += day.lengths[index, ticks] * (
            day.overtime_cost * (ticks - before_closing)
            + day.break_cost * (in_break[start + before_closing] - in_break[start])
        )
    return float(shows * (day.revenue[index] - wait * day.wait_cost) - cost)


def _profit_by_listing(day: _KernelRules, providers: int, row: Integers) -> float:
    """Return a large pool's expected profit, by listing only the backlogs that occur."""
    booked = [divmod(int(code), len(day.revenue)) for code in row if code != NO_BOOKING]
    if _nobody_waits(day, providers, booked):
        return sum(_profit_at_wait(day, slot, index, 0) for slot, index in booked)
    free_at = {(0,) * providers: 1.0}
    profit = 0.0
    for slot, index in booked:
        arrival = (slot - 1) * day.ticks_per_slot
        lengths = [(ticks, q) for ticks, q in enumerate(day.lengths[index].tolist()) if q]
        after: defaultdict[tuple[int, ...], float] = defaultdict(float)
        for ticks_free, chance in free_at.items():
            start, *others = (max(tick, arrival) for tick in ticks_free)
            profit += chance * _profit_at_wait(day, slot, index, start - arrival)
            for ticks, share in lengths if start - arrival <= day.patience else [(0, 1.0)]:
                after[tuple(sorted([start + ticks, *others]))] += chance * share
            if len(after) > MAX_LISTED_BACKLOGS:
                raise TooLargeError(
                    f"providers: {providers} providers with visits of up to "
                    f"{day.lengths.shape[1] - 1} ticks have too many backlogs for an exact "
                    "expected profit; use longer ticks, or simulate with solver.evaluate"
                )
        free_at = after
    return profit


def _nobody_waits(day: _KernelRules, providers: int, booked: Sequence[tuple[int, int]]) -> bool:
    running = np.zeros(day.day_ticks, dtype=np.int64)
    for slot, index in booked:
        arrival = (slot - 1) * day.ticks_per_slot
        running[arrival : arrival + day.lengths[index].nonzero()[0].max()] += 1
    return bool(running.max() <= providers)
