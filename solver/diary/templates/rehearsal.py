"""A fast estimate of a template's profit, with which thousands of drafts can be compared.

It books exactly as `Simulator` does with the template's desk. It is some thirty times faster
because a template keeps the rules by itself, a day's replays are played side by side, and a draft
that falls behind is dropped early. No figure that is reported comes from here.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from solver.compiled import Floats, Ints, Singles, kernel, routine
from solver.diary.limits import MINUTES_A_DAY
from solver.diary.pages import DiaryRequests
from solver.diary.practice import NO_USUAL_PROVIDER
from solver.diary.simulation import Run, Simulator
from solver.diary.templates.grid import Grid, Template
from solver.diary.templates.worst_case import AHEAD, WAYS, Places
from solver.simulation.chance import uniform
from solver.simulation.day import patience_of
from solver.simulation.requests import DECLINED

_REPLAYS, _DRAWS = 8, 128  # A patient has one of so many draws of luck for all the replays.
_REQUESTS_PER_BLOCK = 400  # for each calendar
_FEWEST_BLOCKS = 3
_NOBODY = -1
_DECLINING_THE_WELCOME = 3.0  # typical requests' worth, for a class that must be accepted


class _Hours(NamedTuple):
    """What playing a row's day needs. Times are in its ticks, and money in the simulator's unit."""

    slots: Ints
    afternoon: Ints
    starts: Ints
    slots_begun: Ints
    providers: Ints
    ticks: Singles  # (rows, slots, 4) a slot's start, its earliest call, and the next break's ends
    costs: Singles  # (rows, 6) as `_hours` lists them


class _Patients(NamedTuple):
    by_calendar: Any  # ClassParameters, stacked
    decline_cost: Floats
    other_provider_cost: Floats
    walk_in_cost: Floats
    visit_type: Ints
    way_today: Ints
    comes: Floats  # (calendars, classes) beyond the no-shows by lead
    lengths: Singles  # (calendars, classes, draws, replays)
    flakiness: Singles  # (draws, replays) the patient comes if this is below the chance


class _Diary(NamedTuple):
    """The dates that can be booked now, round and round, and what each request was given."""

    booked: Places  # (pages, slots)
    whose: Ints  # (pages, slots, depth)
    full_until: Places  # (pages, listings, halves) no earlier slot has a place
    first_cancelled: Ints  # by day; `next_cancelled` goes on, by request
    next_cancelled: Ints
    day: Ints
    calendar: Ints
    slot: Ints
    free_at: Singles  # (providers + 1, replays); the last row gathers the costs
    profit: Floats  # by block of days


class _Trial(NamedTuple):
    hours: _Hours
    patients: _Patients
    diary: _Diary
    requests: DiaryRequests
    luck: Ints  # (requests, 2) which draws
    key: int
    calendars: int
    settled: int
    block_days: int


class Rehearsal:
    """One run, on which templates meet the same patients. Profit is by block of whole cycles."""

    def __init__(self, simulator: Simulator, grid: Grid) -> None:
        self._simulator, self._grid = simulator, grid
        self._hours, self._patients = _hours(simulator, grid), _patients(simulator, grid)
        self.requests_booked = 0
        """In all trials so far, which measures the time spent."""

    def draw(self, key: int, requests: float) -> Run:
        """Change to a new run, with about so many requests."""
        simulator, grid = self._simulator, self._grid
        run, depth = simulator.draw(key, requests), int(grid.limit.max())
        cycles = _REQUESTS_PER_BLOCK * grid.calendars / (simulator.daily_requests * grid.days + 1)
        block_days = grid.days * max(
            min(round(cycles), (run.days - run.settled) // grid.days // 8), 1
        )
        count, pages = len(run.requests.day), simulator.forecast.reach * grid.calendars
        slots = grid.limit.shape[1]
        next_cancelled, day, calendar, slot = np.zeros((4, count), dtype=np.int64)
        diary = _Diary(
            np.zeros((pages, slots), dtype=np.int16),
            np.zeros((pages, slots, depth), dtype=np.int64),
            np.zeros((pages, len(grid.types) * len(WAYS), 2), dtype=np.int16),
            np.zeros(run.days + run.settled + 1, dtype=np.int64),
            *(next_cancelled, day, calendar, slot),
            np.zeros((int(grid.providers.max()) + 1, _REPLAYS), dtype=np.float32),
            np.zeros((run.days - run.settled) // block_days),
        )
        luck = np.random.default_rng(key + 1).integers(_DRAWS, size=(count, 2))
        self._trial = _Trial(
            self._hours, self._patients, diary, run.requests, luck,
            key, grid.calendars, run.settled, block_days,
        )  # fmt: skip
        return run

    @property
    def given(self) -> tuple[Ints, Ints, Ints]:
        """The day, calendar and slot of each request in the last trial."""
        diary = self._trial.diary
        return diary.day, diary.calendar, diary.slot

    def profits(self, template: Template) -> Floats:
        """The mean profit of a day in each block, in the simulator's unit."""
        self._live(template, np.zeros(0), 0.0)
        return self._trial.diary.profit / self._trial.block_days

    def if_ahead(self, template: Template, rival: Floats, errors: float) -> Floats | None:
        """`profits`, if they lead the rival's by so many standard errors."""
        block_days = self._trial.block_days
        is_ahead = self._live(template, rival * block_days, errors)
        return self._trial.diary.profit / block_days if is_ahead else None

    def _live(self, template: Template, rival: Floats, errors: float) -> bool:
        diary = self._trial.diary
        diary.booked[:] = diary.full_until[:] = diary.profit[:] = 0
        diary.first_cancelled[:] = _NOBODY
        booked, is_ahead = _live(self._trial, *template, rival, errors)
        self.requests_booked += booked
        return is_ahead


