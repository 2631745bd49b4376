"""The days that a night publishes for."""

from datetime import date, timedelta

from clinicloop.settings.clinic import MAX_HORIZON_DAYS, Settings
from estimation import CalendarEstimate

_COVERED_SHARE = 0.95


def horizon(
    settings: Settings, through: date, estimate: CalendarEstimate | None = None
) -> tuple[date, date]:
    """The first and last date to publish for.

    Unless `horizon_days` is set, they hold the whole window of nearly all of tomorrow's requests.
    """
    days = settings.least_horizon_days
    if estimate and not settings.horizon_days:
        days = max(days, min(_usual_reach(estimate) + 1, MAX_HORIZON_DAYS))
    return through + timedelta(days=1), through + timedelta(days=days)


def _usual_reach(estimate: CalendarEstimate) -> int:
    """The days from asking within which the windows of nearly all requests end."""
    ends = sorted(
        (window.last, window.share * sum(complaint.asked.values()))
        for complaint in estimate.complaints.values()
        for window in complaint.windows
    )
    left = _COVERED_SHARE * sum(requests for _, requests in ends)
    for last, requests in ends:
        if (left := left - requests) <= 0:
            return last
    return 0
