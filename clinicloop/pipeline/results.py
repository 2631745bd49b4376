"""What each past day's policy predicted, beside what the day earned."""

from datetime import timedelta

import pandas as pd

from clinicloop.clinic import Clinic
from clinicloop.planning.problems import visit_revenue
from clinicloop.policies.versions import IS_LIVE, PolicyVersion, select_versions
from clinicloop.visits.queries import load_visits
from clinicloop.warehouse.day_results import DayResult, replace_day_results
from clinicloop.warehouse.documents import get_document
from estimation import CalendarEstimate

# Late events still correct this many days.
OPEN_TO_CORRECTION = timedelta(days=14)
MAX_UNKNOWN_SHARE = 0.2


def track_results(clinic: Clinic, calendar: str, estimate: CalendarEstimate) -> list[DayResult]:
    """Days with many unknown outcomes are left out rather than shown as poor ones."""
    first, last = estimate.through - OPEN_TO_CORRECTION, estimate.through
    with clinic.warehouse.read() as connection:
        served = select_versions(connection, calendar, first, last, IS_LIVE)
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
        layout = get_document(connection, version.context)["layout"]
    settings, money = clinic.settings, clinic.settings.money
    seen = visits[visits["outcome"] == "fulfilled"]
    usual_revenue = [visit_revenue(settings, estimate, name) for name in seen["complaint"]]
    revenue = seen["revenue"].fillna(pd.Series(usual_revenue, seen.index, dtype=float)).sum()
    waited = seen["wait_minutes"].clip(lower=0).sum()
    # The last visits to end stand for the providers who stayed late.
    closing = layout["slot_starts"][-1] + layout["slot_minutes"]
    overtime = (seen["end_minute"].nlargest(layout["providers"]) - closing).clip(lower=0).sum()
    realised = (
        revenue
        - waited * money.wait_cost_per_minute
        - overtime * money.overtime_cost_per_minute
        - (visits["outcome"] == "declined").sum() * money.decline_cost
    )
    timed = int(seen["wait_minutes"].count())
    return DayResult(version.day, version.version, predicted, float(realised), len(seen), timed)
