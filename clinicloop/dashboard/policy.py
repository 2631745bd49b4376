"""One day's policy: what it books where, and how it compares with simpler rules."""

from collections.abc import Mapping
from typing import Any

from clinicloop.booking.requests import RequestClass
from clinicloop.clinic import Clinic
from clinicloop.dashboard.days import choose_day
from clinicloop.dashboard.groups import Breakdown, Group, break_down
from clinicloop.dashboard.timeline import day_timeline
from clinicloop.policies.catalog import load_policy, versions
from clinicloop.policies.limits import breaches
from clinicloop.visits.bookings import current_bookings

_LEAST_A_DAY = 0.05


def policy_view(clinic: Clinic, calendar: str, query: Mapping[str, str]) -> dict[str, Any]:
    choice = choose_day(clinic, calendar, query.get("date"))
    if choice is None:
        return {"choice": None}
    policy = load_policy(clinic, choice.live)
    diary, provenance = policy.document.get("diary"), policy.document["provenance"]
    alone = policy.document["evaluation"]
    evaluation = diary["evaluation"] if diary else alone
    groups = simulated_groups(alone["policy"]["by_class"])
    simulated = evaluation["policy"].get("by_complaint", {})
    by_complaint = {
        name: _group(simulated[name]) for name in groups.by_complaint if name in simulated
    }
    bookings = current_bookings(clinic, calendar, policy.day, policy.day)
    starts = [booking.start.astimezone(policy.zone) for booking in bookings]
    template = policy.policy.template
    skipped = [slot for slot, exists in enumerate(policy.exists, 1) if not exists]
    shut = (*policy.layout.closed_slots, *skipped)
    return {
        "choice": choice,
        "layout": policy.layout,
        "evaluation": evaluation,
        "is_diary": bool(diary),
        "groups": groups,
        "by_complaint": by_complaint,
        "complaints": [n for n, each in by_complaint.items() if each.requests >= _LEAST_A_DAY],
        "broken": [breach.fault for breach in breaches(evaluation, clinic.settings.gate)],
        "template_profit": template.profit,
        "timeline": day_timeline(
            policy.layout.model_copy(update={"closed_slots": shut}),
            template.slots,
            groups.by_complaint,
            [start.hour * 60 + start.minute for start in starts],
        ),
        "window": provenance["data_window"],
        "assumed": provenance["estimates"]["assumed"],
        "stated": provenance["settings"],
        "versions": versions(clinic, calendar, policy.day)[::-1],
    }


def simulated_groups(by_class: Mapping[str, Mapping[str, float]]) -> Breakdown:
    return break_down({RequestClass.named(name): _group(each) for name, each in by_class.items()})


def _group(figures: Mapping[str, float]) -> Group:
    return Group(
        requests=figures["requests"],
        declined=figures["declined"],
        timed=figures["seen"],
        waited_minutes=figures["seen"] * figures["mean_wait_minutes"],
    )
