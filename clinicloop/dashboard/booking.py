"""What static/booking.js needs to try bookings on a day."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

from clinicloop.booking.layout import clock
from clinicloop.booking.requests import RequestClass
from clinicloop.clinic import Clinic
from clinicloop.common.complaints import OTHER
from clinicloop.dashboard.days import choose_day
from clinicloop.dashboard.wording import CHANNELS
from clinicloop.policies.catalog import load_policy
from clinicloop.visits.bookings import current_bookings


def booking_view(clinic: Clinic, calendar: str, query: Mapping[str, str]) -> dict[str, Any]:
    choice = choose_day(clinic, calendar, query.get("date"), days_ahead=1)
    if choice is None:
        return {"choice": None}
    policy = load_policy(clinic, choice.live)
    layout, day = policy.layout, policy.day
    estimated = policy.document["provenance"]["estimates"]["complaints"]
    known = [RequestClass.named(visit.name).complaint for visit in policy.policy.problem.classes]
    booked = []
    for booking in current_bookings(clinic, calendar, day, day):
        start = booking.start.astimezone(policy.zone)
        booked.append(
            {
                "slot": layout.slot_of(start.hour * 60 + start.minute),
                "start": start.isoformat(),
                "complaint": booking.complaint,
                "channel": booking.channel,
            }
        )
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
            "times": [clock(start) for start in layout.slot_starts],
            "closed": layout.closed_slots,
            "channels": CHANNELS,
            "booked": booked,
        },
    }
