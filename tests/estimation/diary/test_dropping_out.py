from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.estimation.clinics import estimate_after
from tests.estimation.diaries import CURVES, Diary, Kind, exported

DIARY = Diary(
    {
        "injury": Kind(10, 0, 0, 0.0, walk_in=True),
        "cough": Kind(30, 0, 4, 0.2),
        "check-up": Kind(40, 1, 45, 0.3),
    }
)
DAYS = 280
LEADS = np.array([0, 1, 2, 3, 7, 14, 40])


def rising_hazard(to_go):
    return 0.004 + 0.05 * np.exp(-to_go / 2)


CANCELLING = exported(replace(DIARY, hazard=rising_hazard).requests(DAYS))


@pytest.mark.parametrize("shape", CURVES)
def test_no_show_curves_of_any_shape_are_found(shape):
    found = estimate_after(exported(replace(DIARY, curve=CURVES[shape]).requests(DAYS)), DAYS)
    for name in ("cough", "check-up"):
        curve = np.array(found.complaints[name].no_show_by_days)
        true = DIARY.kinds[name].no_show * CURVES[shape](LEADS)
        assert curve[LEADS] == pytest.approx(true, abs=0.03)
        assert np.diff(curve[1:]).min() > -0.01
    assert "no_show_by_days" not in found.assumed


def test_a_week_of_data_gives_about_the_usual_shape():
    found = estimate_after(exported(Diary().requests(7), 0, 7), 7).complaints["check-up"]
    same_day, next_day, week = np.array(found.no_show_by_days)[[0, 1, 7]]
    assert 1.5 * same_day < next_day < week < 2 * next_day


def test_a_desk_that_shortens_its_leads_leaves_the_curve_where_it_was():
    before = Diary({"any": Kind(60, 0, 20, 0.3)}).requests(140, start=0)
    after = Diary({"any": Kind(60, 0, 1, 0.3)}).requests(DAYS, start=140)
    found = estimate_after(pd.concat([before, after]), DAYS).complaints["any"]
    curve = np.array(found.no_show_by_days)[LEADS[:-1]]
    assert curve == pytest.approx(0.3 * CURVES["steep"](LEADS[:-1]), abs=0.035)


def test_a_patient_who_left_came_but_had_no_visit():
    visits = exported(Diary().requests(56), 0, 56).assign(minutes=10.0, revenue=50.0)
    left = visits["outcome"].eq("fulfilled") & (visits.index % 3 == 0)
    gone = visits.copy()
    gone.loc[left, ["outcome", "minutes", "revenue"]] = "left", 1.0, 0.0
    found, stayed = estimate_after(gone, 56), estimate_after(visits, 56)
    assert (found.no_shows, found.daily_demand) == (stayed.no_shows, stayed.daily_demand)
    cough = found.complaints["cough"]
    assert (cough.mean_minutes, cough.expected_revenue) == pytest.approx((10, 50))


def test_the_cancellation_hazard_is_found():
    found = estimate_after(CANCELLING, DAYS)
    hazard = np.array(found.demand.cancel_hazard)
    assert hazard[LEADS] == pytest.approx(rising_hazard(LEADS), rel=0.15, abs=0.002)
    assert "cancel_dates" not in found.assumed


def test_cancellations_with_no_date_give_the_right_share_at_each_lead():
    found = estimate_after(CANCELLING.drop(columns="cancelled_on"), DAYS)
    kept = np.cumprod(1 - np.array(found.demand.cancel_hazard))
    true = np.cumprod(1 - rising_hazard(np.arange(len(kept))))
    assert kept[LEADS] == pytest.approx(true[LEADS], abs=0.025)
    assert "cancel_dates" in found.assumed


def test_hours_of_notice_serve_as_the_date_of_a_cancellation():
    days = (CANCELLING["day"] - CANCELLING["cancelled_on"]).dt.days
    by_hours = CANCELLING.assign(start_minute=600, cancel_notice_hours=24 * days + 2)
    found = estimate_after(by_hours.drop(columns="cancelled_on"), DAYS)
    assert found.demand.cancel_hazard == estimate_after(CANCELLING, DAYS).demand.cancel_hazard


def test_no_cancellation_on_record_is_no_hazard():
    assert estimate_after(exported(Diary().requests(28)), 28).demand.cancel_hazard == [0]
