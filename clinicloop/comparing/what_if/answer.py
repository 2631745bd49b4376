"""A what-if question and its answer. Nothing here writes to the warehouse."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import TYPE_CHECKING, Literal

from pydantic import BaseModel

from clinicloop.booking.plan import SolvedWeek
from clinicloop.clinic import Clinic
from clinicloop.common.background import Progress
from clinicloop.common.errors import ClinicError
from clinicloop.common.toml_text import key_text
from clinicloop.comparing.assumptions import assumed_note, group_note, names_of, with_grounds
from clinicloop.comparing.outcomes import Comparison, Figure, ScenarioFigures, compare
from clinicloop.comparing.replay.finding import with_booked_lengths
from clinicloop.comparing.replay.report import ADVICE, AS_BOOKED
from clinicloop.comparing.replay.verdicts import effects
from clinicloop.comparing.what_if.change import Change, no_slot_for, staffed_minutes
from clinicloop.planning.groups import Group
from clinicloop.policies.goals import GOALS
from clinicloop.settings.clinic import Settings
from clinicloop.settings.policy import MoneySettings
from clinicloop.settings.rules import check_rules

if TYPE_CHECKING:
    from clinicloop.comparing.totals import Totals

CHANGED = "With the change"
# Work asked over hours staffed. Beyond this, nearly every request is refused whatever is done.
MOST_LOAD = 3

Baseline = Literal["booked", "advice"]
"""How both sides book: as the clinic's desk does now, or by clinicloop's advice."""
_TITLES = {"booked": AS_BOOKED, "advice": ADVICE}
_BASES = {
    "booked": "Both sides book as the clinic's desk does now, by its last weeks' records.",
    "advice": "Both sides follow clinicloop's advice, so neither is the clinic as it books now.",
}


class Answer(BaseModel):
    change: list[str]
    baseline: Baseline
    headline: str
    basis: str
    """The baseline, in a sentence."""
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


def what_if_as_booked(
    clinic: Clinic,
    calendar: str,
    group: Group,
    live: SolvedWeek | None,
    change: Change,
    progress: Progress = lambda share, doing: None,
) -> Answer:
    """The change made to the last weeks' real bookings. Without enough of them, it is `what_if`."""
    settings = clinic.settings
    check_change(settings, calendar, change, group)
    from clinicloop.comparing.what_if import real_bookings  # brings in Numba

    try:
        before, after, calendars = real_bookings.change_real_bookings(
            clinic, calendar, with_booked_lengths(clinic, calendar, group), change, progress
        )
    except real_bookings.CannotReplayError as error:
        answer = what_if(settings, calendar, group, live, change, progress)
        answer.basis = f"The real bookings cannot be the starting point. {error} {answer.basis}"
        return answer
    names = [each.period.calendar for each in calendars]
    notes = []
    if group.shared:
        notes.append(
            f"The figures are for {names_of(settings, names)} together. Each patient stays with "
            "their own provider; to let partners take them, start from the advice."
        )
    if not all(each.has_windows for each in calendars):
        notes.append(
            "The records leave open which other days patients could take. One who loses their slot "
            "is taken to wait a week at most, and one who came on the day of asking not at all."
        )
    if change.demand > 1:
        notes.append(
            "The desk is taken to double book no more than it did. One that squeezes patients in "
            "would see more of them, with longer waits."
        )
    period = calendars[0].period
    answer = _answer(settings, group, change, "booked", before, after, len(period.weeks), notes)
    answer.through = period.group_days[-1]
    answer.comparison.titles.pop("continuity", None)
    answer.comparison.titles["days_to_visit"] = calendars[0].title_of_days
    return answer


def what_if(
    settings: Settings,
    calendar: str,
    group: Group,
    live: SolvedWeek | None,
    change: Change,
    progress: Progress = lambda share, doing: None,
) -> Answer:
    """The change made to a clinic that follows the advice, starting from the `live` policy.

    Hours and staff change on `calendar`, and demand and no-shows throughout its `group`.
    """
    check_change(settings, calendar, change, group)
    from clinicloop.comparing.what_if.simulating import simulate_change  # brings in Numba

    today, changed = simulate_change(settings, calendar, group, live, change, progress)
    notes = [
        group_note(settings, group),
        *(
            f"With the change, the goal {GOALS[goal].goal(settings.goals_of(calendar)[goal])} "
            f"{'is met' if is_met else 'is out of reach'}."
            for goal, is_met in changed.goals_met.items()
        ),
    ]
    answer = _answer(
        settings, group, change, "advice", today.totals, changed.totals, today.weeks, notes
    )
    if any(today.policy.surcharges):
        answer.comparison.score_note += " Here both sides also count the goals' surcharges."
    return answer


def _answer(
    settings: Settings,
    group: Group,
    change: Change,
    baseline: Baseline,
    before: "Totals",
    after: "Totals",
    weeks: int,
    own_notes: Sequence[str | None],
) -> Answer:
    money, estimate = settings.money, group.pooled
    score = after.weekly["profit"] - change.added_hours * (change.hourly_cost or 0)
    after = replace(after, weekly=after.weekly | {"profit": score})
    comparison = compare({_TITLES[baseline]: before, CHANGED: after})
    changed = comparison.outcomes[1]
    notes = [
        *own_notes,
        change.cost_note(money),
        _break_even(change, changed.figures["revenue"], money),
        assumed_note(estimate),
    ]
    if change.added_hours > 0 and not estimate.window.outcomes.get("declined"):
        notes.append(
            "The records show nobody who got no slot. If such patients go unrecorded, added "
            "hours would fill better than shown; add some demand to see by how much."
        )
    if change.after.repeats and change.restaffs:
        notes.append("The calendar's rota, in `repeats`, still decides its own dates.")
    return Answer(
        change=change.in_words(),
        baseline=baseline,
        headline=_headline(changed, money),
        basis=_BASES[baseline],
        comparison=with_grounds(comparison, settings, group, estimate),
        through=estimate.window.last_day or estimate.through,
        simulated_weeks=weeks,
        notes=list(filter(None, notes)),
    )


def _headline(changed: ScenarioFigures, money: MoneySettings) -> str:
    """Changes that are each within chance may still add up to a clear change of the score."""
    if (verdict := changed.verdict("profit")) == "same":
        return effects(changed, money)
    moves, change = "rises" if verdict == "better" else "falls", changed.figures["profit"].change
    return f"{effects(changed, money)} The score {moves} by {money.amount(abs(change))} a week."


def _break_even(change: Change, revenue: Figure, money: MoneySettings) -> str | None:
    is_staffing_alone = change == replace(
        change, demand=1, no_shows=1, hourly_cost=None, double_booking=True
    )
    if not (is_staffing_alone and change.added_hours):
        return None
    low, high = sorted(end / change.added_hours for end in (revenue.low, revenue.high))
    if low <= 0:
        return None
    side = "less" if change.added_hours > 0 else "more"
    each = money.amount(revenue.change / change.added_hours)
    return (
        f"In revenue alone, the change pays if a provider's hour costs {side} than about {each} "
        f"({money.amount(low)} to {money.amount(high)})."
    )
