"""What static/booking.js needs to try bookings on a day, or on the days from it."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

from clinicloop.advice.recommending import LiveWindow, stored_bookings
from clinicloop.booking.layout import clock
from clinicloop.booking.requests import RequestClass
from clinicloop.clinic import Clinic
from clinicloop.common.complaints import OTHER
from clinicloop.dashboard.days import choose_day
from clinicloop.dashboard.wording import CHANNELS
from clinicloop.policies.catalog import load_policy

_DAYS_OFFERED = 31


def booking_view(clinic: Clinic, calendar: str, query: Mapping[str, str]) -> dict[str, Any]:
    choice = choose_day(clinic, calendar, query.get("date"), days_ahead=1)
    if choice is None:
        return {"choice": None}
    policy = load_policy(clinic, choice.live)
    day = policy.day
    window = LiveWindow(clinic, [calendar], day, day + timedelta(days=_DAYS_OFFERED - 1))
    estimated = policy.document["provenance"]["estimates"]["complaints"]
    known = [RequestClass.named(visit.name).complaint for visit in policy.policy.problem.classes]
    days = {
        each.day.isoformat(): {
            "name": f"{each.day:%a} {each.day.day} {each.day:%b}",
            "times": [clock(start) for start in each.layout.slot_starts],
            "closed": each.layout.closed_slots,
        }
        for each in window.policies
    }
    policies = {each.day: each for each in window.policies}
    booked = [
        {
            "slot": policies[each.start.date()].slot_of(each.start),
            "start": each.start.isoformat(),
            "complaint": each.complaint,
            "channel": each.channel,
            "requested_at": each.requested_at and each.requested_at.isoformat(),
        }
        for each in stored_bookings(clinic, calendar, day, max(policies))
        if each.start.date() in policies
    ]
    return {
        "choice": choice,
        "complaints": sorted(dict.fromkeys([*estimated, *known]), key=lambda name: name == OTHER),
        "setup": {
            "calendar": calendar,
            "date": day.isoformat(),
            # A booking ahead for a day that has begun is tried as if made the day before.
            "askedAhead": f"{day - timedelta(days=1)}T12:00"
            if day <= clinic.settings.today()
            else None,
            "days": days,
            "channels": CHANNELS,
            "booked": booked,
        },
    }
