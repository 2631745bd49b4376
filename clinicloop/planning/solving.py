"""A calendar's estimates to what is published: the solved diary, and each date's plan."""

from collections.abc import Callable, Iterator, Mapping
from datetime import date
from typing import Any, NamedTuple

from clinicloop import __version__
from clinicloop.booking.format import FORMAT_VERSION
from clinicloop.booking.plan import SolvedWeek
from clinicloop.booking.requests import RequestClass
from clinicloop.planning.diaries import dated_diary, unsolvable
from clinicloop.planning.figures import day_figures, diary_figures
from clinicloop.planning.goals import Faults, GoalSearch, for_goals, has_moved_far, no_faults
from clinicloop.planning.horizon import horizon
from clinicloop.planning.problems import DayProblem, day_problem, planned_complaints
from clinicloop.settings.clinic import Settings
from clinicloop.settings.hours import WEEKDAYS, weekday_of
from clinicloop.settings.policy import SolverSettings
from estimation import CalendarEstimate
from solver import Problem, solve
from solver.diary import Diary, DiaryPolicy, solve_diary
from solver.diary.baselines import Templates
from solver.diary.date_file import encode_date
from solver.diary.surcharges import NO_SURCHARGES, Surcharges
from solver.template import TemplateSlot

# A day taken alone only gives the template, and answers for older clients.
_EFFORT_ON_A_DAY_ALONE = 0.05
# Weights are tuned under surcharges, and surcharges found with weights.
_MOST_TUNINGS = 2


class PlannedDate(NamedTuple):
    """An open date of the horizon, and its problem when it is taken alone."""

    day: date
    alone: DayProblem
    context: dict[str, Any]
    """All that is published for the date but the solution of `alone`."""


def solve_week(
    settings: Settings,
    calendar: str,
    week: Diary,
    warm_start: SolvedWeek | None,
    faults: Faults = no_faults,
    templates: Templates | None = None,
) -> SolvedWeek:
    """Tune the week's prices and simulate them. `warm_start` is an earlier night's result."""
    warm = stored_policy(warm_start) if warm_start else None
    policy, pursuit = solve_for_goals(settings, calendar, week, warm, faults)
    evaluation = diary_figures(
        week, policy, tick_minutes(settings, calendar, week), settings.solver, templates=templates
    )
    return {"weights": list(policy.weights), "evaluation": evaluation | pursuit}


def tuned(week: Diary, warm: DiaryPolicy | None, solver: SolverSettings) -> DiaryPolicy:
    return solve_diary(week, solver.seed, effort=solver.effort, warm_start=warm)


def solve_for_goals(
    settings: Settings,
    calendar: str,
    week: Diary,
    warm: DiaryPolicy | None,
    faults: Faults,
    tune: Callable[[Diary, DiaryPolicy | None, SolverSettings], DiaryPolicy] = tuned,
) -> tuple[DiaryPolicy, dict[str, Any]]:
    """The policy, and what its evaluation is to say of the calendar's goals, if it has any."""
    solver, goals = settings.solver, settings.goals_of(calendar)
    tick = tick_minutes(settings, calendar, week)
    surcharges = for_goals(warm.surcharges if warm else NO_SURCHARGES, goals)
    for _ in range(_MOST_TUNINGS):
        tuned_for = surcharges
        warm = tune(tuned_for.on(week), warm, solver)
        if not goals:
            return warm, {}
        search = GoalSearch(goals, week, warm, tick, solver, faults)
        surcharges = search.pursue(tuned_for)
        if not has_moved_far(tuned_for, surcharges):
            break
    return search.policy(surcharges), search.report(surcharges)


def stored_policy(solved: SolvedWeek) -> DiaryPolicy:
    """The policy of a solved week. Every stored weight comes back into a solve through here."""
    surcharges = Surcharges(**solved["evaluation"].get("surcharges", {}))
    return DiaryPolicy(tuple(solved["weights"]), surcharges)


def tick_minutes(settings: Settings, calendar: str, week: Diary) -> float:
    return settings.calendars[calendar].slot_minutes / week.any_problem.ticks_per_slot


def solve_alone(settings: Settings, calendar: str, day: DayProblem) -> dict[str, Any]:
    """The policy for a day taken alone, and its simulated figures, as they are stored."""
    try:
        problem = Problem.from_dict(day.spec)
    except ValueError as error:
        raise unsolvable(calendar, error) from None
    solver = settings.solver
    policy = solve(problem, seed=solver.seed, effort=solver.effort * _EFFORT_ON_A_DAY_ALONE)
    evaluation = day_figures(policy, day.layout.tick_minutes)
    return {"evaluation": evaluation, "policy": policy.to_dict()}


def week_templates(
    settings: Settings,
    calendar: str,
    estimate: CalendarEstimate,
    solved: Callable[[DayProblem], Mapping[str, Any]],
) -> Templates:
    """The usual week's static templates, from Monday. `solved` gives what `solve_alone` does."""
    days = []
    for weekday in WEEKDAYS:
        opening, slots = settings.calendars[calendar].usual_opening(weekday), []
        if opening.sessions:
            day = day_problem(settings, calendar, weekday, opening, estimate)
            slots = solved(day)["policy"]["template"]["slots"]
        days.append([TemplateSlot(**each) for each in slots])
    # A diary tells a call-in from an advance request by its lead alone.
    same_day = {
        RequestClass("advance", name).name: RequestClass("call_in", name).name
        for name in planned_complaints(settings, estimate)
    }
    return Templates([days], same_day)


def plan_dates(
    settings: Settings, calendar: str, estimate: CalendarEstimate, solved_week: SolvedWeek
) -> Iterator[PlannedDate]:
    """Each open date of the horizon, with its own hours and what its neighbours send it."""
    first, last = horizon(settings, estimate.through, estimate)
    if not settings.open_days(calendar, first, last):
        return
    dates, diary = dated_diary(settings, calendar, estimate, first, last)
    policies = stored_policy(solved_week).dates(diary)
    shared, alone = _provenance(settings, calendar, estimate), {}
    for day, policy in zip(dates, policies, strict=True):
        if policy is None or not first <= day <= last:
            continue
        kind = weekday, opening = weekday_of(day), settings.opening(calendar, day)
        if kind not in alone:
            alone[kind] = day_problem(settings, calendar, weekday, opening, estimate)
        estimates = shared["estimates"] | {"demand": estimate.daily_demand[weekday]}
        context = {
            "format_version": FORMAT_VERSION,
            "timezone": settings.timezone,
            "layout": alone[kind].layout.model_dump(mode="json"),
            "timeline": alone[kind].timeline.model_dump(mode="json"),
            "complaint_spellings": settings.complaint_spellings,
            "provenance": shared | {"estimates": estimates},
            "diary": {"policy": encode_date(policy), "evaluation": solved_week["evaluation"]},
        }
        yield PlannedDate(day, alone[kind], context)


def _provenance(settings: Settings, calendar: str, estimate: CalendarEstimate) -> dict[str, Any]:
    shown = {"no_show", "mean_minutes", "q", "appointments", "assumed"}
    complaints = {
        name: complaint.model_dump(mode="json", include=shown)
        for name, complaint in estimate.complaints.items()
    }
    return {
        "code_version": __version__,
        "data_window": estimate.window.model_dump(mode="json"),
        "estimates": {"complaints": complaints, "assumed": estimate.assumed},
        "settings": {
            "calendar": settings.calendars[calendar].model_dump(mode="json"),
            **settings.model_dump(
                mode="json", include={"money", "booking", "complaints", "solver"}
            ),
        },
    }
