"""Patience and the order of calling, from overbooked queues whose rules are known."""

import numpy as np
import pandas as pd
import pytest

from tests.estimation.clinics import estimate_after, weekdays_before

DAYS = 84


def stages_of(least, most, by_booking=False):
    """Two are booked every 25 minutes. Patience is even over a range, and no leaving is timed."""
    random, rows = np.random.default_rng(least), []
    for day in weekdays_before(DAYS):
        free = 480.0
        for start in range(480, 960, 25):
            pair = [(lead, start - random.uniform(0, 10)) for lead in (9, 2)]
            for lead, arrival in pair if by_booking else sorted(pair, key=lambda each: each[1]):
                row = {"day": pd.Timestamp(day), "start_minute": start, "arrival_minute": arrival}
                row["requested_on"] = row["day"] - pd.Timedelta(days=lead)
                begin, minutes = max(free, start), random.gamma(4, 4)
                if begin - start > random.uniform(least, most):
                    rows.append(row | {"outcome": "left"})
                    continue
                free = begin + minutes
                times = {"begin_minute": begin, "end_minute": free, "minutes": minutes}
                rows.append(row | times | {"outcome": "fulfilled"})
    visits = pd.DataFrame(rows).assign(channel="advance", complaint="cough", censored=False)
    return estimate_after(visits, DAYS).stages


@pytest.mark.parametrize(("least", "most"), [(25, 25), (20, 80)])
def test_patience_is_found_though_nobody_saw_the_patients_leave(least, most):
    given_up = stages_of(least, most).given_up
    for wait in (15, 30, 45):
        share = np.clip((wait - least) / max(most - least, 1), 0, 1)
        assert given_up[wait] == pytest.approx(share, abs=0.1)


def test_a_clinic_that_nobody_leaves_says_so_for_the_waits_that_it_has_had():
    given_up = stages_of(900, 900).given_up
    assert len(given_up) > 120
    assert not any(given_up)


@pytest.mark.parametrize("by_booking", [False, True])
def test_the_order_within_a_slot_is_found(by_booking):
    assert stages_of(45, 45, by_booking).calls_in_order_booked == by_booking
