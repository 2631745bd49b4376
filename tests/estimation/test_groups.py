"""Booked lengths, measured rooms, and what a group's calendars tell of each other."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from estimation import estimate
from estimation.groups import in_group, never_seen, usual_shares
from estimation.results import GroupEstimate

DAYS = pd.bdate_range("2026-01-05", "2026-03-06")
THROUGH = date(2026, 3, 6)


def table(per_day, minutes, seed=0, **columns):
    random, day = np.random.default_rng(seed), DAYS.repeat(per_day)
    own = {
        "day": day,
        "requested_on": day - pd.Timedelta(days=7),
        "complaint": "review",
        "channel": "advance",
        "outcome": "fulfilled",
        "minutes": minutes * random.uniform(0.7, 1.3, len(day)),
    }
    return pd.DataFrame(own | columns)


def fitted(visits):
    return estimate(visits, through=THROUGH, open_days=list(DAYS.date), slot_minutes=15)


@pytest.mark.parametrize("seed", range(3))
def test_lengths_are_those_of_the_usual_booking(seed):
    visits = pd.concat(
        [table(9, 14, seed, booked_minutes=15), table(3, 28, seed, booked_minutes=30)]
    )
    visits["roomed_minute"], visits["departure_minute"] = 600, 600 + 1.5 * visits["minutes"]
    review = fitted(visits).complaints["review"]
    assert review.booked_minutes == 15
    assert review.mean_minutes == pytest.approx(14, rel=0.04)
    assert review.mean_scale == pytest.approx(1.25)
    assert review.room_minutes == pytest.approx(21, rel=0.04)


def test_a_calendar_borrows_only_where_it_has_few_visits():
    busy, slow, new = table(10, 10), table(10, 20), table(1, 30).tail(1)
    pooled = fitted(pd.concat([busy, slow, new]))
    group = GroupEstimate(calendars=["a", "b", "c"], pooled=pooled, usual={}, shares_patients=True)
    found = [in_group(fitted(each), group) for each in (busy, slow, new)]
    minutes = [each.complaints["review"].mean_minutes for each in found]
    assert minutes[:2] == pytest.approx([10, 20], rel=0.05)
    assert 15 < minutes[2] < 20
    assert "assumed to have no usual provider" in found[0].notes[-1]


def test_usual_shares_count_from_when_the_scheduler_began_to_name_them():
    visits = pd.concat(
        [
            table(3, 10, usual_calendar="a"),
            table(1, 10, usual_calendar="b"),
            table(2, 10, usual_calendar=None, complaint="new patient"),
        ]
    )
    visits.loc[visits["day"] < "2026-02-01", "usual_calendar"] = None
    shares = usual_shares(visits, ["a", "b"], fitted(visits), THROUGH)
    assert shares["review"] == pytest.approx({"a": 0.75, "b": 0.25})
    assert shares["new patient"] == {"a": 0, "b": 0}


def test_only_clear_records_show_that_a_calendar_never_sees_a_complaint():
    counts = {
        ("doctor", "cough"): 800,
        ("doctor", "new patient"): 100,
        ("doctor", "rare"): 5,
        ("nurse", "cough"): 600,
        ("nurse", "new patient"): 1,
        ("locum", "cough"): 20,
    }
    assert never_seen(counts) == {"doctor": [], "locum": [], "nurse": ["new patient"]}
