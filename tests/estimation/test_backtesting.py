from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimation.backtesting import backtest
from estimation.backtesting.lengths import crps
from tests.estimation.clinics import Clinic, censor, day_of, estimate_after, weekdays_before
from tests.estimation.studies import PRACTICE

CLINIC = Clinic()


def backtest_of(visits, days, **options):
    options = {"open_days": weekdays_before(days), "slot_minutes": 15, **options}
    return backtest(visits, through=day_of(days - 1), **options)


def observed(comparison):
    return {row.group: row.observed for row in comparison.calibration}


@given(st.lists(st.floats(0, 100), min_size=1, max_size=20), st.floats(0, 120))
def test_crps_agrees_with_its_definition(sample, outcome):
    values = np.sort(sample)
    wanted = np.abs(values - outcome).mean() - np.abs(values[:, None] - values).mean() / 2
    (score,) = crps(values, np.full(len(values), 1 / len(values)), np.array([outcome]))
    assert score == pytest.approx(wanted, abs=1e-9)


def test_an_estimate_ignores_everything_after_its_day():
    past = CLINIC.visits(56)
    future = PRACTICE.visits(56, start=56)
    found = estimate_after(pd.concat([past, future]), 56, open_days=weekdays_before(112))
    assert found == estimate_after(past, 56)


def test_a_forecast_is_the_estimate_of_the_eve_whatever_happens_next():
    """From the origin's own day on, everything changes; only what is observed may follow."""
    past = CLINIC.visits(60).assign(channel="advance", lead_days=np.nan, complaint="cough")
    future = CLINIC.visits(28, start=60).assign(channel="advance", lead_days=np.nan)
    future = future.assign(complaint="cough", minutes=70.0, outcome="fulfilled")
    missed = future.assign(outcome="noshow")
    found = backtest_of(
        pd.concat([past, future, missed]), 88, since=date(2024, 3, 1), every="month"
    )
    eve = estimate_after(past, 60)
    cough = eve.complaints["cough"]
    rate = cough.no_show_by_channel["advance"].value
    assert found.origins == [day_of(60)]
    assert found.no_shows.scores["clinicloop"].loss == pytest.approx(-np.log(rate - rate**2) / 2)
    assert found.lengths.calibration[0].forecast == pytest.approx(cough.mean_minutes)
    requests = sum(day["advance"] for day in eve.daily_demand.values()) / 5
    assert found.demand.calibration[0].forecast == pytest.approx(requests)

    plain = (past["outcome"] == "noshow").mean()
    score = found.no_shows.scores["rate per complaint, all history"]
    assert score.loss == pytest.approx(-np.log(plain - plain**2) / 2)


@pytest.mark.parametrize("unseen_ends", [0, 0.2])
def test_a_steady_clinics_forecasts_are_calibrated_and_beat_the_plain_ones(unseen_ends):
    found = backtest_of(censor(PRACTICE.visits(274), unseen_ends), 274)
    assert (len(found.origins), found.days_scored) == (8, 28)
    for comparison in (found.no_shows, found.lengths, found.demand):
        ours, *plain = (score.loss for score in comparison.scores.values())
        assert ours < 1.002 * min(plain)
    for comparison, tolerance in ((found.lengths, 0.015), (found.demand, 0.08)):
        for row in comparison.calibration[1:]:
            assert row.observed == pytest.approx(row.forecast, abs=tolerance)


def test_lengths_in_whole_minutes_are_scored_as_such():
    found = backtest_of(CLINIC.visits(70).assign(minutes=20.0), 70)
    assert found.lengths.scores["clinicloop"].loss < 0.02


def test_missing_weeks_are_not_scored_as_zero_demand():
    visits = CLINIC.visits(121)
    gap = visits["day"].between("2024-03-04", "2024-03-17")
    whole, gapped = (backtest_of(table, 121).demand for table in (visits, visits[~gap]))
    assert gapped.cases == whole.cases - 10
    assert observed(gapped)["mean requests"] == pytest.approx(30, rel=0.06)


def test_a_short_history_is_scored_weekly_and_none_not_at_all():
    found = backtest_of(CLINIC.visits(21), 21)
    assert (found.origins, found.days_scored) == ([day_of(7), day_of(14)], 7)
    for visits in (CLINIC.visits(3), pd.DataFrame()):
        found = backtest_of(visits, 3)
        assert (found.origins, found.no_shows, found.lengths, found.demand) == (
            [],
            None,
            None,
            None,
        )
