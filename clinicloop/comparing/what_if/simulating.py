"""Solving a group's usual weeks with and without a change, and simulating both."""

from typing import NamedTuple

import numpy as np

from clinicloop.booking.plan import SolvedWeek
from clinicloop.booking.requests import RequestClass
from clinicloop.common.background import Progress
from clinicloop.common.chance import Gap, Level
from clinicloop.comparing.totals import Totals, in_blocks, totals_by_calendar
from clinicloop.comparing.what_if.change import Change, no_slot_for
from clinicloop.pipeline.gate.policy_checks import fault_counter
from clinicloop.planning.diary_specs import unsolvable
from clinicloop.planning.figures import simulate_weeks
from clinicloop.planning.groups import Group
from clinicloop.planning.practices import usual_practice
from clinicloop.planning.solving import solve_for_goals, stored_policy, tuned
from clinicloop.settings.clinic import Settings
from clinicloop.settings.policy import SolverSettings
from solver.diary import Diary, DiaryPolicy
from solver.diary.forecast import Forecast
from solver.diary.limits import WITHIN_LIMITS, check_each
from solver.diary.practice import Practice
from solver.diary.simulation import REPLAYS, Simulator
from solver.simulation.chance import stream

_MOST_EFFORT = 0.6
_SECONDS = 3.5  # of one core, at an effort of 1
_WEEKS = (24, 600)


class SimulatedScenario(NamedTuple):
    totals: Totals
    """Of all the group's calendars together."""
    policy: DiaryPolicy
    goals_met: dict[str, bool]
    """Those of the calendar that is changed."""
    weeks: int


def simulate_change(
    settings: Settings,
    calendar: str,
    group: Group,
    live: SolvedWeek | None,
    change: Change,
    progress: Progress,
) -> tuple[SimulatedScenario, SimulatedScenario]:
    """The scenarios without and with the change, solved alike and given the same luck.

    Both are scored with the surcharges that the goals need without the change. Otherwise one side
    would be paid for coming closer to a goal's limit, and forbidding something could seem to gain.
    """
    effort = min(settings.solver.effort, _MOST_EFFORT)
    settings = settings.model_copy(
        update={"solver": settings.solver.model_copy(update={"effort": effort})}
    )
    changed = settings.model_copy(
        update={"calendars": settings.calendars | {calendar: change.after}}
    )
    today = other = Simulator(usual_practice(settings, group))
    if change.in_words():
        other = Simulator(_changed_weeks(changed, calendar, group, today.forecast, change))
        for name in sorted(_bookable(today) - _bookable(other)):
            raise no_slot_for(name, "the rules and the usual blocked time")
    # Unless the change is far slower to simulate, every question has the same figures for today.
    weeks = min(_weeks_in(today, _SECONDS * effort), _weeks_in(other, 3 * _SECONDS * effort))

    def scenario(
        own: Settings, simulator: Simulator, start: DiaryPolicy | None
    ) -> SimulatedScenario:
        name, done = ("as things are", 0) if simulator is today else ("with the change", 0.5)
        progress(done + 0.05, f"Planning the bookings {name}")
        faults = fault_counter(own, group)
        policy, said = solve_for_goals(own, simulator.practice, start, faults, _kept_or_tuned)
        progress(done + 0.4, f"Simulating {weeks} weeks {name}")
        run = simulator.draw(stream(own.solver.seed, "what if"), _requests_in(simulator, weeks))
        surcharges = start.surcharges if start and simulator is not today else policy.surcharges
        scoring = (
            Simulator(simulator.practice.changed(surcharges.on)) if any(surcharges) else simulator
        )
        lived = scoring.play(run, policy.book(simulator, run), replays=REPLAYS)
        totals = Totals.added(totals_by_calendar(simulator, run, lived, in_blocks(run)))
        goals = said[calendar].get("goals", {})
        met = {goal: not each["within_reach"] for goal, each in goals.items()}
        return SimulatedScenario(totals, policy, met, (run.days - run.settled) // 7)

    before = scenario(settings, today, stored_policy(live) if live else None)
    if other is today:
        return before, before
    return before, scenario(changed, other, before.policy)


def _kept_or_tuned(week: Practice, warm: DiaryPolicy | None, solver: SolverSettings) -> DiaryPolicy:
    """The `warm` policy, unless one that is tuned afresh is surely better.

    Weights that earn alike can differ in waits, which must not pass for the change's doing.
    """
    new = tuned(week, warm, solver)
    if warm is None:
        return new
    kept = DiaryPolicy(warm.weights)
    results = simulate_weeks(week, {"new": new, "kept": kept}, solver)
    lead = Gap.of(*results["new"].advantage_over(results["kept"]))
    return new if lead.value > 0 and lead.is_beyond_chance(Level.STRICT) else kept


def _changed_weeks(
    changed: Settings, calendar: str, group: Group, today: Forecast, change: Change
) -> Practice:
    """The usual weeks after a change. A closed day's walk-ins come on the days that stay open."""
    new = usual_practice(changed, group)
    usual, left = _daily_requests(today), _daily_requests(Forecast(new))
    factors = {name: change.demand * usual[name] / left[name] if left[name] else 0 for name in left}

    def with_patients_changed(diary: Diary) -> Diary:
        spec = diary.to_dict()
        spec["demand_variation"] = today.practice.desk.diary.demand_variation
        for day in spec["days"]:
            day["requests"] = {
                name: [count * factors[name] for count in counts]
                for name, counts in day["requests"].items()
            }
        try:
            return change.with_no_shows(Diary.from_dict(spec))
        except ValueError as error:
            raise unsolvable(calendar, error) from None

    return new.changed(with_patients_changed)


def _bookable(simulator: Simulator) -> set[str]:
    """The visit types for which an empty diary has a slot, on the day if not before."""
    days, rules, found = simulator.days, simulator.rules, set()
    for row, slots in enumerate(days.slots):
        day, calendar = divmod(row, days.calendars)
        is_open = days.hours.places[row] * slots > 0
        seen, slot = np.nonzero(np.outer(rules.may_see[calendar], is_open))
        fields = calendar, seen, days.starts[row, slot], rules.minutes[calendar, seen]
        proposed = np.column_stack(np.broadcast_arrays(*fields, days.sessions[row, slot]))
        check_each(rules.limits, rules.room[day], proposed, 0, broken := np.empty_like(slot))
        found.update(seen[broken == WITHIN_LIMITS].tolist())
    return {RequestClass.named(simulator.practice.class_names[each]).complaint for each in found}


def _weeks_in(simulator: Simulator, seconds: float) -> int:
    return int(np.clip(52 * seconds / simulator.seconds(_requests_in(simulator, 52)), *_WEEKS))


def _requests_in(simulator: Simulator, weeks: int) -> float:
    """The requests of so many weeks less a day, since a run is rounded up to whole weeks."""
    return (7 * weeks - 1) * max(simulator.daily_requests, 1)


def _daily_requests(forecast: Forecast) -> dict[str, float]:
    by_kind = np.mean([day.sum(axis=0) for day in forecast.expected], axis=0)
    by_class = np.bincount(forecast.visit_class, by_kind).tolist()
    return dict(zip(forecast.practice.class_names, by_class, strict=True))
