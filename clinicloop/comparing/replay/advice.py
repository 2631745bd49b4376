"""clinicloop's advice as it would have stood before the period, knowing nothing of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from clinicloop.clinic import Clinic
from clinicloop.common.background import Progress
from clinicloop.comparing.replay.period import Period
from clinicloop.comparing.replay.practices import Surroundings
from clinicloop.comparing.replay.rebooking import Rebooking
from clinicloop.comparing.replay.report import ADVICE, TEMPLATE
from clinicloop.comparing.replay.simulated_period import SimulatedPeriod
from clinicloop.pipeline.groups import fitted_group
from clinicloop.planning.goals import no_faults
from clinicloop.planning.groups import Members
from clinicloop.planning.practices import usual_practice
from clinicloop.planning.problems import day_layout
from clinicloop.planning.solving import solve_alone, solve_for_goals, week_templates
from clinicloop.planning.usual_weeks import usual_weeks
from clinicloop.settings.clinic import Settings
from solver.diary import DiaryPolicy
from solver.diary.baselines import Templates, tuned_first_available
from solver.diary.pages import Assignments
from solver.diary.practice import Practice
from solver.diary.prices import WEIGHTS
from solver.diary.simulation import Desk
from solver.template import TemplateSlot

# Of `solver.effort`. The prices start from weights that are nearly as good as tuned ones.
_EFFORT_ON_PRICES = 0.25
_TUNING_REQUESTS = 3000

Days = Sequence[Sequence[TemplateSlot]]


@dataclass(frozen=True)
class Advice:
    """The policy and templates learnt before a period, and the practice that they expect."""

    believed: Practice
    shares_patients: bool
    policy: DiaryPolicy
    templates: Templates

    def bookings(self, simulated: SimulatedPeriod) -> dict[str, list[Assignments]]:
        """Each scenario's bookings, once for each draw of the half-days that patients can make."""
        steered = self.believed.changed(self.policy.surcharges.on)
        rebooking = Rebooking(simulated, steered, self.shares_patients)
        desks: dict[str, Desk] = {
            TEMPLATE: self.templates.desk(rebooking.simulator),
            ADVICE: np.array(self.policy.weights[:WEIGHTS]),
        }
        return {title: rebooking.book(desk) for title, desk in desks.items()}

    def ordinary_bookings(self, simulated: SimulatedPeriod) -> list[Assignments]:
        """The bookings of a first-available desk, with its best holds and double bookings."""
        rebooking = Rebooking(simulated, self.believed, self.shares_patients)
        return rebooking.book(tuned_first_available(rebooking.simulator, _TUNING_REQUESTS))


def advice_before(
    clinic: Clinic, periods: Sequence[Period], surroundings: Surroundings, progress: Progress
) -> Advice:
    settings, first = clinic.settings, periods[0].group_days[0]
    progress(0, f"Learning from the records before {first.day} {first:%B %Y}")
    members = Members(tuple(each.calendar for each in periods), surroundings.shares_patients)
    group = fitted_group(clinic, periods[0].calendar, first - timedelta(days=1), members)
    solver = settings.solver.model_copy(
        update={"effort": _EFFORT_ON_PRICES * min(settings.solver.effort, 1)}
    )
    quick = settings.model_copy(update={"solver": solver})
    policy, _ = solve_for_goals(quick, usual_practice(settings, group), None, no_faults)
    progress(0.4, "Drawing up the printed templates")
    printed = week_templates(settings, group, lambda name, day: solve_alone(settings, name, day))
    usual, dates = usual_weeks(settings, group)
    by_date = [
        _templates_by_date(period, usual, list(dates), days)
        for period, days in zip(periods, printed.calendars, strict=True)
    ]
    believed = surroundings.practice(periods, group)
    return Advice(believed, members.shares_patients, policy, printed._replace(calendars=by_date))


def _templates_by_date(period: Period, usual: Settings, dates: list[date], printed: Days) -> Days:
    """Give each date its template of the usual weeks, scaled to that date's providers.

    The usual weeks have these `dates`. Slots outside a template's hours accept every visit type.
    """
    calendar, days = period.calendar, []
    anyone = tuple({name for day in printed for slot in day for name in slot.classes})
    for day in period.dates:
        number, layout = (day - dates[0]).days % len(dates), period.layout(day)
        sheet = day_layout(usual, calendar, usual.opening(calendar, dates[number]))
        by_time = {
            sheet.slot_starts[each.slot - 1]: replace(
                each, capacity=round(layout.providers / sheet.providers * each.capacity)
            )
            for each in printed[number]
            if each.slot not in sheet.closed_slots
        }
        free = TemplateSlot(0, layout.providers, anyone, 0, ())
        starts = enumerate(layout.slot_starts, 1)
        days.append([replace(by_time.get(start, free), slot=slot) for slot, start in starts])
    return days
