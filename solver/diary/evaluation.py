"""Policies and baselines side by side on the same simulated weeks: profit, and access."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any

import numpy as np

from solver.compiled import Flags, Floats, Ints, on_all_cores
from solver.diary.access import Access, access_of, third_next_available
from solver.diary.baselines import Templates, tuned_first_available
from solver.diary.booking import NEVER, Assignments
from solver.diary.policy import DiaryPolicy
from solver.diary.problem import Diary
from solver.diary.simulation import REPLAYS, Lived, Run, Simulator
from solver.simulation.chance import stream
from solver.simulation.counting_rules import nominal_slots
from solver.simulation.day import TURNED_AWAY, standard_error
from solver.simulation.requests import DECLINED, coverage

DIARY_BASELINES = ("first_available", "myopic")
MAX_REQUESTS = 10_000_000
_BLOCKS = 12  # Neighbouring days share a backlog, so errors come from long stretches.
_MORNINGS = 15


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

    def advantage_over(self, other: "DiaryEvaluation") -> tuple[float, float]:
        """This profit less the other's on the same weeks, and its standard error."""
        difference = self.block_profit - other.block_profit
        return float(difference.mean()), standard_error(difference)

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if name != "block_profit"}


def evaluate_diary(
    diary: Diary,
    contenders: Mapping[str, DiaryPolicy | Templates | str],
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
    names = np.array([(groups or {}).get(c.name, c.name) for c in diary.any_problem.classes])
    lives = on_all_cores(lambda book: simulator.play(run, book(run), replays=REPLAYS), desks)
    return {
        name: _Tally(simulator, run, lived).evaluation(names)
        for name, lived in zip(contenders, lives, strict=True)
    }


def evaluation_run(simulator: Simulator, seed: int, requests: int) -> Run:
    return simulator.draw(stream(seed, "diary evaluation"), requests)


def _booker(simulator: Simulator, contender: object, requests: int) -> Callable[[Run], Assignments]:
    if isinstance(contender, DiaryPolicy):
        return partial(contender.book, simulator)
    if isinstance(contender, Templates):
        return partial(simulator.book, desk=contender.desk(simulator))
    if contender not in DIARY_BASELINES:
        known = ", ".join(DIARY_BASELINES)
        raise ValueError(f"contenders: {contender!r:.40} is neither a policy nor one of {known}")
    desk = None if contender == "myopic" else tuned_first_available(simulator, requests / 4)
    return partial(simulator.book, desk=desk)


class _Tally:
    def __init__(self, simulator: Simulator, run: Run, lived: Lived) -> None:
        self._simulator, self._run, self._lived = simulator, run, lived
        is_open = np.resize(simulator.forecast.capacity > 0, run.days)
        self._open_days = np.flatnonzero(is_open[run.settled :]) + run.settled
        ticks_per_slot = simulator.diary.any_problem.ticks_per_slot
        self._spans = nominal_slots(simulator.by_class.ticks / ticks_per_slot)
        mornings = self._open_days[:: max(len(self._open_days) // _MORNINGS, 1)]
        pages = [list(self._free_slots(int(morning))) for morning in mornings]
        waits = {
            span: [third_next_available(each, span) for each in pages] for span in set(self._spans)
        }
        reach = simulator.forecast.reach
        self._third_next = np.array(
            [np.median([reach if w is None else w for w in waits[span]]) for span in self._spans]
        )

    def _free_slots(self, morning: int) -> Iterator[Ints]:
        days, requests, given = self._simulator.days, self._run.requests, self._lived.given
        standing = (
            (requests.day < morning) & (given.day >= morning) & (given.cancelled_on > morning)
        )
        on, slots = given.day[standing], given.slot[standing]
        spans = self._spans[requests.visit_class[standing]]
        for date in range(morning, morning + self._simulator.forecast.reach):
            day = date % len(days.slots)
            staffed = (days.hours.places[day, : days.slots[day]] > 0) * days.hours.providers[day]
            yield staffed - coverage(slots[on == date], spans[on == date], len(staffed))

    def evaluation(self, group_of_class: np.ndarray) -> DiaryEvaluation:
        lived, settled, days = self._lived, self._run.settled, len(self._open_days)
        profit = lived.profit[settled:]
        by_cycle = profit.reshape(-1, len(self._simulator.diary.days))
        cycles = by_cycle.sum(axis=1)
        blocks = np.array(
            [each.mean() for each in np.array_split(cycles, min(_BLOCKS, len(cycles)))]
        )
        blocks *= len(cycles) / days
        blocks += profit.sum() / days - blocks.mean()  # Blocks differ a little in length.
        return DiaryEvaluation(
            **vars(self._group(np.ones(len(group_of_class), dtype=bool))),
            profit=float(profit.sum() / days),
            standard_error=standard_error(blocks),
            overtime=float(lived.overtime[settled:].sum() / days),
            idle=float(lived.idle[settled:].sum() / days),
            days=days,
            profit_by_day=np.roll(by_cycle.mean(axis=0), settled).tolist(),
            by_group={
                str(name): self._group(group_of_class == name)
                for name in dict.fromkeys(group_of_class)
            },
            block_profit=blocks,
        )

    def _group(self, classes: Flags) -> GroupEvaluation:
        run, given, days = self._run, self._lived.given, len(self._open_days)
        requests, declined = run.requests, given.day == DECLINED
        counts_on = np.where(declined, requests.first, given.day)
        own = classes[requests.visit_class] & (run.settled <= counts_on) & (counts_on < run.days)
        booked, flexible = own & ~declined, own & (requests.last > requests.first)
        wait = self._lived.wait[booked & (given.cancelled_on == NEVER)]
        seen, left = wait[wait >= 0], int((wait == TURNED_AWAY).sum())
        targets = self._simulator.by_class.target_days[requests.visit_class[booked]]
        refused = int((own & declined).sum())
        mix = self._simulator.forecast.demand.mix[classes]
        return GroupEvaluation(
            **vars(access_of((given.day - requests.first)[booked], targets, refused)),
            requests=int(own.sum()) / days,
            seen=len(seen) / days,
            declined=refused / days,
            declined_with_other_days=float(declined[flexible].mean()) if flexible.any() else 0.0,
            cancelled=(int(booked.sum()) - len(wait)) / days,
            turned_away=left / days,
            no_shows=(len(wait) - len(seen) - left) / days,
            mean_wait=float(seen.mean()) if len(seen) else 0.0,
            wait_p90=float(np.quantile(seen, 0.9, method="inverted_cdf")) if len(seen) else 0.0,
            third_next_available=float(np.average(self._third_next[classes], weights=mix)),
        )
