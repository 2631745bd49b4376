from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from estimation import CHANNELS, WEEKDAYS
from tests.estimation.clinics import Clinic, day_of, estimate_after, weekdays_before
from tests.estimation.studies import one_weekday_errors

CLINIC = Clinic()
DAYS = 182
VISITS = CLINIC.visits(DAYS)


def weekly(found):
    return sum(sum(day.values()) for day in found.daily_demand.values())


def without(offsets):
    days = [day_of(offset) for offset in offsets]
    return VISITS[~VISITS["day"].dt.date.isin(days)], days


def test_demand_is_found_by_weekday_channel_and_complaint():
    found = estimate_after(CLINIC.visits(728), 728)
    assert found.daily_demand["sat"] == dict.fromkeys(CHANNELS, 0)
    for weekday in WEEKDAYS[:5]:
        for channel in CHANNELS:
            true = CLINIC.demand(weekday, channel)
            parts = [each.daily_demand[weekday][channel] for each in found.complaints.values()]
            assert found.daily_demand[weekday][channel] == pytest.approx(true, rel=0.08)
            assert sum(parts) == pytest.approx(found.daily_demand[weekday][channel], abs=1e-4)
            assert parts[0] == pytest.approx(true * CLINIC.share("cough"), rel=0.12)


def test_a_complaint_keeps_to_its_own_weekday_and_channel():
    own = (VISITS["day"].dt.day_of_week == 1) & (VISITS["channel"] == "advance")
    found = estimate_after(VISITS[own | (VISITS["complaint"] != "check-up")], DAYS)
    requests = found.complaints["check-up"].daily_demand
    seen = (own & (VISITS["complaint"] == "check-up")).sum() / 26
    assert requests["tue"]["advance"] == pytest.approx(seen, rel=0.06)
    assert max(requests["mon"]["advance"], requests["tue"]["walk_in"]) < 0.05


def test_a_complaint_of_one_weekday_is_not_underestimated():
    assert abs(one_weekday_errors(10, weeks=12).mean()) < 0.06


def test_closed_days_are_not_zero_demand():
    visits, closed = without([*range(0, DAYS, 14), *range(DAYS - 7, DAYS)])
    found = estimate_after(visits, DAYS, open_days=set(weekdays_before(DAYS)) - set(closed))
    assert found.daily_demand["mon"]["advance"] == pytest.approx(22.5, rel=0.1)
    assert (found.window.missing_days, found.shifts) == (0, [])


def test_the_trickle_of_an_outage_is_not_low_demand():
    visits, down = without(range(DAYS - 14, DAYS))
    visits = pd.concat([visits, VISITS.drop(visits.index)[::10]])
    found = estimate_after(visits, DAYS, open_days=set(weekdays_before(DAYS)) - set(down))
    assert weekly(found) == pytest.approx(150, rel=0.04)
    assert any("feed was down" in note for note in found.notes)


@pytest.mark.parametrize("first", [70, DAYS - 21])
def test_missing_weeks_that_nobody_declared_are_not_zero_demand(first):
    found = estimate_after(without(range(first, first + 21))[0], DAYS)
    assert weekly(found) == pytest.approx(150, rel=0.04)
    assert (found.window.missing_days, found.shifts) == (15, [])
    assert any("15 open days with no records" in note for note in found.notes)


def test_a_quiet_calendars_empty_days_do_count():
    found = estimate_after(replace(CLINIC, requests=(0.8, 0, 0)).visits(728), 728)
    assert weekly(found) == pytest.approx(4, rel=0.12)


def test_declined_requests_count_as_demand():
    declined = VISITS["complaint"].eq("procedure") | VISITS["channel"].eq("walk_in")
    found = estimate_after(
        VISITS.assign(outcome=VISITS["outcome"].mask(declined, "declined")), DAYS
    )
    accepted = estimate_after(VISITS, DAYS)
    assert found.requests("mon") == accepted.requests("mon")
    assert found.demand.declined_share == pytest.approx(declined.mean(), abs=0.02)


def test_requests_that_will_be_cancelled_need_no_slot():
    found = estimate_after(pd.concat([VISITS, VISITS.assign(outcome="cancelled")]), DAYS)
    assert sum(found.daily_demand["tue"].values()) == pytest.approx(60, rel=0.08)
    assert sum(found.requests("tue").values()) == pytest.approx(30, rel=0.08)


@pytest.mark.parametrize("variation", [0, 0.3])
def test_overdispersion_is_reported(variation):
    found = estimate_after(replace(CLINIC, day_variation=variation).visits(364), 364)
    assert found.demand.overdispersion == pytest.approx(1 + 30 * variation**2, rel=0.2)
    assert any("busy and quiet days" in note for note in found.notes) == bool(variation)


def test_time_of_day_and_days_ahead_are_found():
    early = VISITS["request_minute"].mask(VISITS["channel"] == "call_in", 8 * 60 + 10)
    found = estimate_after(VISITS.assign(request_minute=early), DAYS)
    edges = [8 * 60, 12 * 60, 16 * 60]
    assert found.request_shares("mon", "call_in", edges) == pytest.approx([0, 1, 0, 0])
    walk_ins = found.request_shares("mon", "walk_in", edges)
    assert walk_ins == pytest.approx([0, 0.5, 0.5, 0], abs=0.05)
    assert sum(found.requests_by_time("mon")) == pytest.approx(37.5, rel=0.08)
    assert found.demand.days_ahead == pytest.approx([0, *np.full(14, 1 / 14)], abs=0.02)
    assert found.demand.mean_days_ahead.value == pytest.approx(7.5, abs=0.3)


def test_busy_spells_that_come_and_go_are_neither_shifts_nor_the_level():
    calm = replace(CLINIC, requests=(40, 0, 0))
    spells = [
        (3, 2),
        (2, 1),
        (5, 2),
        (1, 1),
        (2, 2),
        (6, 1),
        (4, 2),
        (3, 1),
        (1, 2),
        (2, 1),
        (3, 2),
    ]
    busyness = np.repeat([factor for _, factor in spells], [weeks for weeks, _ in spells])
    weeks = [
        replace(calm, requests=(40 * factor, 0, 0)).visits(7, start=7 * week)
        for week, factor in enumerate(busyness)
    ]
    found = estimate_after(pd.concat(weeks), 7 * len(weeks))
    assert [shift for shift in found.shifts if shift.kind == "demand"] == []
    assert 290 < weekly(found) < 370
    # The nearest size of spell that is tried, 40% of the level, gives 11.
    assert found.demand.overdispersion == pytest.approx(1 + 20**2 / 62, rel=0.6)


def test_a_steady_level_is_known_nearly_as_well_as_from_the_plain_mean():
    gaps = []
    for seed in range(8):
        visits = replace(CLINIC, day_variation=0.15).visits(DAYS, seed)
        gaps.append(weekly(estimate_after(visits, DAYS)) / (len(visits) / 26) - 1)
    assert np.sqrt(np.mean(np.square(gaps))) < 0.015


def test_a_request_with_a_date_and_no_time_is_not_one_at_midnight():
    dated, untimed = (
        estimate_after(VISITS.assign(request_minute=minute), DAYS) for minute in (0.0, np.nan)
    )
    assert "request_times" in dated.assumed
    assert dated == untimed
