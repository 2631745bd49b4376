"""A what-if question and its answer. Nothing here writes to the warehouse."""

from dataclasses import replace
from datetime import date

from pydantic import BaseModel

from clinicloop.booking.plan import SolvedWeek
from clinicloop.common.background import Progress
from clinicloop.common.errors import ClinicError
from clinicloop.common.toml_text import key_text
from clinicloop.comparing.assumptions import assumed_measures, assumed_note, group_note
from clinicloop.comparing.outcomes import Comparison, Figure, compare
from clinicloop.comparing.what_if.change import Change, no_slot_for, staffed_minutes
from clinicloop.planning.groups import Group
from clinicloop.policies.goals import GOALS
from clinicloop.settings.clinic import Settings
from clinicloop.settings.policy import MoneySettings
from clinicloop.settings.rules import check_rules

TODAY, CHANGED = "Without the change", "With the change"
# Work asked over hours staffed. Beyond this, nearly every request is refused whatever is done.
MOST_LOAD = 3


class Answer(BaseModel):
    change: list[str]
    comparison: Comparison
    through: date
    simulated_weeks: int
    notes: list[str]


def check_change(settings: Settings, calendar: str, change: Change, group: Group) -> None:
    """Refuses, without solving, what has no useful answer."""
    calendars = settings.calendars | {calendar: change.after}
    for name, own in settings.complaints.items():
        allowed = {each: calendars[each] for each in settings.calendars_for(name)}
        try:
            if not own.blocks:
                check_rules(name, own, allowed, settings.resources, key_text("complaints", name))
        except ValueError as error:
            raise no_slot_for(name, f"the rule {str(error).partition(': ')[0]}") from None
    work = sum(
        sum(each.asked.values()) * (1 - each.no_show) * each.mean_minutes * each.mean_scale
        for each in group.pooled.complaints.values()
    )
    if not work:
        raise ClinicError(
            "The latest estimates expect no requests, so there is nothing to compare; import "
            "recent appointments and run `clinicloop nightly`."
        )
    asked = work * change.demand
    staffed = sum(staffed_minutes(calendars[name]) for name in group.estimates)
    if asked / staffed > max(MOST_LOAD, work / (staffed - 60 * change.added_hours)):
        raise ClinicError(
            f"This asks for {asked / 60:,.1f} hours of visits a week from {staffed / 60:,.4g} "
            f"staffed, which is over {MOST_LOAD} times as many; give more hours or less demand."
        )


def what_if(
    settings: Settings,
    calendar: str,
    group: Group,
    live: SolvedWeek | None,
    change: Change,
    progress: Progress = lambda share, doing: None,
) -> Answer:
    """Hours and staff change on `calendar`, and demand and no-shows throughout its `group`.

    `live` is the solved week of the policy in use, from which the solves start.
    """
    check_change(settings, calendar, change, group)
    from clinicloop.comparing.what_if.simulating import simulate_change  # brings in Numba

    estimate = group.pooled
    today, changed = simulate_change(settings, calendar, group, live, change, progress)
    comparison = compare({TODAY: today.totals, CHANGED: changed.totals})
    comparison.assumed = assumed_measures(settings, estimate)
    notes = [
        group_note(settings, group),
        change.cost_note(settings.money),
        _break_even(change, comparison.outcomes[1].figures["profit"], settings.money),
        *(
            f"With the change, the goal {GOALS[goal].goal(settings.goals_of(calendar)[goal])} "
            f"{'is met' if is_met else 'is out of reach'}."
            for goal, is_met in changed.goals_met.items()
        ),
        assumed_note(settings, estimate),
    ]
    if change.added_hours > 0 and not estimate.window.outcomes.get("declined"):
        notes.append(
            "The records show nobody who got no slot. If such patients go unrecorded, added "
            "hours would fill better than shown; add some demand to see by how much."
        )
    if change.after.repeats and change.after.hours != change.before.hours:
        notes.append("The calendar's rota, in `repeats`, still sets the hours of its own dates.")
    return Answer(
        change=change.in_words(),
        comparison=comparison,
        through=estimate.window.last_day or estimate.through,
        simulated_weeks=today.weeks,
        notes=list(filter(None, notes)),
    )


def _break_even(change: Change, profit: Figure, money: MoneySettings) -> str | None:
    is_staffing_alone = change == replace(change, demand=1, no_shows=1, hourly_cost=None)
    if not (is_staffing_alone and change.added_hours):
        return None
    low, high = sorted(end / change.added_hours for end in (profit.low, profit.high))
    if low <= 0:
        return None
    side = "less" if change.added_hours > 0 else "more"
    each = money.amount(profit.change / change.added_hours)
    return (
        f"The change pays if a provider's hour costs {side} than about {each} "
        f"({money.amount(low)} to {money.amount(high)})."
    )
