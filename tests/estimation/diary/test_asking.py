from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from estimation import WEEKDAYS, CalendarEstimate
from estimation.results import USUAL_RUSH_SHARE
from tests.estimation.clinics import day_of, estimate_after, weekdays_before
from tests.estimation.diaries import Diary, dates, exported, weekly_asked

DIARY = Diary()
DAYS = 70
REQUESTS = DIARY.requests(DAYS)


@pytest.mark.parametrize(
    ("start", "before"),
    [(-196, 10_000), (-196, DAYS), (-196, DAYS + 10), (0, 10_000)],
    ids=["whole diary", "past only", "ten days ahead", "new clinic"],
)
def test_every_kind_of_export_gives_the_true_level(start, before):
    tables = [exported(DIARY.requests(DAYS, seed, start), 0, before) for seed in range(4)]
    found = [estimate_after(table, DAYS) for table in tables]
    assert np.mean([weekly_asked(each) for each in found]) == pytest.approx(200, rel=0.03)
    for name in ("check-up", "review"):
        weekly = np.mean([sum(each.complaints[name].asked.values()) for each in found])
        assert weekly == pytest.approx(DIARY.weekly(name), rel=0.08)


def test_one_stray_booking_does_not_make_an_export_of_the_past_whole():
    past = exported(REQUESTS, 0, DAYS)
    found = estimate_after(pd.concat([past, REQUESTS.tail(1)]), DAYS)
    assert weekly_asked(found) == pytest.approx(weekly_asked(estimate_after(past, DAYS)), rel=0.002)


def test_requests_count_on_the_weekday_of_asking_even_when_the_clinic_is_closed():
    diary = replace(DIARY, weekday_factors=(1.5, 1, 1, 1, 0.6, 0.2, 0))
    found = estimate_after(exported(diary.requests(280)), 280).complaints["check-up"]
    true = dict(zip(WEEKDAYS, 18 * np.array(diary.weekday_factors), strict=True))
    assert found.asked == pytest.approx(true, rel=0.15)


def test_standing_bookings_leave_the_other_estimates_alone():
    past, whole = (estimate_after(exported(REQUESTS, 0, end), DAYS) for end in (DAYS, 10_000))
    assert (whole.daily_demand, whole.no_shows) == (past.daily_demand, past.no_shows)
    assert whole.window == past.window


def test_what_was_asked_or_cancelled_after_the_last_day_is_unknown():
    diary = replace(DIARY, hazard=lambda to_go: np.full(len(to_go), 0.01))
    later = exported(diary.requests(DAYS + 30))
    then = later[later["requested_on"] < dates(DAYS)].copy()
    then.loc[then["day"] >= dates(DAYS), "outcome"] = "unknown"
    then.loc[then["cancelled_on"] < dates(DAYS), "outcome"] = "cancelled"
    then["cancelled_on"] = then["cancelled_on"].where(then["outcome"] == "cancelled")
    assert estimate_after(later, DAYS) == estimate_after(then, DAYS)


def test_a_request_declined_on_its_way_to_a_later_day_counts_once():
    booked = exported(REQUESTS).drop(columns=["wanted_from", "wanted_until"])
    moved = booked[booked["complaint"].eq("check-up") & booked["requested_on"].ge(dates(0))]
    moved = moved[moved["day"] - moved["requested_on"] > pd.Timedelta(days=2)]
    tries = [
        moved.assign(day=moved["requested_on"] + pd.Timedelta(days=days), outcome="declined")
        for days in (1, 2)
    ]
    found, plain = estimate_after(pd.concat([booked, *tries]), DAYS), estimate_after(booked, DAYS)
    assert found.complaints["check-up"].asked == plain.complaints["check-up"].asked
    assert (found.daily_demand, found.demand.declined_share) == (plain.daily_demand, 0)

    others = tries[0].assign(request_minute=moved["request_minute"] + 0.01)
    with_window = tries[0].assign(wanted_until=tries[0]["day"])
    for declined in (others, with_window):
        found = estimate_after(pd.concat([booked, declined]), DAYS)
        assert weekly_asked(found) - weekly_asked(plain) == pytest.approx(len(moved) / 10, rel=0.1)


@pytest.mark.parametrize("declared", [False, True])
def test_weeks_missing_from_the_export_do_not_thin_the_requests_before_them(declared):
    whole = exported(DIARY.requests(140))
    gap = [day_of(offset) for offset in range(70, 98)]
    holed = whole[~whole["day"].dt.date.isin(gap)]
    found = estimate_after(holed, 140, ignored_days=gap * declared)
    assert weekly_asked(found) == pytest.approx(weekly_asked(estimate_after(whole, 140)), rel=0.025)


@pytest.mark.parametrize("share", [0.0, 0.8])
def test_the_rush_after_a_holiday_is_found_and_kept_out_of_the_level(share):
    holidays = tuple(range(14, 280, 21))
    diary = replace(DIARY, holidays=holidays, rush_share=share)
    open_days = set(weekdays_before(280)) - set(map(day_of, holidays))
    found = estimate_after(exported(diary.requests(280)), 280, open_days=open_days)
    assert found.demand.rush_share == pytest.approx(share, abs=0.1)
    assert not found.demand.rush_assumed
    assert weekly_asked(found) == pytest.approx(200, rel=0.03)


def test_an_export_with_only_start_and_status_gets_stated_defaults():
    bare = exported(REQUESTS)[["day", "outcome"]].assign(complaint=None, channel="advance")
    bare.loc[bare.index[::10], "outcome"] = "cancelled"
    found = estimate_after(bare, DAYS)
    each = found.complaints["unspecified"]
    weekly = sum(day["advance"] for day in found.daily_demand.values())
    assert list(each.asked.values()) == pytest.approx([weekly / 5] * 5 + [0, 0], rel=0.01)
    assert [(window.first, window.last, window.share) for window in each.windows] == [(1, 14, 1)]
    assert np.mean(each.no_show_by_days[1:8]) == pytest.approx(each.no_show, rel=0.01)
    kept = np.cumprod(1 - np.array(found.demand.cancel_hazard))
    assert 1 - kept[:7].mean() == pytest.approx(0.1, abs=0.015)
    assert found.demand.cancel_hazard[-1] == 0
    assert (found.demand.rush_share, found.demand.rush_assumed) == (USUAL_RUSH_SHARE, True)
    assert {"days_ahead", "windows", "no_show_by_days", "cancel_dates"} <= set(found.assumed)
    assert len(found.notes) >= len(found.assumed)


def test_an_estimate_stored_without_the_diarys_fields_still_loads():
    stored = estimate_after(exported(REQUESTS), DAYS).model_dump(
        exclude={
            "demand": {"cancel_hazard", "rush_share", "rush_assumed"},
            "complaints": {"__all__": {"asked", "windows", "windows_assumed", "no_show_by_days"}},
        }
    )
    assert CalendarEstimate.model_validate(stored).complaints["cough"].windows == []
