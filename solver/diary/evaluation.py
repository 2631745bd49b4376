"""Policies and baselines side by side on the same simulated weeks: profit, and access."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from itertools import tee
from typing import Any

import numpy as np

from solver.compiled import Flags, Floats, Ints, on_all_cores
from solver.diary.access import Access, third_next_available
from solver.diary.baselines import tuned_first_available
from solver.diary.booking import FirstFit
from solver.diary.outcomes import Outcome, Visits
from solver.diary.pages import Assignments
from solver.diary.policy import DiaryPolicy
from solver.diary.practice import Practice
from solver.diary.problem import Diary
from solver.diary.simulation import REPLAYS, Lived, Run, Simulator
from solver.simulation.chance import stream
from solver.simulation.counting_rules import nominal_slots
from solver.simulation.day import standard_error
from solver.simulation.requests import coverage

DIARY_BASELINES = ("first_available", "myopic")
MAX_REQUESTS = 10_000_000
_BLOCKS = 12  # Neighbouring days share a backlog, so errors come from long stretches.
_MORNINGS = 15  # on which the third next available slot is looked for
_COUNTED_BY_THE_DAY = ("seen", "declined", "cancelled", "turned_away", "no_shows", "revenue")


@dataclass(frozen=True)
class GroupEvaluation(Access):
    """Counts are means for an open day. Waits are in ticks, of patients who are seen."""

    requests: float
    seen: float
    declined: float
    declined_with_other_days: float  # a share of the requests whose window has several days
    cancelled: float
    turned_away: float
    no_shows: float
    mean_wait: float
    wait_p90: float
    third_next_available: float  # days, on a typical morning
    continuity: float | None = field(default=None, kw_only=True)
    """Of those seen who have a usual provider, the share who saw them."""
    revenue: float = field(default=0.0, kw_only=True)


@dataclass(frozen=True)
class DiaryEvaluation(GroupEvaluation):
    """Profit, and overtime and idle ticks, are for an open day. Work in a break is overtime."""

    profit: float
    standard_error: float
    overtime: float
    idle: float
    days: int
    profit_by_day: list[float]  # for each of the diary's days
    by_group: dict[str, GroupEvaluation] = field(repr=False)
    block_profit: Floats = field(repr=False, compare=False)
    by_calendar: dict[str, "DiaryEvaluation"] = field(default_factory=dict, repr=False)
    """Each calendar's own figures, where a practice has several."""

    def advantage_over(self, other: "DiaryEvaluation") -> tuple[float, float]:
        """This profit less the other's on the same weeks, and its standard error."""
        difference = self.block_profit - other.block_profit
        return float(difference.mean()), standard_error(difference)

    def to_dict(self) -> dict[str, Any]:
        fields = asdict(replace(self, by_calendar={}))
        del fields["block_profit"], fields["by_calendar"]
        return fields


def evaluate_diary(
    diary: Diary | Practice,
    contenders: Mapping[str, DiaryPolicy | FirstFit | str],
    *,
    requests: int = 20_000,
    seed: int = 0,
    groups: Mapping[str, str] | None = None,
) -> dict[str, DiaryEvaluation]:
    """Simulate policies, and baselines by name, for as many weeks as bring so many requests.

    `groups` names the group that a class is reported in; by default each is its own.
    """
    if not 0 < requests <= MAX_REQUESTS:
        raise ValueError(f"requests: must be from 1 to {MAX_REQUESTS:,}, not {requests!r}")
    simulator = Simulator(diary)
    desks = [_booker(simulator, each, requests) for each in contenders.values()]
    run = evaluation_run(simulator, seed, requests)
    names = np.array([(groups or {}).get(name, name) for name in simulator.practice.class_names])
    lives = on_all_cores(lambda book: simulator.play(run, book(run), replays=REPLAYS), desks)
    return {
        name: _evaluation(simulator, run, lived, names)
        for name, lived in zip(contenders, lives, strict=True)
    }


def evaluation_run(simulator: Simulator, seed: int, requests: int) -> Run:
    return simulator.draw(stream(seed, "diary evaluation"), requests)


def _booker(simulator: Simulator, contender: object, requests: int) -> Callable[[Run], Assignments]:
    if isinstance(contender, DiaryPolicy):
        return partial(contender.book, simulator)
    if isinstance(contender, FirstFit):
        return partial(simulator.book, desk=contender)
    if contender not in DIARY_BASELINES:
        known = ", ".join(DIARY_BASELINES)
        raise ValueError(f"contenders: {contender!r:.40} is neither a policy nor one of {known}")
    desk = None if contender == "myopic" else tuned_first_available(simulator, requests / 4)
    return partial(simulator.book, desk=desk)


