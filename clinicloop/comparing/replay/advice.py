"""clinicloop's advice as it would have stood before the period, knowing nothing of it."""

from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from clinicloop.clinic import Clinic
from clinicloop.common.background import Progress
from clinicloop.comparing.replay.past import PastRequests
from clinicloop.comparing.replay.period import Period
from clinicloop.comparing.replay.report import ADVICE, TEMPLATE
from clinicloop.comparing.replay.simulated_period import SimulatedPeriod, period_diary
from clinicloop.pipeline.estimates import estimate_calendar
from clinicloop.planning.goals import no_faults
from clinicloop.planning.groups import Group
from clinicloop.planning.practices import usual_practice
from clinicloop.planning.problems import day_layout
from clinicloop.planning.solving import solve_alone, solve_for_goals, week_templates
from clinicloop.settings.hours import weekday_of
from solver.diary import Diary, DiaryPolicy
from solver.diary.baselines import Templates, tuned_first_available
from solver.diary.pages import Assignments
from solver.diary.simulation import Desk
from solver.template import TemplateSlot

# Of `solver.effort`. The prices start from weights that are nearly as good as tuned ones.
_EFFORT_ON_PRICES = 0.25
_TUNING_REQUESTS = 3000


@dataclass(frozen=True)
class Advice:
    """The policy and templates learnt before a period, and the diary that they expect."""

    period: Period
    believed: Diary
    policy: DiaryPolicy
    templates: Templates

    def bookings(self, past: PastRequests) -> dict[str, list[Assignments]]:
        """Each scenario's bookings, once for each draw of the half-days that patients can make."""
        simulated = SimulatedPeriod(self.period, past, self.policy.surcharges.on(self.believed))
        desks: dict[str, Desk] = {
            TEMPLATE: self.templates.desk(simulated.simulator),
            ADVICE: np.array(self.policy.weights),
        }
        return {title: simulated.book(desk) for title, desk in desks.items()}

    def ordinary_bookings(self, past: PastRequests) -> list[Assignments]:
        """The bookings of a first-available desk, with its best holds and double bookings."""
        simulated = SimulatedPeriod(self.period, past, self.believed)
        return simulated.book(tuned_first_available(simulated.simulator, _TUNING_REQUESTS))


def advice_before(clinic: Clinic, period: Period, progress: Progress) -> Advice:
    settings, calendar = clinic.settings, period.calendar
    progress(0, f"Learning from the records before {period.first.day} {period.first:%B %Y}")
    estimate = estimate_calendar(clinic, calendar, period.first - timedelta(days=1))
    solver = settings.solver.model_copy(
        update={"effort": _EFFORT_ON_PRICES * min(settings.solver.effort, 1)}
    )
    quick = settings.model_copy(update={"solver": solver})
    group = Group.alone(calendar, estimate)
    policy, _ = solve_for_goals(quick, usual_practice(settings, group), None, no_faults)
    progress(0.4, "Drawing up the printed templates")
    usual = week_templates(settings, group, lambda name, day: solve_alone(settings, name, day))
    return Advice(period, period_diary(period, estimate), policy, templates_by_date(period, usual))


def templates_by_date(period: Period, usual: Templates) -> Templates:
    """Give each date its weekday's template, scaled to that date's providers.

    Slots outside the template's hours accept every visit type.
    """
    settings, calendar, days = period.settings, period.calendar, []
    (week,) = usual.calendars
    anyone = tuple({name for day in week for slot in day for name in slot.classes})
    for date in period.dates:
        opening = settings.calendars[calendar].usual_opening(weekday_of(date))
        printed, layout = day_layout(settings, calendar, opening), period.layout(date)
        staffed = layout.providers / printed.providers
        by_time = {
            printed.slot_starts[each.slot - 1]: replace(
                each, capacity=round(staffed * each.capacity)
            )
            for each in week[date.weekday()]
            if each.slot not in printed.closed_slots
        }
        free = TemplateSlot(0, layout.providers, anyone, 0, ())
        starts = enumerate(layout.slot_starts, 1)
        days.append([replace(by_time.get(start, free), slot=slot) for slot, start in starts])
    return usual._replace(calendars=[days])
