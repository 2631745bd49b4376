"""Who waited and who was declined, on real days."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError
from clinicloop.dashboard.observed import waits_and_declines
from clinicloop.pipeline.estimates import latest_estimate
from clinicloop.visits.measures import LONG_WAIT_MINUTES

PERIODS_IN_WEEKS = ("2", "4", "13", "52")
_DEFAULT_PERIOD = "4"


def waits_view(clinic: Clinic, calendar: str, query: Mapping[str, str]) -> dict[str, Any]:
    weeks = query.get("weeks") or _DEFAULT_PERIOD
    if weeks not in PERIODS_IN_WEEKS:
        raise ClinicError(f"The period must be one of {', '.join(PERIODS_IN_WEEKS)} weeks.")
    estimate = latest_estimate(clinic, calendar)
    if estimate is None:
        return {"groups": None}
    last = estimate.through
    # Where the records stopped long ago, show their last weeks rather than empty ones.
    if (newest := estimate.window.last_day) and last - newest > timedelta(weeks=1):
        last = newest
    first = last - timedelta(weeks=int(weeks), days=-1)
    return {
        "groups": waits_and_declines(clinic, calendar, estimate, first),
        "periods": PERIODS_IN_WEEKS,
        "weeks": weeks,
        "first": first,
        "last": last,
        "long_wait": LONG_WAIT_MINUTES,
    }
