"""Policies and baselines side by side, on the same simulated days."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from solver.baselines import baseline
from solver.compiled import Floats, Ints, on_all_cores
from solver.policy import Policy
from solver.problem import Problem
from solver.simulation.chance import stream
from solver.simulation.day import TURNED_AWAY, play, standard_error
from solver.simulation.requests import DECLINED, Booker, Demand
from solver.simulation.transfer import Transfer
from solver.template import Template, template_quotas

MAX_DAYS = 1_000_000


@dataclass(frozen=True)
class ClassEvaluation:
    """One class's simulated results. Counts are daily means; waits are ticks, of patients seen.

    Profit is revenue less waiting, turn-away and decline costs: overtime belongs to no class.
    """

    profit: float
    requests: float
    seen: float
    declined: float
    turned_away: float
    no_shows: float
    mean_wait: float
    wait_p90: float


@dataclass(frozen=True)
class Evaluation(ClassEvaluation):
    """The simulated results of all classes. Overtime and idle time are provider ticks a day."""

    standard_error: float
    overtime: float
    idle: float
    days: int
    by_class: dict[str, ClassEvaluation] = field(repr=False)
    daily_profit: Floats = field(repr=False, compare=False)

    def advantage_over(self, other: "Evaluation") -> tuple[float, float]:
        """The mean of this profit less the other's on the same days, and its standard error."""
        if self.days != other.days:
            raise ValueError(f"days: cannot pair {self.days} with {other.days}; evaluate together")
        difference = self.daily_profit - other.daily_profit
        return float(difference.mean()), standard_error(difference)

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if name != "daily_profit"}


def evaluate(
    problem: Problem,
    contenders: Mapping[str, Policy | Template | str],
    *,
    days: int = 2000,
    seed: int = 0,
    stand_ins: Mapping[str, str] | None = None,
    effort: float = 1.0,
) -> dict[str, Evaluation]:
    """Simulate policies, templates and baselines (by name) on the same requests and lengths.

    A policy solved for another problem decides by its own beliefs. It takes a class that it does
    not know for `stand_ins[name]`, and declines it if there is none. `effort` is that of
    `baseline`.
    """
    if (
        isinstance(days, bool)
        or not isinstance(days, int | np.integer)
        or not 2 <= days <= MAX_DAYS
    ):
        raise ValueError(f"days: must be a whole number from 2 to {MAX_DAYS:,}, not {days!r}")
    demand = Demand(problem)
    bookers = {
        name: _booker(demand, each, stand_ins or {}, effort) for name, each in contenders.items()
    }
    key = stream(seed, "evaluation")
    return {name: _evaluate_one(demand, booker, key, int(days)) for name, booker in bookers.items()}


def _booker(
    demand: Demand, contender: object, stand_ins: Mapping[str, str], effort: float
) -> Booker:
    if isinstance(contender, str):
        return baseline(demand.problem, contender, effort)
    if isinstance(contender, Template):
        if len(contender.slots) != demand.problem.slots:
            raise ValueError("slots: the template is for a day of another length")
        return template_quotas(demand.problem, contender.slots)
    if not isinstance(contender, Policy):
        raise ValueError(f"contenders: {contender!r:.40} is no policy, template or baseline's name")
    if contender.problem == demand.problem:
        return contender.booker
    return Transfer(contender.booker, Demand(contender.problem), demand.problem, stand_ins)


class _Tally(NamedTuple):
    """What happened on a batch of days."""

    profit: Floats  # by day
    overtime: int
    idle: int
    counts: Ints  # (3, classes) requests, declined and turned away
    waits: Ints  # (3, kinds) class, wait and number of patients


def _evaluate_one(demand: Demand, booker: Booker, key: int, days: int) -> Evaluation:
    problem, classes = demand.problem, len(demand.work)

    def tally(day_number: Ints) -> _Tally:
        requests = demand.draw(key, day_number)
        slots = booker.book(requests)
        profit, overtime, idle, wait = play(demand, requests, slots, key)
        asked = requests.visit_class
        groups = (asked, asked[slots == DECLINED], asked[wait == TURNED_AWAY])
        kinds, patients = np.unique((wait * classes + asked)[wait >= 0], return_counts=True)
        counts = np.array([np.bincount(group, minlength=classes) for group in groups])
        waits = np.array([kinds % classes, kinds // classes, patients])
        return _Tally(profit, int(overtime.sum()), int(idle.sum()), counts, waits)

    tallies = on_all_cores(tally, demand.batches(days))
    daily_profit = np.concatenate([each.profit for each in tallies])
    counts = np.sum([each.counts for each in tallies], axis=0)
    waits = np.hstack([each.waits for each in tallies])
    by_class = {}
    for index, visit in enumerate(problem.classes):
        own = _figures(counts[:, index], waits[:, waits[0] == index], days)
        profit = own["seen"] * (visit.revenue - problem.wait_cost * own["mean_wait"])
        profit -= own["declined"] * visit.decline_cost + own["turned_away"] * problem.turn_away_cost
        by_class[visit.name] = ClassEvaluation(profit=profit, **own)
    return Evaluation(
        profit=float(daily_profit.mean()),
        standard_error=standard_error(daily_profit),
        overtime=sum(each.overtime for each in tallies) / days,
        idle=sum(each.idle for each in tallies) / days,
        days=days,
        by_class=by_class,
        daily_profit=daily_profit,
        **_figures(counts.sum(axis=1), waits, days),
    )


def _figures(counts: Ints, waits: Ints, days: int) -> dict[str, float]:
    requests, declined, turned_away = map(int, counts)
    _, ticks, patients = waits
    seen = int(patients.sum())
    within = np.bincount(ticks, patients, minlength=1).cumsum()
    return {
        "requests": requests / days,
        "seen": seen / days,
        "declined": declined / days,
        "turned_away": turned_away / days,
        "no_shows": (requests - seen - declined - turned_away) / days,
        "mean_wait": int((ticks * patients).sum()) / max(seen, 1),
        "wait_p90": float(np.searchsorted(10 * within, 9 * seen)),
    }
