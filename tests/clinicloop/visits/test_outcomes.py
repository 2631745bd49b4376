"""The table of outcomes and a day's overtime, against values worked out by hand."""

import numpy as np
import pandas as pd
import pytest

from clinicloop.settings.calendars import Opening
from clinicloop.visits.outcomes import measured_overtime, overtime_minutes, recorded_visits

CLOSING = 17 * 60


def seen(*consultations):
    """Each is the minutes after closing at which it began and ended."""
    visits = CLOSING + pd.DataFrame(consultations, columns=["begin_minute", "end_minute"])
    return visits.assign(outcome="fulfilled")


@pytest.mark.parametrize(
    ("providers", "consultations", "minutes"),
    [
        (2, [(-30, -5), (-10, 20), (20, 50)], 50),  # One provider works until 17:50.
        (2, [(-10, 20), (25, 50)], 50),
        (2, [(-10, 20), (-5, 50)], 20 + 50),
        (2, [(-10, 10), (-10, 20), (20, 35), (35, 50)], 10 + 50),
        (3, [(-10, 30), (-10, 30), (-20, 5), (30, 40)], 5 + 30 + 40),
        (1, [(-10, 20), (15, 50)], 50),
        (2, [(-10, 20), (np.nan, 50)], 50),
        (2, [(-40, -10)], 0),
    ],
)
def test_only_providers_who_were_still_working_are_given_overtime(
    providers, consultations, minutes
):
    opening = Opening(((480, 720), (780, CLOSING)), providers)
    assert overtime_minutes(opening, seen(*consultations)) == minutes


def test_overtime_is_not_measured_on_a_day_that_was_half_timed():
    opening = Opening(((480, CLOSING),), 1)
    assert measured_overtime(opening, seen((0, 9), (9, np.nan))) is None
    assert measured_overtime(opening, seen((-9, 0), (0, 9), (9, np.nan))) == 9


def test_a_summary_takes_bookings_of_unknown_delay_to_be_like_the_rest():
    rows = [
        ("fulfilled", 12, 1, 80, 0),
        ("fulfilled", None, 5, None, 1),
        ("noshow", None, None, 80, 1),
        ("left", 70, None, 80, 1),
        ("declined", None, 3, 80, 0),
    ]
    names = ["outcome", "wait_minutes", "days", "revenue", "calendar_number"]
    visits = recorded_visits(pd.DataFrame(rows, columns=names).assign(target_days=2))
    summary = visits.summary()
    assert (summary.access.days_to_visit, summary.access.within_target) == (3, 1 / 2 * 4 / 5)
    assert (summary.mean_wait, summary.total["revenue"], summary.total["turned_away"]) == (
        12,
        80,
        1,
    )
    assert visits.totals_by(visits.calendar, 3)["booked"].tolist() == [1, 3, 0]
