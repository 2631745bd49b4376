"""A group's estimates to what is published: the solved weeks, and each date's plan."""

from collections.abc import Callable, Iterator, Mapping
from datetime import date
from typing import Any, NamedTuple

from clinicloop import __version__
from clinicloop.booking.format import FORMAT_VERSION
from clinicloop.booking.plan import SolvedWeek
from clinicloop.common.dates import days_between
from clinicloop.planning.figures import MOST_REQUESTS, diary_figures
from clinicloop.planning.goals import Faults, GoalSearch, for_goals, has_moved_far, no_faults
from clinicloop.planning.groups import Group
from clinicloop.planning.horizon import horizon
from clinicloop.planning.practices import dated_practice
from clinicloop.planning.problems import DayProblem, day_problem, planned_complaints
from clinicloop.settings.calendars import Opening
from clinicloop.settings.clinic import Settings
from clinicloop.settings.hours import Weekday, weekday_of
from clinicloop.settings.policy import SolverSettings
from estimation import CalendarEstimate
from solver.diary import DatePolicy, DiaryPolicy, solve_diary
from solver.diary.booking import FirstFit
from solver.diary.date_file import encode_date
from solver.diary.practice import Practice
from solver.diary.surcharges import NO_SURCHARGES, Surcharges

# Weights are tuned under surcharges, and surcharges found with weights.
_MOST_TUNINGS = 2
# For each calendar. Only a goal, whose band is narrow, needs a larger sample.
_REQUESTS_WITHOUT_GOALS = 10_000


class PlannedDate(NamedTuple):
    """An open date of the horizon, and its problem when it is taken alone."""

    day: date
    alone: DayProblem
    context: dict[str, Any]
    """All that is published for the date but the solution of `alone`."""


def solve_week(
    settings: Settings,
    week: Practice,
    warm_start: SolvedWeek | None,
    faults: Faults = no_faults,
    template: FirstFit | None = None,
) -> dict[str, SolvedWeek]:
    """Tune the prices, and simulate them for each calendar. `warm_start` is an earlier night's."""
    warm = stored_policy(warm_start) if warm_start else None
    policy, pursuits = solve_for_goals(settings, week, warm, faults)
    sample = MOST_REQUESTS if any(pursuits.values()) else _REQUESTS_WITHOUT_GOALS
    figures = diary_figures(week, policy, settings.solver, template=template, most_requests=sample)
    return {
        name: {"weights": list(policy.weights), "evaluation": own | pursuits[name]}
        for name, own in figures.items()
    }


def tuned(week: Practice, warm: DiaryPolicy | None, solver: SolverSettings) -> DiaryPolicy:
    return solve_diary(week, solver.seed, effort=solver.effort, warm_start=warm)


def solve_for_goals(
    settings: Settings,
    week: Practice,
    warm: DiaryPolicy | None,
    faults: Faults,
    tune: Callable[[Practice, DiaryPolicy | None, SolverSettings], DiaryPolicy] = tuned,
) -> tuple[DiaryPolicy, dict[str, dict[str, Any]]]:
    """The policy, and what each calendar's evaluation is to say of goals, if the group has any."""
    solver, goals = settings.solver, {name: settings.goals_of(name) for name in week.calendars}
    figures = {figure for own in goals.values() for figure in own}
    surcharges = for_goals(warm.surcharges if warm else NO_SURCHARGES, figures)
    found = []
    for _ in range(_MOST_TUNINGS):
        tuned_for = surcharges
        warm = tune(week.changed(tuned_for.on), warm, solver)
        if not figures:
            return warm, {name: {} for name in goals}
        search = GoalSearch(goals, week, warm, solver, faults)
        surcharges = search.pursue(tuned_for)
        found.append((search, surcharges))
        if not has_moved_far(tuned_for, surcharges):
            break
    # Weights that earn more under a surcharge may still miss a goal that the earlier ones met.
    search, surcharges = min(reversed(found), key=lambda each: each[0].shortfalls())
    return search.policy(surcharges), {name: search.report(surcharges, name) for name in goals}


def stored_policy(solved: SolvedWeek) -> DiaryPolicy:
    """The policy of a solved week. Every stored weight comes back into a solve through here."""
    surcharges = Surcharges(**solved["evaluation"].get("surcharges", {}))
    return DiaryPolicy(tuple(solved["weights"]), surcharges)


class HorizonPractice(NamedTuple):
    """The practice of the real dates around the horizon."""

    practice: Practice
    dates: list[date]
    horizon: list[date]


def horizon_practice(settings: Settings, group: Group) -> HorizonPractice | None:
    """The practice on the horizon's dates, or None if every calendar is closed on all of them."""
    first, last = horizon(settings, group.pooled.through, group.pooled)
    if not any(settings.open_days(name, first, last) for name in group.estimates):
        return None
    dates, practice = dated_practice(settings, group, first, last)
    return HorizonPractice(practice, dates, list(days_between(first, last)))


def date_policies(
    settings: Settings, group: Group, policy: DiaryPolicy, dated: HorizonPractice | None = None
) -> dict[str, dict[date, DatePolicy]]:
    """Each calendar's open dates in the horizon, each with what its neighbours send it."""
    found: dict[str, dict[date, DatePolicy]] = {name: {} for name in group.estimates}
    if dated := dated or horizon_practice(settings, group):
        for name, policies in policy.dates_by_calendar(dated.practice).items():
            pairs = zip(dated.dates, policies, strict=True)
            found[name] = {day: each for day, each in pairs if each and day in dated.horizon}
    return found


def plan_dates(
    settings: Settings,
    group: Group,
    calendar: str,
    solved_week: SolvedWeek,
    policies: Mapping[date, DatePolicy],
) -> Iterator[PlannedDate]:
    """The plans of a calendar's `date_policies`."""
    estimate, of_group = group.estimates[calendar], planned_complaints(settings, group.pooled)
    shared, learned = _provenance(settings, calendar, estimate), _learned(settings, group, calendar)
    alone: dict[tuple[Weekday, Opening], DayProblem] = {}
    for day, policy in policies.items():
        kind = weekday, opening = weekday_of(day), settings.opening(calendar, day)
        if kind not in alone:
            alone[kind] = day_problem(settings, calendar, weekday, opening, estimate, of_group)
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
        yield PlannedDate(day, alone[kind], context | learned)


def _learned(settings: Settings, group: Group, calendar: str) -> dict[str, Any]:
    """The fields of `Plan` that advice needs from the records."""
    estimate = group.estimates[calendar]
    booked = {name: each.booked_minutes for name, each in estimate.complaints.items()}
    return {
        "booked_minutes": {name: minutes for name, minutes in booked.items() if minutes},
        "room_minutes": group.room_minutes,
        "never_sees": [n for n in estimate.never_sees if not settings.complaint(n).calendars],
        "partners": [name for name in group.estimates if name != calendar],
    }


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
                mode="json", include={"money", "booking", "complaints", "resources", "solver"}
            ),
        },
    }
