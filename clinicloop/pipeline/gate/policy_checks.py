"""Is a solved diary fit to go live: within the clinic's limits, and not clearly worse?"""

from clinicloop.planning.diaries import usual_week
from clinicloop.planning.figures import BASELINE_NAMES, simulate_weeks
from clinicloop.policies.limits import breaches
from clinicloop.settings.clinic import Settings
from clinicloop.settings.policy import GateSettings
from clinicloop.warehouse.documents import Document
from estimation import CalendarEstimate
from solver.diary import DiaryPolicy

# "Clearly worse" is beyond both sampling error and a loss too small to matter.
STANDARD_ERRORS = 3
MIN_LOSS_SHARE = 0.02

Lead = tuple[float, float]
"""Profit a day over a rival, and its standard error."""


def objections_to(evaluation: Document, over_live: Lead | None, limits: GateSettings) -> list[str]:
    objections = [f"The policy's {breach.fault}" for breach in breaches(evaluation, limits)]
    leads = {
        BASELINE_NAMES[name]: (baseline["policy_lead"], baseline["policy_lead_error"])
        for name, baseline in evaluation["baselines"].items()
    }
    if over_live:
        leads["the live policy"] = over_live
    least = max(MIN_LOSS_SHARE * abs(evaluation["policy"]["profit"]), 1e-6)
    for rival, (lead, error) in leads.items():
        if -lead > max(STANDARD_ERRORS * error, least):
            objections.append(
                f"The policy earns {-lead:.0f} a day less than {rival} in simulation; "
                "raise solver.effort."
            )
    return objections


def lead_over_live(
    settings: Settings, calendar: str, estimate: CalendarEstimate, tonight: Document, live: Document
) -> Lead:
    """Both sets of prices book tonight's diary, so both obey today's hours, costs and rules."""
    week = usual_week(settings, calendar, estimate)
    rivals = {
        name: DiaryPolicy(tuple(diary["policy"]["weights"]))
        for name, diary in (("new", tonight), ("live", live))
    }
    results = simulate_weeks(week, rivals, settings.solver)
    return results["new"].advantage_over(results["live"])
