"""What each past day's policy predicted, beside what the day earned."""

from datetime import timedelta

import pandas as pd

from clinicloop.booking.layout import DayLayout
from clinicloop.clinic import Clinic
from clinicloop.planning.problems import visit_revenue
from clinicloop.visits.queries import load_visits
from clinicloop.warehouse.day_results import DayResult, replace_day_results
from clinicloop.warehouse.documents import get_document
from clinicloop.warehouse.versions import PolicyVersion, select_versions
from estimation import CalendarEstimate

# Late events still correct this many days.
OPEN_TO_CORRECTION = timedelta(days=14)
MAX_UNKNOWN_SHARE = 0.2


def track_results(clinic: Clinic, calendar: str, estimate: CalendarEstimate) -> list[DayResult]:
    """Days with many unknown outcomes are left out rather than shown as poor ones."""
    first, last = estimate.through - OPEN_TO_CORRECTION, estimate.through
    with clinic.warehouse.read() as connection:
        served = select_versions(connection, calendar, first, last, live=True)
    if not served:
        return []
    visits = load_visits(clinic, calendar, last, since=first)
    results = []
    for version in served:
        day = visits[visits["day"] == pd.Timestamp(version.day)]
        if len(day) and (day["outcome"] == "unknown").mean() <= MAX_UNKNOWN_SHARE:
            results.append(_result(clinic, version, day, estimate))
    with clinic.warehouse.write(f"results {calendar}") as connection:
        replace_day_results(connection, calendar, first, last, results)
    return results


def _result(
    clinic: Clinic, version: PolicyVersion, visits: pd.DataFrame, estimate: CalendarEstimate
) -> DayResult:
    with clinic.warehouse.read() as connection:
        predicted = get_document(connection, version.solution)["evaluation"]["policy"]["profit"]
        layout = DayLayout.model_validate(get_document(connection, version.context)["layout"])
    settings = clinic.settings
    seen = visits[visits["outcome"] == "fulfilled"]
    usual_revenue = [visit_revenue(settings, estimate, name) for name in seen["complaint"]]
    revenue = seen["revenue"].fillna(pd.Series(usual_revenue, seen.index, dtype=float)).sum()
    waited = seen["wait_minutes"].clip(lower=0).sum()
    # The last visits to end stand for the providers who stayed late.
    overtime = (seen["end_minute"].nlargest(layout.providers) - layout.closing_minute).clip(lower=0)
    declined = (visits["outcome"] == "declined").sum()
    realised = settings.money.profit(
        revenue, waited=waited, overtime=overtime.sum(), turned_away=0, declined=declined
    )
    timed = int(seen["wait_minutes"].count())
    return DayResult(version.day, version.version, predicted, float(realised), len(seen), timed)
