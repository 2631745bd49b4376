"""A quick made-up history of appointment records, for tests of the steps after ingestion."""

from datetime import UTC, date, datetime, time, timedelta

import numpy as np

from clinicloop.warehouse.records.store import store_records
from ingest.records import Appointment

QUICK_CLINIC = """
timezone = "America/Denver"
horizon_days = 7

[solver]
effort = 0.02

[calendars.main]
hours = { mon = ["08:00-10:00", "10:30-12:00"], wed = ["08:00-11:00"], fri = ["08:00-11:00"] }
"""

# Share of requests, mean minutes and diagnosis.
COMPLAINTS = {"cough": (0.6, 11, "bronchitis"), "injury": (0.4, 21, "sprain")}
_A_MONDAY = date(2026, 12, 21)


def history(
    settings,
    first,
    last,
    *,
    calendar="main",
    per_day=14,
    no_show=0.12,
    stretch=1.0,
    complaints=COMPLAINTS,
    slots=12,
):
    """Each day's records depend on that day alone, so histories can be made piece by piece.

    One that reaches the present is the same in every week, so that a test meets only seven.
    """
    today = settings.today()
    weeks = (today - _A_MONDAY).days // 7 if last >= today - timedelta(weeks=2) else 0
    for day in settings.open_days(calendar, first, last):
        random = np.random.default_rng([day.toordinal() - 7 * weeks, *calendar.encode()])
        opens = datetime.combine(day, time(8), settings.zone).astimezone(UTC)
        count = per_day + int(random.integers(-2, 3))
        for number in range(count):
            complaint = str(random.choice(list(complaints), p=[c[0] for c in complaints.values()]))
            _, mean, diagnosis = complaints[complaint]
            channel = str(random.choice(["advance", "call_in", "walk_in"], p=[0.7, 0.15, 0.15]))
            start = opens + timedelta(minutes=15 * (number * slots // count))
            notice = {"advance": 1440 * int(random.integers(1, 8)), "call_in": 60, "walk_in": 10}
            came = random.random() >= no_show
            seen = start + timedelta(minutes=float(random.exponential(4)))
            length = timedelta(minutes=float(random.gamma(8, stretch * mean / 8)))
            yield Appointment(
                f"{calendar}-{day}-{number}",
                start,
                "fulfilled" if came else "noshow",
                calendar=calendar,
                complaint=complaint,
                diagnosis=diagnosis if came else None,
                channel=channel,
                requested_at=start - timedelta(minutes=notice[channel]),
                consult_start=seen if came else None,
                consult_end=seen + length if came else None,
            )


def store_history(clinic, first, last, **changes):
    store_records(clinic.warehouse, list(history(clinic.settings, first, last, **changes)))
