"""One day's policy: what it books where, and how it compares with simpler rules."""

from collections.abc import Iterable, Mapping
from datetime import date
from math import hypot
from typing import TYPE_CHECKING, Any

from clinicloop.advice.recommending import LivePolicies, stored_bookings
from clinicloop.booking.load import WHOLE_DAY
from clinicloop.booking.published import PublishedDay
from clinicloop.booking.requests import RequestClass
from clinicloop.clinic import Clinic
from clinicloop.common.chance import Gap
from clinicloop.dashboard.days import choose_day
from clinicloop.dashboard.groups import Breakdown, Group, break_down
from clinicloop.dashboard.timeline import LaneChart, day_timeline
from clinicloop.pipeline.estimates import latest_estimate
from clinicloop.planning.gains import revenue_note, score_note
from clinicloop.policies.catalog import load_policy, versions
from clinicloop.policies.limits import breaches
from clinicloop.settings.policy import MoneySettings

if TYPE_CHECKING:
    from solver.template import Template

_LEAST_A_DAY = 0.05
# The myopic rule needs the model, so no desk could follow it unaided.
_ORDINARY_DESKS = ("first_available", "first_fit", "bailey_welch", "spaced_template")


def policy_view(clinic: Clinic, calendar: str, query: Mapping[str, str]) -> dict[str, Any]:
    choice = choose_day(clinic, calendar, query.get("date"))
    if choice is None:
        return {"choice": None}
    policy = load_policy(clinic, choice.live)
    plan = policy.plan
    evaluation, provenance = plan.evaluation, plan.provenance
    groups = simulated_groups(plan.day_evaluation["policy"]["by_class"])
    simulated = evaluation["policy"].get("by_complaint", {})
    by_complaint = {
        name: _group(simulated[name]) for name in groups.by_complaint if name in simulated
    }
    template = policy.policy.template
    whole = evaluation.get("group", evaluation)
    desk, live_gain, template_gain = gains(whole, None if plan.week else template)
    settings, estimate = clinic.settings, latest_estimate(clinic, calendar)
    money = _money_as_solved(settings.money, provenance.settings["money"])
    return {
        "choice": choice,
        "layout": policy.layout,
        "evaluation": evaluation,
        "whole": whole,
        "revenue_note": estimate and revenue_note(settings, [estimate]),
        "score_note": score_note(money, shares_patients=bool(whole["policy"].get("continuity"))),
        "is_diary": bool(plan.week),
        "groups": groups,
        "by_complaint": by_complaint,
        "complaints": [n for n, each in by_complaint.items() if each.requests >= _LEAST_A_DAY],
        "broken": [breach.fault for breach in breaches(evaluation, clinic.settings.gate)],
        "desk": desk,
        "live_gain": live_gain,
        "template_gain": template_gain,
        "timeline": _timeline(clinic, policy, groups.by_complaint),
        "window": provenance.data_window,
        "records_end": date.fromisoformat(provenance.data_window["last_day"] or str(plan.through)),
        "assumed": provenance.estimates["assumed"],
        "stated": provenance.settings,
        "versions": versions(clinic, calendar, policy.day)[::-1],
    }


def _money_as_solved(now: MoneySettings, then: Mapping[str, float]) -> MoneySettings:
    """The prices that a policy was made with. It does not record which of them were defaults."""
    changed = {key: price for key, price in then.items() if price != getattr(now, key, price)}
    return now.model_copy(update=changed)


def _timeline(clinic: Clinic, policy: PublishedDay, complaints: Iterable[str]) -> LaneChart:
    """The template, less what the date's blocked time and the rules, as they are now, forbid."""
    settings, day, calendar = clinic.settings, policy.day, policy.calendar
    window = LivePolicies(clinic, [calendar], day, day)
    load = window.diaries({calendar: stored_bookings(clinic, calendar, day, day)}).load(policy)
    empty = load.with_visits([])

    def allows(complaint: str, slot: int, ahead: bool) -> bool:
        # Reserved time is shown as open to bookings made ahead if it is released before the day.
        allowed, _ = empty.broken_by_slot(complaint, policy.minutes_of(complaint), int(ahead), ())
        return bool(allowed[slot - 1]) and not settings.blocks(complaint)

    skipped = [slot for slot, exists in enumerate(policy.exists, 1) if not exists]
    shut = (*policy.layout.closed_slots, *skipped)
    return day_timeline(
        policy.layout.model_copy(update={"closed_slots": shut}),
        policy.policy.template.slots,
        complaints,
        [each.placement.start for each in load.visits],
        policy.layout.slots_shut(WHOLE_DAY, load.blocked),
        allows,
    )


def gains(evaluation: Mapping[str, Any], alone: "Template | None") -> tuple[str, Gap, Gap | None]:
    """The strongest ordinary desk, and what the live advice and the template gain on it a day.

    `alone` is the template of an evaluation that takes its day alone.
    """
    baselines = evaluation["baselines"]
    name = max(baselines.keys() & _ORDINARY_DESKS, key=lambda each: baselines[each]["profit"])
    desk, template = baselines[name], None
    if simulated := evaluation.get("template"):
        template = Gap.of(simulated["lead"], simulated["lead_error"])
    elif alone:
        error = hypot(alone.standard_error, desk["standard_error"])
        template = Gap.of(alone.profit - desk["profit"], error)
    live = Gap.of(desk["policy_lead"], desk["policy_lead_error"])
    return name, live, template


def simulated_groups(by_class: Mapping[str, Mapping[str, float]]) -> Breakdown:
    return break_down({RequestClass.named(name): _group(each) for name, each in by_class.items()})


def _group(figures: Mapping[str, float]) -> Group:
    return Group(
        requests=figures["requests"],
        declined=figures["declined"],
        timed=figures["seen"],
        waited_minutes=figures["seen"] * figures["mean_wait_minutes"],
    )