def _hours(simulator: Simulator, grid: Grid) -> _Hours:
    days, calendars = simulator.days, list(simulator.practice.calendars.values())
    ticks = np.zeros((*grid.limit.shape, 4), dtype=np.float32)
    costs = np.zeros((len(ticks), 6), dtype=np.float32)
    for row in np.flatnonzero(grid.providers):
        calendar = calendars[row % grid.calendars]
        problem = calendar.problems[row // grid.calendars]
        assert problem is not None
        each, is_open = problem.ticks_per_slot, grid.limit[row, : problem.slots] > 0
        edges = each * np.flatnonzero(np.diff(is_open, prepend=False, append=False))
        edges, start = np.append(edges, problem.day_ticks), each * np.flatnonzero(is_open)
        after = edges.searchsorted(start, "right")
        called = np.maximum(start - calendar.diary.early_ticks, edges[after - 1])
        ticks[row, start // each] = np.column_stack([start, called, edges[after], edges[after + 1]])
        money = problem.wait_cost, problem.break_cost, problem.overtime_cost, problem.turn_away_cost
        costs[row] = *np.divide(money, simulator.unit), patience_of(problem), problem.day_ticks
    providers = grid.providers.astype(np.int64)
    return _Hours(
        days.slots, days.afternoon, days.starts, days.slots_begun, providers, ticks, costs
    )


def _patients(simulator: Simulator, grid: Grid) -> _Patients:
    rules, by_class, random = simulator.rules, simulator.by_class, np.random.default_rng(0)

    def evenly() -> Floats:
        """Every draw has a replay in each of as many equal ranges of chance."""
        chances = (np.arange(_DRAWS * _REPLAYS).reshape(_REPLAYS, _DRAWS) + 0.5) / _DRAWS / _REPLAYS
        return random.permuted(random.permuted(chances, axis=1), axis=0).T.copy()

    demands, chances = [each.demand for each in simulator.practice.calendars.values()], evenly()
    lengths = [
        [c.searchsorted(c[0] + (1 - c[0]) * chances) for c in each.problem.cumulative_lengths]
        for each in demands
    ]
    return _Patients(
        rules.by_calendar,
        by_class.decline_cost + _DECLINING_THE_WELCOME * by_class.must_accept,
        rules.other_provider_cost,
        rules.walk_in_cost,
        grid.type_of_class,
        grid.way_today,
        np.array([each.show for each in demands]),
        np.array(lengths, dtype=np.float32),
        evenly().astype(np.float32),
    )


@routine
def _page(trial: _Trial, date: int, calendar: int) -> int:
    return date % trial.settled * trial.calendars + calendar


@routine
def _forget(diary: _Diary, page: int) -> None:
    for listing in range(diary.full_until.shape[1]):
        diary.full_until[page, listing, 0] = diary.full_until[page, listing, 1] = 0


@routine
def _first_place(
    trial: _Trial, places: Places, request: int, row: int, page: int, half: int, is_today: bool
) -> int:
    """The first slot of a half-day that has a place for the request, or DECLINED."""
    hours, diary, patients = trial.hours, trial.diary, trial.patients
    visit_class = trial.requests.visit_class[request]
    visit_type = patients.visit_type[visit_class]
    way = patients.way_today[visit_class] if is_today else AHEAD
    listing = visit_type * places.shape[2] + way
    slot = max(hours.afternoon[row] * half, diary.full_until[page, listing, half])
    end = hours.slots[row] if half else min(hours.afternoon[row], hours.slots[row])
    if is_today:
        now, calendar = hours.slots_begun[row, trial.requests.now[request]], row % trial.calendars
        slot = max(slot, now + patients.by_calendar.earliest[calendar, visit_class] - 1)
        end = min(end, now + patients.by_calendar.latest[calendar, visit_class])
    while slot < end and diary.booked[page, slot] >= places[row, visit_type, way, slot]:
        slot += 1
    if not is_today:
        diary.full_until[page, listing, half] = slot
    return slot if slot < end else DECLINED


@routine
def _choose(trial: _Trial, places: Places, usual_provider_days: int, request: int) -> None:
    requests, diary, calendars = trial.requests, trial.diary, trial.calendars
    first, usual = requests.first[request], requests.usual[request]
    can_make = trial.patients.by_calendar.can_make[0, requests.visit_class[request]]
    soonest, diary.day[request] = math.inf, DECLINED
    first_row, first_page = first * calendars % len(places), _page(trial, first, 0)
    for date in range(first, requests.last[request] + 1):
        for half in range(2):
            if date - first < soonest and (
                requests.sure_half[request] == 2 * date + half
                or uniform(trial.key, request, 2 * date + half) < can_make
            ):
                for calendar in range(calendars):
                    is_other = usual != NO_USUAL_PROVIDER and usual != calendar
                    days = date - first + is_other * (usual_provider_days + 1)
                    row, page = first_row + calendar, first_page + calendar
                    if days >= soonest or not trial.hours.slots[row]:
                        continue
                    is_today = date == requests.day[request]
                    slot = _first_place(trial, places, request, row, page, half, is_today)
                    when = days + trial.hours.starts[row, slot] / MINUTES_A_DAY
                    if slot != DECLINED and when < soonest:
                        soonest, diary.day[request] = when, date
                        diary.calendar[request], diary.slot[request] = calendar, slot
        if date + 1 - first >= soonest:
            break
        first_row = 0 if first_row + calendars == len(places) else first_row + calendars
        first_page = 0 if first_page + calendars == len(diary.booked) else first_page + calendars


@routine
def _book(trial: _Trial, request: int) -> float:
    """Enter what was chosen. Returns its expected worth, but for what the day itself will cost."""
    requests, diary, patients = trial.requests, trial.diary, trial.patients
    date, calendar, slot = diary.day[request], diary.calendar[request], diary.slot[request]
    visit_class, of = requests.visit_class[request], patients.by_calendar
    if date == DECLINED:
        return -float(patients.decline_cost[visit_class])
    page, lead = _page(trial, date, calendar), date - requests.day[request]
    diary.whose[page, slot, diary.booked[page, slot]] = request
    diary.booked[page, slot] += 1
    kept, to_go = of.not_cancelled[calendar, visit_class], 0
    while to_go < lead and kept[lead] < requests.cancellation_draw[request] * kept[to_go]:
        to_go += 1
    if to_go:
        diary.next_cancelled[request] = diary.first_cancelled[date - to_go + 1]
        diary.first_cancelled[date - to_go + 1] = request
    worth = of.revenue[calendar, visit_class] * patients.comes[calendar, visit_class]
    if requests.usual[request] != NO_USUAL_PROVIDER and requests.usual[request] != calendar:
        worth -= patients.other_provider_cost[visit_class]
    if lead == 0:
        row = (date * trial.calendars + calendar) % len(trial.hours.slots)
        waited = max(slot - trial.hours.slots_begun[row, requests.now[request]], 0)
        worth -= waited * patients.walk_in_cost[calendar, visit_class]
    late = max(date - requests.first[request] - of.target_days[calendar, visit_class], 0)
    comes = kept[lead] * of.show_probability[calendar, visit_class, lead]
    return float(comes * worth - late * of.delay_cost[calendar, visit_class])


@routine
def _drop_cancelled(trial: _Trial, today: int) -> None:
    diary, request = trial.diary, trial.diary.first_cancelled[today]
    while request != _NOBODY:
        page, slot = _page(trial, diary.day[request], diary.calendar[request]), diary.slot[request]
        kept = 0
        for turn in range(diary.booked[page, slot]):
            other = diary.whose[page, slot, kept] = diary.whose[page, slot, turn]
            kept += other != request
        diary.booked[page, slot] = kept
        _forget(diary, page)
        request = diary.next_cancelled[request]


@routine
def _cost_of_day(trial: _Trial, today: int, calendar: int) -> float:
    """Play a booked day as `play_queue` does. A patient who leaves also costs their revenue."""
    hours, diary, patients, zero = trial.hours, trial.diary, trial.patients, np.float32(0)
    row, page = (
        (today * trial.calendars + calendar) % len(hours.slots),
        _page(trial, today, calendar),
    )
    providers, free_at, of, costs = (
        hours.providers[row],
        diary.free_at,
        patients.by_calendar,
        hours.costs[row],
    )
    wait_cost, break_cost, overtime_cost = costs[0], costs[1], costs[2]
    turn_away_cost, patience, closing = costs[3], costs[4], costs[5]
    for provider in range(providers + 1):
        for replay in range(free_at.shape[1]):
            free_at[provider, replay] = 0
    first_free, cost = free_at[0], free_at[providers]
    for slot in range(hours.slots[row]):
        ticks = hours.ticks[row, slot]
        arrival, called, break_begins, break_ends = ticks[0], ticks[1], ticks[2], ticks[3]
        for turn in range(diary.booked[page, slot]):
            request = diary.whose[page, slot, turn]
            visit_class, lead = (
                trial.requests.visit_class[request],
                today - trial.requests.day[request],
            )
            chance = of.show_probability[calendar, visit_class, lead]
            shows = np.float32(chance * patients.comes[calendar, visit_class])
            lost = np.float32(turn_away_cost + of.revenue[calendar, visit_class])
            lengths = patients.lengths[calendar, visit_class, trial.luck[request, 0]]
            flakiness = patients.flakiness[trial.luck[request, 1]]
            for replay in range(len(cost)):
                free = first_free[replay]
                wait, start = max(free - arrival, zero), max(free, called)
                end = start + lengths[replay]
                in_break = max(min(end, break_ends) - max(start, break_begins), zero)
                own = wait * wait_cost + in_break * break_cost if wait <= patience else lost
                comes = flakiness[replay] < shows
                cost[replay] += own if comes else zero
                first_free[replay] = end if comes & (wait <= patience) else free
            for provider in range(providers - 1):
                for replay in range(len(cost)):
                    one, other = free_at[provider, replay], free_at[provider + 1, replay]
                    free_at[provider, replay] = min(one, other)
                    free_at[provider + 1, replay] = max(one, other)
    total = 0.0
    for replay in range(len(cost)):
        total += cost[replay]
        for provider in range(providers):
            total += overtime_cost * max(free_at[provider, replay] - closing, zero)
    return total / len(cost)


@kernel
def _live(
    trial: _Trial, places: Places, usual_provider_days: int, rival: Floats, errors: float
) -> tuple[int, bool]:
    """Fill the diary's `profit`. Returns the requests booked, and whether it led the rival.

    The lead that it must have grows from one error below zero to `errors` above, block by block.
    """
    diary, request, leads, squares = trial.diary, 0, 0.0, 0.0
    for today in range(trial.settled + len(diary.profit) * trial.block_days):
        _drop_cancelled(trial, today)
        profit = 0.0
        while request < len(diary.day) and trial.requests.day[request] == today:
            _choose(trial, places, usual_provider_days, request)
            profit += _book(trial, request)
            request += 1
        for calendar in range(trial.calendars):
            page = _page(trial, today, calendar)
            profit -= _cost_of_day(trial, today, calendar) if today >= trial.settled else 0.0
            for slot in range(diary.booked.shape[1]):
                diary.booked[page, slot] = 0
            _forget(diary, page)
        block, day = divmod(today - trial.settled, trial.block_days)
        if block < 0:
            continue
        diary.profit[block] += profit
        if len(rival) and day == trial.block_days - 1:
            lead, count = diary.profit[block] - rival[block], block + 1
            leads, squares = leads + lead, squares + lead * lead
            error = math.sqrt(max(squares - leads * leads / count, 0) * count / max(count - 1, 1))
            needed = (1 + errors) * math.sqrt(count / len(rival)) - 1
            if count >= min(_FEWEST_BLOCKS, len(rival)) and leads <= needed * error + 1e-6:
                return request, False
    return request, True
