"""One day's policy: what it books where, and how it compares with simpler rules."""

from collections.abc import Mapping
from typing import Any

from clinicloop.booking.requests import RequestClass
from clinicloop.clinic import Clinic
from clinicloop.dashboard.days import choose_day
from clinicloop.dashboard.groups import Breakdown, Group, break_down
from clinicloop.dashboard.timeline import day_timeline
from clinicloop.policies.catalog import load_policy, versions
from clinicloop.visits.bookings import current_bookings


def policy_view(clinic: Clinic, calendar: str, query: Mapping[str, str]) -> dict[str, Any]:
    choice = choose_day(clinic, calendar, query.get("date"))
    if choice is None:
        return {"choice": None}
    policy = load_policy(clinic, choice.live)
    evaluation, provenance = policy.document["evaluation"], policy.document["provenance"]
    groups = simulated_groups(evaluation["policy"]["by_class"])
    bookings = current_bookings(clinic, calendar, policy.day, policy.day)
    starts = [booking.start.astimezone(policy.zone) for booking in bookings]
    template = policy.policy.template
    return {
        "choice": choice,
        "layout": policy.layout,
        "evaluation": evaluation,
        "groups": groups,
        "template_profit": template.profit,
        "timeline": day_timeline(
            policy.layout,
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
    groups: dict[RequestClass, Group] = {}
    for name, figures in by_class.items():
        groups[RequestClass.named(name)] = Group(
            requests=figures["requests"],
            declined=figures["declined"],
            timed=figures["seen"],
            waited_minutes=figures["seen"] * figures["mean_wait_minutes"],
        )
    return break_down(groups)
