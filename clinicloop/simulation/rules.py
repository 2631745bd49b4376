"""The simulated clinic's own check of its rules. It shares no code with the product's."""

from collections.abc import Mapping

from clinicloop.simulation.requests import Offer, Request
from clinicloop.simulation.scenario import Scenario


def broken_rule(
    scenario: Scenario, request: Request, offer: Offer, booked: Mapping[Request, Offer]
) -> str | None:
    """The first rule that an offer breaks, beside what is `booked` on its date."""
    for opens, closes in scenario.calendars[offer.calendar].sessions(offer.day):
        if opens <= offer.start < closes:
            break
    else:
        return "closed or on leave"
    if (complaint := scenario.complaint(request.complaint)) is None:
        return None
    if not complaint.may_be_seen_by(offer.calendar):
        return "who may see it"
    if complaint.latest_start is not None and offer.start > complaint.latest_start:
        return "latest start"
    if complaint.per_session is not None and complaint.per_session <= sum(
        other.calendar == offer.calendar and opens <= other.start < closes
        for asked, other in booked.items()
        if asked.complaint == complaint.name
    ):
        return "cap a session"
    if complaint.room_minutes:
        held = {each.name: each.room_minutes for each in scenario.complaints if each.room_minutes}
        if any(
            -held[asked.complaint] < other.start - offer.start < complaint.room_minutes
            for asked, other in booked.items()
            if asked.complaint in held
        ):
            return "shared room"
    return None
