"""clinicloop's advice as it would have stood before the period, knowing nothing of it."""

from collections.abc import Sequence
from dataclasses import dataclass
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
from clinicloop.planning.solving import solve_for_goals
from clinicloop.planning.templates import Templates, design_templates, template_desk
from solver.diary import DiaryPolicy
from solver.diary.baselines import tuned_first_available
from solver.diary.pages import Assignments
from solver.diary.practice import Practice
from solver.diary.prices import WEIGHTS
from solver.diary.simulation import Desk

# Of `solver.effort`. The prices start from weights that are nearly as good as tuned ones.
_EFFORT_ON_PRICES = 0.25
_TUNING_REQUESTS = 3000


@dataclass(frozen=True)
class Advice:
    """The policy and templates learnt before a period, and the practice that they expect."""

    believed: Practice
    shares_patients: bool
    policy: DiaryPolicy
    templates: Templates
    dates: Sequence[date]

    def bookings(self, simulated: SimulatedPeriod) -> dict[str, list[Assignments]]:
        """Each scenario's bookings, once for each draw of the half-days that patients can make."""
        steered = self.believed.changed(self.policy.surcharges.on)
        rebooking = Rebooking(simulated, steered, self.shares_patients)
        desks: dict[str, Desk] = {
            TEMPLATE: template_desk(self.believed, self.dates, self.templates),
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
    members = Members(tuple(each.calendar for each in periods), surroundings.group.shares_patients)
    group = fitted_group(clinic, periods[0].calendar, first - timedelta(days=1), members)
    solver = settings.solver.model_copy(
        update={"effort": _EFFORT_ON_PRICES * min(settings.solver.effort, 1)}
    )
    quick = settings.model_copy(update={"solver": solver})
    week = usual_practice(settings, group)
    policy, _ = solve_for_goals(quick, week, None, no_faults)
    progress(0.4, "Drawing up the printed templates")
    templates = design_templates(quick, group, week, {})
    believed = surroundings.practice(periods, group)
    return Advice(believed, members.shares_patients, policy, templates, periods[0].dates)
