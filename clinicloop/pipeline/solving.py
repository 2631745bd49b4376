"""Storing a night's solves as candidates. No solve is done twice, so a retry picks up quickly."""

from datetime import date
from functools import partial
from hashlib import sha256
from typing import Any, NamedTuple, cast
from weakref import WeakKeyDictionary

from clinicloop.booking.plan import SolvedWeek
from clinicloop.clinic import Clinic
from clinicloop.pipeline.gate.policy_checks import fault_counter
from clinicloop.pipeline.groups import group_of
from clinicloop.pipeline.once import done_once, done_once_for_each, stored, turn_of
from clinicloop.planning.groups import Group
from clinicloop.planning.practices import usual_practice
from clinicloop.planning.problems import DayProblem
from clinicloop.planning.solving import (
    PlannedDate,
    date_policies,
    plan_dates,
    solve_alone,
    solve_week,
    stored_policy,
    week_templates,
    with_lawful_template,
)
from clinicloop.policies.goals import goal_results
from clinicloop.settings.clinic import Settings
from clinicloop.settings.hours import weekday_of
from clinicloop.warehouse.policies.candidates import Candidate, earlier_diary, put_candidates
from clinicloop.warehouse.policies.documents import put_document
from estimation import CalendarEstimate
from solver.diary import DatePolicy
from solver.diary.practice import Practice


class _SolvedGroup(NamedTuple):
    inputs: tuple[Settings, Group, str | None]  # the last is the diary that it started from
    diaries: dict[str, str]  # the digest of each calendar's solved week
    dates: dict[str, dict[date, DatePolicy]]  # of the calendars that have not yet taken theirs


# Partners that follow one another in a process need not describe their group again.
_last_solved: WeakKeyDictionary[Clinic, _SolvedGroup] = WeakKeyDictionary()


def solve_calendar(clinic: Clinic, calendar: str, estimate: CalendarEstimate) -> dict[str, Any]:
    """Solve a calendar's dates, store them as candidates, and return the step's figures."""
    settings, through, group = (
        clinic.settings,
        estimate.through,
        group_of(clinic, calendar, estimate),
    )
    with clinic.warehouse.read() as connection:
        diaries = (earlier_diary(connection, name, through) for name in group.estimates)
        earlier = next(filter(None, diaries), None)
    joint, is_new = _last_solved.get(clinic), False
    if not (joint and calendar in joint.dates and joint.inputs == (settings, group, earlier)):
        joint, is_new = _solve_group(clinic, group, earlier)
        _last_solved[clinic] = joint
    diary = joint.diaries[calendar]
    solved = cast(SolvedWeek, stored(clinic, diary))
    dates = list(plan_dates(settings, group, calendar, solved, joint.dates.pop(calendar)))
    alike = {(id(each.alone), each.barred): each for each in dates}
    solutions = {key: _lawful_solution(clinic, calendar, each) for key, each in alike.items()}
    with clinic.warehouse.write(f"candidates {calendar}") as connection:
        candidates = [
            Candidate(
                calendar,
                through,
                day,
                diary,
                solutions[id(alone), barred],
                put_document(connection, context),
            )
            for day, alone, barred, context in dates
        ]
        put_candidates(connection, calendar, through, candidates)
    figures = solved["evaluation"]["policy"]
    weekdays = dict.fromkeys(weekday_of(each.day) for each in dates)
    return {
        "solves": {("warm" if earlier else "cold") if is_new else "reused": 1},
        "partners": [name for name in group.estimates if name != calendar],
        "expected_profit": {day: round(figures["profit_by_weekday"][day]) for day in weekdays},
        "expected_days_to_visit": figures["days_to_visit"],
        "expected_continuity": figures["continuity"],
        "goals": [each.to_dict() for each in goal_results(solved["evaluation"], settings.money)],
    }


def _solve_group(clinic: Clinic, group: Group, earlier: str | None) -> tuple[_SolvedGroup, bool]:
    """The solved group, and whether its weeks had to be solved."""
    settings, names = clinic.settings, list(group.estimates)
    week = usual_practice(settings, group)
    with turn_of(clinic, names):
        templates = week_templates(
            settings, group, lambda name, day: stored(clinic, _solution(clinic, name, day))
        )
    # The start is among the inputs, so sharing between calendars cannot change a result.
    task: list[Any] = [_described(week), earlier, repr(templates)]
    if any(
        goals := list(map(settings.goals_of, names))
    ):  # Only a goal makes a solve heed the gate.
        estimates = [each.model_dump(mode="json") for each in group.estimates.values()]
        task += [goals, settings.gate.model_dump(), estimates]

    def solve() -> list[SolvedWeek]:
        start = cast(SolvedWeek, stored(clinic, earlier)) if earlier else None
        faults = fault_counter(settings, group)
        return list(solve_week(settings, week, start, faults, templates).values())

    with turn_of(clinic, names):
        digests, is_new = done_once_for_each(clinic, task, solve, len(names))
    policy = stored_policy(cast(SolvedWeek, stored(clinic, digests[0])))
    diaries, dates = dict(zip(names, digests, strict=True)), date_policies(settings, group, policy)
    return _SolvedGroup((settings, group, earlier), diaries, dates), is_new


def _described(week: Practice) -> list[Any]:
    """A practice as plain data. A calendar alone has no name, so alike ones share a solve."""
    calendars = [
        [
            each.diary.to_dict(),
            each.slot_minutes,
            each.starts,
            each.sessions,
            each.blocked,
            each.booked_minutes,
        ]
        for each in (week.desk, *week.calendars.values())
    ]
    limits, room = week.limits
    arrays = *limits, week.may_see, week.usual_shares, week.other_provider_costs
    names = list(week.calendars) if len(week.calendars) > 1 else []
    return [
        names,
        calendars,
        [each.tolist() for each in arrays],
        sha256(room.tobytes()).hexdigest(),
    ]


def _solution(clinic: Clinic, calendar: str, day: DayProblem) -> str:
    solve = partial(solve_alone, clinic.settings, calendar, day)
    return done_once(clinic, [day.spec, day.layout.slot_minutes], solve)


def _lawful_solution(clinic: Clinic, calendar: str, planned: PlannedDate) -> str:
    free = _solution(clinic, calendar, planned.alone)
    if not planned.barred:
        return free
    return done_once(
        clinic,
        [free, sorted(planned.barred)],
        lambda: with_lawful_template(stored(clinic, free), planned.barred),
    )