def _evaluation(
    simulator: Simulator,
    run: Run,
    lived: Lived,
    group_of_class: np.ndarray,
    only: int | None = None,
) -> DiaryEvaluation:
    """The figures of the whole practice, or of the calendar numbered `only`."""
    requests, settled, names = run.requests, run.settled, list(simulator.practice.calendars)
    calendars = list(range(len(names))) if only is None else [only]
    is_open = np.resize(simulator.forecast.open_minutes[:, calendars].any(axis=1), run.days)
    open_days = np.flatnonzero(is_open[settled:]) + settled
    visits, days = Visits.simulated(simulator, run, lived), max(len(open_days), 1)
    counted = (
        (settled <= visits.day) & (visits.day < run.days) & np.isin(visits.calendar, calendars)
    )
    mornings = np.append(settled, open_days)[len(open_days) > 0 :: max(days // _MORNINGS, 1)]
    third_next = _third_next(simulator, run, lived.given, mornings, calendars)

    def group(classes: Flags) -> GroupEvaluation:
        own = counted & classes[requests.visit_class]
        total, access, mean_wait, wait_p90 = visits.only(own).summary()
        declined = visits.outcome[own & (requests.last > requests.first)] == Outcome.DECLINED
        mix, have_one = simulator.forecast.demand.mix[classes], total["has_usual_provider"]
        figures: dict[str, Any]
        figures = vars(access) | {name: total[name] / days for name in _COUNTED_BY_THE_DAY}
        return GroupEvaluation(
            **figures,
            requests=int(own.sum()) / days,
            declined_with_other_days=float(declined.mean()) if len(declined) else 0.0,
            mean_wait=mean_wait,
            wait_p90=wait_p90,
            third_next_available=float(np.average(third_next[classes], weights=mix)),
            continuity=total["with_usual_provider"] / have_one if have_one else None,
        )

    def daily_ticks(ticks: Ints) -> float:
        return float((ticks[settled:] * simulator.desk_ticks)[:, calendars].sum() / days)

    profit = lived.profit[settled:, calendars].sum(axis=1)
    by_cycle = profit.reshape(-1, len(simulator.diary.days))
    cycles = by_cycle.sum(axis=1)
    blocks = np.array([each.mean() for each in np.array_split(cycles, min(_BLOCKS, len(cycles)))])
    blocks *= len(cycles) / days
    blocks += profit.sum() / days - blocks.mean()  # Blocks differ a little in length.
    return DiaryEvaluation(
        **vars(group(np.ones(len(group_of_class), dtype=bool))),
        profit=float(profit.sum() / days),
        standard_error=standard_error(blocks),
        overtime=daily_ticks(lived.overtime),
        idle=daily_ticks(lived.idle),
        days=days,
        profit_by_day=np.roll(by_cycle.mean(axis=0), settled).tolist(),
        by_group={str(n): group(group_of_class == n) for n in dict.fromkeys(group_of_class)},
        block_profit=blocks,
        by_calendar={
            names[number]: _evaluation(simulator, run, lived, group_of_class, number)
            for number in (calendars if calendars[1:] else ())
        },
    )


def _third_next(
    simulator: Simulator, run: Run, given: Assignments, mornings: Ints, calendars: list[int]
) -> Floats:
    """For each class, the days to the third next available slot: the median over `mornings`.

    With several calendars, it is that of the soonest one that may see the class.
    """
    days, requests, reach = simulator.days, run.requests, simulator.forecast.reach

    def of_calendar(number: int) -> Floats:
        calendar = list(simulator.practice.calendars.values())[number]
        spans = nominal_slots(calendar.class_minutes / calendar.slot_minutes)
        own = (given.calendar == number) & (given.day >= 0)

        def free_slots(morning: int) -> Iterator[Ints]:
            held = own & (requests.day < morning) & (given.day >= morning)
            held &= given.cancelled_on > morning
            on, slots, taken = given.day[held], given.slot[held], spans[requests.visit_class[held]]
            for date in range(morning, morning + reach):
                row = date % len(simulator.diary.days) * days.calendars + number
                staff = (days.hours.places[row, : days.slots[row]] > 0) * days.hours.providers[row]
                yield staff - coverage(slots[on == date], taken[on == date], len(staff))

        found: dict[int, list[int]] = {span: [] for span in spans}
        for morning in mornings.tolist():
            # Most openings are near, so a date is worked out only once a search gets to it.
            for span, dates in zip(found, tee(free_slots(morning), len(found)), strict=True):
                third = third_next_available(dates, span)
                found[span].append(reach if third is None else third)
        medians = [np.median(found[span]) for span in spans]
        return np.where(simulator.rules.may_see[number], medians, reach)

    return np.asarray(np.min([of_calendar(number) for number in calendars], axis=0))
