"""Is a solved diary fit to go live: within the clinic's limits, and not clearly worse?"""

from collections.abc import Iterator

from clinicloop.planning.diaries import usual_week
from clinicloop.planning.figures import BASELINE_NAMES, simulate_weeks
from clinicloop.settings.clinic import Settings
from clinicloop.settings.policy import GateSettings
from clinicloop.warehouse.documents import Document
from estimation import CalendarEstimate
from solver.diary import DiaryPolicy

# "Clearly worse" is beyond both sampling error and a loss too small to matter.
STANDARD_ERRORS = 3
MIN_LOSS_SHARE = 0.02
# A complaint with fewer simulated requests has figures that are mostly chance.
MIN_REQUESTS = 50

# By limit: the figure, its name in a message, and the cost that lowers it.
_CLINIC_LIMITS = {
    "max_mean_wait_minutes": ("mean_wait_minutes", "mean wait", "wait_cost_per_minute"),
    "max_overtime_minutes": ("overtime_minutes", "overtime", "overtime_cost_per_minute"),
    "max_turn_away_share": ("turn_away_share", "share turned away", "turn_away_cost"),
}
_COMPLAINT_LIMITS = {
    "max_median_days_to_visit": (
        "days_to_visit_median",
        "median days to visit",
        "delay_cost_per_day",
    ),
    "max_p90_days_to_visit": (
        "days_to_visit_p90",
        "90th percentile of days to visit",
        "delay_cost_per_day",
    ),
    "max_third_next_available_days": (
        "third_next_available",
        "days to the third next available",
        "delay_cost_per_day",
    ),
    "max_declined_share": ("declined_share", "share declined", "decline_cost"),
    "min_within_target_share": ("within_target", "share within target", "delay_cost_per_day"),
}

Lead = tuple[float, float]
"""Profit a day over a rival, and its standard error."""


def objections_to(evaluation: Document, over_live: Lead | None, limits: GateSettings) -> list[str]:
    objections = list(broken_limits(evaluation, limits))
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


def broken_limits(evaluation: Document, limits: GateSettings) -> Iterator[str]:
    whole = evaluation["policy"]
    came = whole["seen"] + whole["turned_away"]
    whole = whole | {"turn_away_share": whole["turned_away"] / came if came else 0.0}
    judged = [(whole, _CLINIC_LIMITS, "", "money")] + [
        (figures, _COMPLAINT_LIMITS, f" for {name}", f"complaints.{name}")
        for name, figures in whole["by_complaint"].items()
        if figures["requests"] * evaluation["simulated_days"] >= MIN_REQUESTS
    ]
    for figures, table, whose, settings_table in judged:
        for key, (figure, what, cost) in table.items():
            limit, value, is_floor = getattr(limits, key), figures[figure], key.startswith("min")
            if (
                limit is not None
                and value is not None
                and (value < limit if is_floor else value > limit)
            ):
                side = "under" if is_floor else "over"
                yield (
                    f"The policy's {what}{whose}, {value:.3g}, is {side} "
                    f"gate.{key} = {limit:g}; raise {settings_table}.{cost} or ease the limit."
                )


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
