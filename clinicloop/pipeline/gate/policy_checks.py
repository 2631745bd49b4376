"""Is a solved diary fit to go live: within the clinic's limits, and not clearly worse?"""

from clinicloop.booking.plan import SolvedWeek
from clinicloop.common.chance import Gap, Level
from clinicloop.common.messages import Message
from clinicloop.pipeline.gate.sense_checks import check_policy
from clinicloop.planning.figures import BASELINE_NAMES, simulate_weeks
from clinicloop.planning.goals import Evaluations, Faults
from clinicloop.planning.groups import Group
from clinicloop.planning.practices import usual_practice
from clinicloop.planning.solving import stored_policy
from clinicloop.policies.limits import breaches
from clinicloop.settings.clinic import Settings
from clinicloop.settings.policy import GateSettings
from clinicloop.warehouse.policies.documents import Document
from solver.diary import DiaryPolicy

# A smaller share of the profit is too small a loss to hold a night for.
MIN_LOSS_SHARE = 0.02
_REQUESTS_COMPARED = 8000  # for each calendar; enough to tell a loss of that size
_LIVE = "live"

Lead = tuple[float, float]
"""Profit a day over a rival, and its standard error."""


def objections_to(
    evaluation: Document, leads: dict[str, Lead], limits: GateSettings
) -> list[Message]:
    objections = [
        each.fault.with_facts("candidate_breach") for each in breaches(evaluation, limits)
    ]
    least = max(MIN_LOSS_SHARE * abs(_of_all(evaluation)["policy"]["profit"]), 1e-6)
    for rival, (lead, error) in leads.items():
        if lead < 0 and Gap.of(lead, error).is_beyond_chance(Level.STRICT, least):
            code = "behind_live" if rival == _LIVE else "behind_baseline"
            objections.append(Message(code, "raise_effort", loss=-lead, rival=rival))
    return objections


def leads_over_rivals(
    settings: Settings, group: Group, tonight: SolvedWeek, live: SolvedWeek | None
) -> dict[str, Lead]:
    """Tonight's policy's lead over each baseline and the live policy, by the rival's name.

    All book tonight's diary, so all obey today's hours, costs and rules. A goal's
    surcharges count as costs here, or a rival would win by missing the goal.
    """
    policy, stored = stored_policy(tonight), _of_all(tonight["evaluation"])["baselines"]
    leads = {
        BASELINE_NAMES[name]: (each["policy_lead"], each["policy_lead_error"])
        for name, each in stored.items()
    }
    rivals: dict[str, DiaryPolicy | str] = {}
    if any(policy.surcharges):
        rivals |= {BASELINE_NAMES[name]: name for name in stored}
    if live and (weights := stored_policy(live).weights) != policy.weights:
        rivals[_LIVE] = DiaryPolicy(weights)
    if rivals:
        week = usual_practice(settings, group).changed(policy.surcharges.on)
        contenders = rivals | {"": DiaryPolicy(policy.weights)}
        results = simulate_weeks(week, contenders, settings.solver, _REQUESTS_COMPARED)
        leads |= {name: results[""].advantage_over(results[name]) for name in rivals}
    return leads


def _of_all(evaluation: Document) -> Document:
    """Profit is judged for a group as a whole, since a good policy may move it among partners."""
    whole: Document = evaluation.get("group", evaluation)
    return whole


def fault_counter(settings: Settings, group: Group) -> Faults:
    """Counts a policy's faults, so that no goal is pursued into one that the gate would hold."""

    def count(evaluations: Evaluations) -> int:
        return sum(
            len(check_policy(settings, name, own["policy"], group.estimates[name]))
            + len(list(breaches(own, settings.gate)))
            for name, own in evaluations.items()
        )

    return count
