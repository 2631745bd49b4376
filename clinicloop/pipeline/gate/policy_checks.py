"""Is a solved policy fit to go live: within the clinic's limits, and not clearly worse?"""

from collections.abc import Iterator

from pydantic import BaseModel

from clinicloop.booking.layout import DayLayout
from clinicloop.booking.requests import RequestClass
from clinicloop.planning.figures import BASELINE_NAMES, simulated_days
from clinicloop.settings.clinic import Settings
from clinicloop.settings.policy import (
    BookingSettings,
    ComplaintSettings,
    GateSettings,
    MoneySettings,
)
from clinicloop.warehouse.documents import Document
from estimation import OTHER
from solver import Policy, evaluate

# "Clearly worse" is beyond both sampling error and a loss too small to matter.
STANDARD_ERRORS = 3
MIN_LOSS_SHARE = 0.02


class _Rules(BaseModel):
    """Parsed, so that a key which a stored policy predates counts as its default."""

    layout: DayLayout
    booking_limit: int
    money: MoneySettings
    booking: BookingSettings
    complaints: dict[str, ComplaintSettings]


def objections_to(candidate: Document, live: Document | None, settings: Settings) -> list[str]:
    figures = candidate["evaluation"]["policy"]
    objections = list(_broken_limits(figures, settings.gate))
    leads = {
        BASELINE_NAMES[name]: (baseline["policy_lead"], baseline["policy_lead_error"])
        for name, baseline in candidate["evaluation"]["baselines"].items()
    }
    # A policy made under other rules may earn more just by breaking today's.
    if live is not None and _rules(candidate) == _rules(live):
        leads["the live policy"] = _lead_over(candidate, live, settings)
    for rival, (lead, error) in leads.items():
        if -lead > max(STANDARD_ERRORS * error, MIN_LOSS_SHARE * abs(figures["profit"]), 1e-6):
            objections.append(
                f"It earns {-lead:.0f} a day less than {rival} in simulation; raise solver.effort."
            )
    return objections


def _broken_limits(figures: Document, limits: GateSettings) -> Iterator[str]:
    came = figures["seen"] + figures["turned_away"]
    turned_away = figures["turned_away"] / came if came else 0.0
    wait, overtime = figures["mean_wait_minutes"], figures["overtime_minutes"]
    for limit, value, what, cost in (
        ("max_mean_wait_minutes", wait, "mean wait", "wait_cost_per_minute"),
        ("max_overtime_minutes", overtime, "overtime", "overtime_cost_per_minute"),
        ("max_turn_away_share", turned_away, "share turned away", "turn_away_cost"),
    ):
        most = getattr(limits, limit)
        if most is not None and value > most:
            yield (
                f"Its {what}, {value:.3g}, is over gate.{limit} = {most:g}; "
                f"raise money.{cost} or the limit."
            )


def _rules(document: Document) -> _Rules:
    limit = document["policy"]["problem"]["booking_limit"]
    stated = {"layout": document["layout"], "booking_limit": limit}
    return _Rules.model_validate(document["provenance"]["settings"] | stated, extra="ignore")


def _lead_over(candidate: Document, live: Document, settings: Settings) -> tuple[float, float]:
    new, old = Policy.from_dict(candidate["policy"]), Policy.from_dict(live["policy"])
    names = [visit.name for visit in new.problem.classes]
    stand_ins = {name: RequestClass.named(name)._replace(complaint=OTHER).name for name in names}
    results = evaluate(
        new.problem,
        {"new": new, "live": old},
        days=simulated_days(settings.solver.effort),
        seed=settings.solver.seed,
        stand_ins=stand_ins,
    )
    return results["new"].advantage_over(results["live"])
