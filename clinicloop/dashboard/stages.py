"""Where a visit's minutes go, how punctual patients are, and the provider's turnaround."""

from collections.abc import Mapping
from statistics import fmean
from typing import Any

from clinicloop.booking.layout import clock
from clinicloop.clinic import Clinic
from clinicloop.dashboard.wording import label
from clinicloop.pipeline.estimates import latest_estimate

LATE_MINUTES = 5


def stages_view(clinic: Clinic, calendar: str, query: Mapping[str, str]) -> dict[str, Any]:
    estimate = latest_estimate(clinic, calendar)
    if estimate is None:
        return {"stages": None}
    stages, lateness = estimate.stages, estimate.stages.lateness
    by_complaint, by_hour = stages.by_complaint(), stages.by_hour()
    rows = [stages.overall(), *by_complaint.values(), *by_hour.values()]
    return {
        "stages": stages,
        "through": estimate.window.last_day or estimate.through,
        "by_complaint": [(label(name), row) for name, row in by_complaint.items()],
        "by_hour": [(clock(60 * hour), row) for hour, row in by_hour.items()],
        "longest": max(sum(row.values()) for row in rows),
        "late_minutes": LATE_MINUTES,
        "late_share": lateness and fmean(each > LATE_MINUTES for each in lateness.quantiles),
    }
