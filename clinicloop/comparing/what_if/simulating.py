"""Solving a calendar's usual week with and without a change, and simulating both."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from clinicloop.booking.plan import SolvedWeek
from clinicloop.common.background import Progress
from clinicloop.common.chance import Gap, Level
from clinicloop.comparing.totals import Totals, in_blocks, totals_of
from clinicloop.comparing.what_if.change import Change
from clinicloop.pipeline.gate.policy_checks import fault_counter
from clinicloop.planning.diaries import usual_week
from clinicloop.planning.diary_specs import unsolvable
from clinicloop.planning.figures import simulate_weeks
from clinicloop.planning.groups import Group
from clinicloop.planning.solving import solve_for_goals, stored_policy, tuned
from clinicloop.settings.clinic import Settings
from clinicloop.settings.policy import SolverSettings
from estimation import CalendarEstimate
from solver.diary import Diary, DiaryPolicy
from solver.diary.forecast import Forecast
from solver.diary.practice import Calendar, Practice
from solver.diary.simulation import REPLAYS, Simulator
from solver.simulation.chance import stream

_MOST_EFFORT = 0.6
_SECONDS = 3.5  # of one core, at an effort of 1
_WEEKS = (24, 600)
_MOST_NO_SHOW = 0.95


class SimulatedScenario(NamedTuple):
    totals: Totals
    policy: DiaryPolicy
    goals_met: dict[str, bool]
    weeks: int


def simulate_change(
    settings: Settings,
    calendar: str,
    estimate: CalendarEstimate,
    live: SolvedWeek | None,
    change: Change,
    progress: Progress,
) -> tuple[SimulatedScenario, SimulatedScenario]:
    """The scenarios without and with the change, solved alike and given the same luck."""
    effort = min(settings.solver.effort, _MOST_EFFORT)
    settings = settings.model_copy(
        update={"solver": settings.solver.model_copy(update={"effort": effort})}
    )
    changed = settings.model_copy(
        update={"calendars": settings.calendars | {calendar: change.after}}
    )
    week = usual_week(settings, calendar, estimate)
    today = Simulator(week)
    other = (
        Simulator(changed_week(changed, calendar, estimate, week, change))
        if change.in_words()
        else today
    )
    # Unless the change is far slower to simulate, every question has the same figures for today.
    weeks = min(_weeks_in(today, _SECONDS * effort), _weeks_in(other, 3 * _SECONDS * effort))

    def scenario(
        own: Settings, simulator: Simulator, start: DiaryPolicy | None
    ) -> SimulatedScenario:
        name, done = ("as things are", 0) if simulator is today else ("with the change", 0.5)
        progress(done + 0.05, f"Planning the bookings {name}")
        faults = fault_counter(own, Group.alone(calendar, estimate))
        clock = replace(
            Calendar.of(simulator.diary), slot_minutes=own.calendars[calendar].slot_minutes
        )
        practice = Practice(clock, {calendar: clock})
        policy, pursuits = solve_for_goals(own, practice, start, faults, _kept_or_tuned)
        said = pursuits[calendar]
        progress(done + 0.4, f"Simulating {weeks} weeks {name}")
        run = simulator.draw(stream(own.solver.seed, "what if"), _requests_in(simulator, weeks))
        lived = simulator.play(run, policy.book(simulator, run), replays=REPLAYS)
        tick = clock.tick_minutes
        totals = totals_of(simulator, run, lived, tick, in_blocks(run))
        met = {goal: not each["within_reach"] for goal, each in said.get("goals", {}).items()}
        return SimulatedScenario(totals, policy, met, (run.days - run.settled) // 7)

    before = scenario(settings, today, stored_policy(live) if live else None)
    if other is today:
        return before, before
    after = scenario(changed, other, before.policy)
    profit = after.totals.weekly["profit"] - change.added_hours * (change.hourly_cost or 0)
    return before, after._replace(totals=Totals(after.totals.weekly | {"profit": profit}))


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


def changed_week(
    changed: Settings, calendar: str, estimate: CalendarEstimate, week: Diary, change: Change
) -> Diary:
    """The same patients ask whatever the hours: a closed day's walk-ins come on the open days."""
    new = usual_week(changed, calendar, estimate)
    usual, left = _weekly_requests(week), _weekly_requests(new)
    factors = {name: change.demand * usual[name] / left[name] if left[name] else 0 for name in left}
    spec = new.to_dict()
    spec["demand_variation"] = week.demand_variation
    for day in spec["days"]:
        day["requests"] = {
            name: [count * factors[name] for count in counts]
            for name, counts in day["requests"].items()
        }
    for patients in spec["patients"].values():
        patients["no_show"] = [
            min(chance * change.no_shows, max(chance, _MOST_NO_SHOW))
            for chance in patients["no_show"]
        ]
    try:
        return Diary.from_dict(spec)
    except ValueError as error:
        raise unsolvable(calendar, error) from None


def _weeks_in(simulator: Simulator, seconds: float) -> int:
    return int(np.clip(52 * seconds / simulator.seconds(_requests_in(simulator, 52)), *_WEEKS))


def _requests_in(simulator: Simulator, weeks: int) -> float:
    """The requests of so many weeks less a day, since a run is rounded up to whole weeks."""
    return (7 * weeks - 1) * max(simulator.daily_requests, 1)


def _weekly_requests(week: Diary) -> dict[str, float]:
    forecast = Forecast(week)
    by_kind = sum(day.sum(axis=0) for day in forecast.expected)
    names = [each.name for each in week.any_problem.classes]
    return dict(zip(names, np.bincount(forecast.visit_class, by_kind).tolist(), strict=True))
