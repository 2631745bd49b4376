"""What is known of each visit type: its length, no-shows, demand and diagnoses."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

from clinicloop.clinic import Clinic
from clinicloop.common.complaints import complaint_name
from clinicloop.common.errors import NotFoundError
from clinicloop.dashboard.complaint_charts import (
    NO_SHOW_WEEKS,
    demand_map,
    length_chart,
    no_show_chart,
)
from clinicloop.dashboard.observed import attendance
from clinicloop.pipeline.estimates import latest_estimate


def complaints_view(clinic: Clinic, calendar: str, query: Mapping[str, str]) -> dict[str, Any]:
    estimate = latest_estimate(clinic, calendar)
    if estimate is None:
        return {"estimate": None}
    name = query.get("complaint") or next(iter(estimate.complaints))
    if name not in estimate.complaints:
        name = complaint_name(name, clinic.settings.complaint_spellings)
    if name not in estimate.complaints:
        raise NotFoundError(
            f"The visit type {name[:80]!r} has no estimates of its own; "
            'rare and new ones are counted under "other".'
        )
    complaint = estimate.complaints[name]
    last = estimate.window.last_day or estimate.through
    days = attendance(clinic, calendar, estimate, name, last - timedelta(weeks=NO_SHOW_WEEKS))
    return {
        "estimate": estimate,
        "name": name,
        "complaint": complaint,
        "rules": clinic.settings.complaints.get(name),
        "length_chart": length_chart(complaint),
        "no_show_chart": no_show_chart(days, complaint.no_show),
        "demand": demand_map(estimate, complaint),
        "shifts": [
            shift
            for shift in estimate.shifts
            if shift.subject in (None, name) or shift.kind == "demand"
        ],
    }
