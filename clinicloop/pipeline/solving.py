"""Storing a night's solves as candidates. No solve is done twice, so a retry picks up quickly."""

from datetime import date
from hashlib import sha256
from typing import Any, NamedTuple, cast
from weakref import WeakKeyDictionary

from clinicloop.booking.plan import SolvedWeek
from clinicloop.booking.weekly import WeeklyTemplate
from clinicloop.clinic import Clinic
from clinicloop.pipeline.gate.policy_checks import fault_counter
from clinicloop.pipeline.groups import group_of
from clinicloop.pipeline.once import done_once_for_each, stored, turn_of
from clinicloop.planning.format_1 import day_evaluations, day_solution
from clinicloop.planning.groups import Group
from clinicloop.planning.practices import usual_practice
from clinicloop.planning.solving import (
    date_policies,
    horizon_practice,
    plan_dates,
    solve_week,
    stored_policy,
)
from clinicloop.planning.templates import Templates, design_templates, slots_by_date, template_desk
from clinicloop.planning.usual_weeks import usual_weeks
from clinicloop.policies.catalog import read_plan
from clinicloop.policies.goals import goal_results
from clinicloop.settings.clinic import Settings
from clinicloop.settings.hours import weekday_of
from clinicloop.warehouse.policies.candidates import Candidate, put_candidates
from clinicloop.warehouse.policies.documents import Document, put_document
from clinicloop.warehouse.policies.versions import version_before
from estimation import CalendarEstimate
from solver import TemplateSlot
from solver.diary import DatePolicy
from solver.diary.practice import Practice


class _SolvedCalendar(NamedTuple):
    diary: str  # the digest of its solved week
    template: Document  # the `weekly_template`, and the `evaluation` of format 1
    policies: dict[date, DatePolicy]
    slots: dict[date, tuple[TemplateSlot, ...]]


class _Start(NamedTuple):
    """What a night takes over from earlier ones."""

    week: SolvedWeek | None
    templates: Templates


class _SolvedGroup(NamedTuple):
    inputs: tuple[Settings, Group, _Start]
    calendars: dict[str, _SolvedCalendar]  # those that have not yet taken theirs


# Partners that follow one another in a process need not describe their group again.
_last_solved: WeakKeyDictionary[Clinic, _SolvedGroup] = WeakKeyDictionary()


def solve_calendar(clinic: Clinic, calendar: str, estimate: CalendarEstimate) -> dict[str, Any]:
    """Solve a calendar's dates, store them as candidates, and return the step's figures."""
    settings = clinic.settings
    through = estimate.through
    group = group_of(clinic, calendar, estimate)
    joint, is_new, start = _last_solved.get(clinic), False, _start(clinic, group)
    if not (joint and calendar in joint.calendars and joint.inputs == (settings, group, start)):
        joint, is_new = _solve_group(clinic, group, start)
        _last_solved[clinic] = joint
    own = joint.calendars.pop(calendar)
    solved, template = cast(SolvedWeek, stored(clinic, own.diary)), own.template["weekly_template"]
    dates = list(plan_dates(settings, group, calendar, solved, own.policies))
    alike = {(id(each.alone), own.slots[each.day]): each.alone for each in dates}
    solutions = {
        (key, slots): day_solution(
            settings.solver, calendar, alone, slots, own.template["evaluation"]
        )
        for (key, slots), alone in alike.items()
    }
    with clinic.warehouse.write(f"candidates {calendar}") as connection:
        digests = {key: put_document(connection, each) for key, each in solutions.items()}
        candidates = [
            Candidate(
                calendar,
                through,
                day,
                own.diary,
                digests[id(alone), own.slots[day]],
                put_document(connection, context | {"weekly_template": template}),
            )
            for day, alone, context in dates
        ]
        put_candidates(connection, calendar, through, candidates)
    figures = solved["evaluation"]["policy"]
    weekdays = dict.fromkeys(weekday_of(each.day) for each in dates)
    return {
        "solves": {("warm" if start.week else "cold") if is_new else "reused": 1},
        "partners": [name for name in group.estimates if name != calendar],
        "expected_profit": {day: round(figures["profit_by_weekday"][day]) for day in weekdays},
        "expected_days_to_visit": figures["days_to_visit"],
        "expected_continuity": figures["continuity"],
        "template_changes": template["changes"] if template["since"] == str(through) else [],
        "goals": [each.to_dict() for each in goal_results(solved["evaluation"], settings.money)],
    }


def _start(clinic: Clinic, group: Group) -> _Start:
    """What a night starts from. Only published plans count, so a backfill does not move it."""
    with clinic.warehouse.read() as connection:
        plans = {
            name: read_plan(connection, version)
            for name in group.estimates
            if (version := version_before(connection, name, group.pooled.through))
        }
    week = next(filter(None, (each.week for each in plans.values())), None)
    return _Start(week, {name: each.template for name, each in plans.items() if each.template})


def _solve_group(clinic: Clinic, group: Group, start: _Start) -> tuple[_SolvedGroup, bool]:
    """The solved group, and whether its weeks had to be solved."""
    settings, names = clinic.settings, list(group.estimates)
    week = usual_practice(settings, group)
    described = _described(week)
    designed = _designed(clinic, group, week, described, start.templates)
    templates = {n: WeeklyTemplate(**each["weekly_template"]) for n, each in designed.items()}
    desk = template_desk(week, list(usual_weeks(settings, group)[1]), templates)
    # The start is among the inputs, so sharing between calendars cannot change a result.
    followed = sha256(desk.room.tobytes()).hexdigest(), desk.usual_provider_days
    task: list[Any] = [described, start.week, followed]
    if any(
        goals := list(map(settings.goals_of, names))
    ):  # Only a goal makes a solve heed the gate.
        estimates = [each.model_dump(mode="json") for each in group.estimates.values()]
        task += [goals, settings.gate.model_dump(), estimates]

    def solve() -> list[SolvedWeek]:
        faults = fault_counter(settings, group)
        return list(solve_week(settings, week, start.week, faults, desk).values())

    with turn_of(clinic, names):
        digests, is_new = done_once_for_each(clinic, task, solve, len(names))
    policy = stored_policy(cast(SolvedWeek, stored(clinic, digests[0])))
    dated = horizon_practice(settings, group)
    policies = date_policies(settings, group, policy, dated)
    slots = slots_by_date(*dated, templates) if dated else {}
    calendars = {
        name: _SolvedCalendar(digest, designed[name], policies[name], slots.get(name, {}))
        for name, digest in zip(names, digests, strict=True)
    }
    return _SolvedGroup((settings, group, start), calendars), is_new


def _designed(
    clinic: Clinic, group: Group, week: Practice, described: list[Any], in_use: Templates
) -> dict[str, Document]:
    """Each calendar's `_SolvedCalendar.template`."""
    settings, names = clinic.settings, list(group.estimates)

    def design() -> list[Document]:
        templates = design_templates(settings, group, week, in_use)
        desk = template_desk(week, list(usual_weeks(settings, group)[1]), templates)
        figures = day_evaluations(week, desk, settings.solver.seed)
        return [
            {"weekly_template": templates[n].model_dump(mode="json"), "evaluation": figures[n]}
            for n in names
        ]

    before = [name in in_use and in_use[name].model_dump(mode="json") for name in names]
    with turn_of(clinic, names):
        task = ["templates", described, group.pooled.through, before]
        digests, _ = done_once_for_each(clinic, task, design, len(names))
    return {name: stored(clinic, each) for name, each in zip(names, digests, strict=True)}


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
