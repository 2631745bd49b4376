"""What a reader of format 1 is given: a single-day policy that follows the date's template.

Nothing is trained for it. Its figures, and those of the single day's baselines, are of the usual
weeks.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from clinicloop.booking.requests import RequestClass
from clinicloop.booking.weekly import CHANNELS
from clinicloop.planning.diary_specs import unsolvable
from clinicloop.planning.problems import DayProblem
from clinicloop.settings.policy import SolverSettings
from solver import Problem, Template, TemplateSlot
from solver.approximate.network import starting_weights
from solver.compiled import Flags, Floats
from solver.diary.baselines import counting_desks
from solver.diary.booking import FirstFit
from solver.diary.outcomes import Visits
from solver.diary.practice import Practice
from solver.diary.simulation import Lived, Run, Simulator
from solver.policy_file import PolicyRecord, encode
from solver.simulation.chance import stream
from solver.simulation.day import standard_error
from solver.template import template_quotas

_REQUESTS, _REPLAYS = 2500, 4  # for each calendar
_COUNTED = ("seen", "declined", "turned_away", "no_shows")


def day_solution(
    solver: SolverSettings,
    calendar: str,
    day: DayProblem,
    slots: Sequence[TemplateSlot],
    evaluation: Mapping[str, Any],
) -> dict[str, Any]:
    """The stored policy and figures. The untuned network only ranks the slots after the first."""
    try:
        problem = Problem.from_dict(day.spec)
    except ValueError as error:
        raise unsolvable(calendar, error) from None
    value = evaluation["policy"]["profit"], evaluation["policy"]["standard_error"]
    rule = template_quotas(problem, tuple(slots))
    record = PolicyRecord(
        problem, "approximate", solver.seed, solver.effort, *value, starting_weights(), rule
    )
    return {"evaluation": evaluation, "policy": encode(record, Template(tuple(slots), *value))}


def day_evaluations(week: Practice, template: FirstFit, seed: int) -> dict[str, dict[str, Any]]:
    """Each calendar's `evaluation`: the template as its `policy`, beside the baselines."""
    simulator = Simulator(week)
    run = simulator.draw(stream(seed, "format 1"), _REQUESTS * len(week.calendars))
    desks = {"policy": template, **counting_desks(simulator), "myopic": None}
    lives = {name: simulator.live(run, desk, _REPLAYS) for name, desk in desks.items()}
    found = {}
    for number, name in enumerate(week.calendars):
        days = {rule: _Days(simulator, run, lived, number) for rule, lived in lives.items()}
        own = days.pop("policy")
        found[name] = {
            "simulated_days": len(own.profit),
            "policy": own.figures() | {"by_class": own.by_class()},
            "baselines": {
                rule: each.figures() | own.lead_over(each) for rule, each in days.items()
            },
        }
    return found


class _Days:
    """One calendar's open days of a run."""

    def __init__(self, simulator: Simulator, run: Run, lived: Lived, number: int) -> None:
        self._simulator, self._run, self._lived, self._number = simulator, run, lived, number
        is_open = np.resize(simulator.forecast.open_minutes[:, number] > 0, run.days)
        self._days = np.flatnonzero(is_open[run.settled :]) + run.settled
        self.profit: Floats = np.resize(lived.profit[self._days, number], max(len(self._days), 2))
        self._visits = visits = Visits.simulated(simulator, run, lived)
        self._own = (
            (visits.calendar == number) & (run.settled <= visits.day) & (visits.day < run.days)
        )

    def figures(self) -> dict[str, float]:
        tick = list(self._simulator.practice.calendars.values())[self._number].tick_minutes
        overtime, idle = (
            each[self._days, self._number].sum() * tick / len(self.profit)
            for each in (self._lived.overtime, self._lived.idle)
        )
        of_days = {"profit": self.profit.mean(), "standard_error": standard_error(self.profit)}
        of_days |= {"overtime_minutes": overtime, "idle_minutes": idle}
        return self._of(self._own) | _rounded(of_days) | {"days": len(self.profit)}

    def lead_over(self, other: "_Days") -> dict[str, float]:
        lead = self.profit - other.profit
        return _rounded({"policy_lead": lead.mean(), "policy_lead_error": standard_error(lead)})

    def by_class(self) -> dict[str, dict[str, float]]:
        """A request that counts on the day of asking is a call-in."""
        kinds = list(map(RequestClass.named, self._simulator.practice.class_names))
        of_request = self._run.requests.visit_class
        complaint = np.array([each.complaint for each in kinds])[of_request]
        walks_in = np.array([each.channel == "walk_in" for each in kinds])[of_request]
        way = np.where(walks_in, 2, self._visits.day == self._run.requests.day)
        return {
            RequestClass(channel, name).name: self._of(
                self._own & (way == number) & (complaint == name)
            )
            for number, channel in enumerate(CHANNELS)
            for name in dict.fromkeys(each.complaint for each in kinds)
        }

    def _of(self, rows: Flags) -> dict[str, float]:
        """Profit is revenue less the cost of waits, of patients who left, and of declines."""
        simulator, visits = self._simulator, self._visits.only(rows)
        total, _, mean_wait, wait_p90 = visits.summary()
        demand, tick = simulator.forecast.demand, simulator.practice.desk.tick_minutes
        is_declined = rows & (self._lived.given.day < 0)
        profit = total["revenue"] - demand.problem.wait_cost * total["wait"]
        profit -= demand.problem.turn_away_cost * total["turned_away"]
        profit -= demand.decline_cost[self._run.requests.visit_class[is_declined]].sum()
        sums = {"profit": profit, "requests": rows.sum()} | {n: total[n] for n in _COUNTED}
        daily = {name: each / len(self.profit) for name, each in sums.items()}
        waits = {"mean_wait_minutes": mean_wait * tick, "wait_p90_minutes": wait_p90 * tick}
        return _rounded(daily | waits)


def _rounded(figures: Mapping[str, Any]) -> dict[str, float]:
    return {name: round(float(each), 4) for name, each in figures.items()}
