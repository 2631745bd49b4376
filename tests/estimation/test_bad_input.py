from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimation import CHANNELS, OTHER, WEEKDAYS, CalendarEstimate, Defaults
from estimation.history import MOST_COMPLAINTS, OUTCOMES
from tests.estimation.clinics import Clinic, day_of, estimate_after

DAYS = 56
VISITS = Clinic().visits(DAYS)
KEPT = VISITS[VISITS["outcome"] == "fulfilled"]


def valid_estimate(visits, note="", days=DAYS, **options):
    """The models refuse NaN and infinity, so reading them back checks every number."""
    found = estimate_after(visits, days, **options)
    assert CalendarEstimate.model_validate_json(found.model_dump_json()) == found
    assert note in " ".join(found.notes)
    assert len(found.complaints) <= MOST_COMPLAINTS + 1
    assert sum(each.share.value for each in found.complaints.values()) == pytest.approx(1, abs=1e-4)
    for each in found.complaints.values():
        assert 0 <= each.no_show_interval[0] <= each.no_show <= each.no_show_interval[1] <= 1
        assert each.mean_minutes_interval[0] <= each.mean_minutes <= each.mean_minutes_interval[1]
        assert 0 < each.mean_minutes <= 480
        assert list(each.asked) == list(WEEKDAYS)
        assert min(each.asked.values()) >= 0
        assert 1 <= len(each.windows) <= 16
        assert all(0 <= window.first <= window.last for window in each.windows)
        assert 0 <= min(each.no_show_by_days) <= max(each.no_show_by_days) <= 1
        shares = [window.share for window in each.windows]
        for chances in (shares, each.minutes, each.q, each.lengths(5, "walk_in", longest=20)):
            assert min(chances) >= 0
            assert sum(chances) == pytest.approx(1)
        if each.mean_minutes > 1:
            mean = np.arange(len(each.minutes)) @ each.minutes
            assert mean == pytest.approx(each.mean_minutes, rel=0.002)
    assert min(found.requests("mon").values()) >= 0
    assert 0 <= min(found.demand.cancel_hazard) <= max(found.demand.cancel_hazard) < 1
    return found


@pytest.mark.parametrize("visits", [pd.DataFrame(), VISITS[:0], Clinic().visits(7, start=DAYS)])
def test_no_data_gives_the_defaults(visits):
    defaults = Defaults(no_show=0.2, mean_minutes=25, daily_demand={"walk_in": 9})
    found = valid_estimate(visits, "every figure is assumed", defaults=defaults)
    assert (found.complaint("any").no_show, found.complaint("any").mean_minutes) == (0.2, 25)
    assert found.daily_demand["mon"]["walk_in"] == 9
    assert {"no_show", "lengths", "demand"} <= set(found.assumed)


def test_one_visit():
    found = valid_estimate(KEPT.tail(1).assign(complaint="cough", minutes=12), "only 1 appointment")
    cough = found.complaints["cough"]
    assert cough.no_show_interval[1] > 0.25
    assert cough.mean_minutes_interval[0] < 10 < 14 < cough.mean_minutes_interval[1]


def test_a_new_complaint_borrows_and_an_unseen_one_is_other():
    visits = pd.concat([VISITS, KEPT.tail(1).assign(complaint="new", minutes=20)])
    found = valid_estimate(visits, "borrowing from the other visit types: new")
    assert VISITS["minutes"].mean() < found.complaints["new"].mean_minutes < 20
    assert found.complaint("never seen") == found.complaints[OTHER]


def test_all_no_shows():
    visits = VISITS.assign(outcome="noshow", minutes=np.nan, diagnosis=None, revenue=np.nan)
    found = valid_estimate(visits, "Every appointment with an outcome is a no-show")
    assert 0.98 < found.complaints["cough"].no_show < 1
    assert found.complaints["cough"].assumed == ["lengths"]


@pytest.mark.parametrize("censored", [False, True])
@pytest.mark.parametrize("others", [0, 3, 500])
def test_a_six_hour_visit_is_left_out(others, censored):
    visits = KEPT[len(KEPT) - others :]
    forgotten = KEPT.tail(1).assign(minutes=360, censored=censored)
    found = valid_estimate(pd.concat([visits, forgotten]), "forgotten badge: 1 visit length")
    (name,) = forgotten["complaint"]
    clean = estimate_after(pd.concat([visits, forgotten.assign(minutes=np.nan)]), DAYS)
    assert found.complaints[name].minutes == clean.complaints[name].minutes


def test_thousands_of_free_text_complaints_and_diagnoses_stay_bounded():
    texts = pd.concat([VISITS] * 4, ignore_index=True)
    texts = texts.assign(complaint=texts.index.map("hurts {}".format))
    texts["diagnosis"] = texts["complaint"]
    found = valid_estimate(pd.concat([VISITS, texts]), "different visit types")
    assert list(found.complaints) == ["cough", "check-up", "rash", "procedure", OTHER]
    assert found.complaints[OTHER].share.value == pytest.approx(0.8, abs=0.01)
    assert len(found.model_dump_json()) < 50_000


def test_hundreds_of_repeated_complaints_keep_the_commonest():
    names = np.random.default_rng(0).zipf(1.2, len(VISITS)).astype(str)
    found = valid_estimate(VISITS.assign(complaint=names), "30 are estimated by name")
    assert next(iter(found.complaints)) == "1"


def test_no_end_ever_seen():
    found = valid_estimate(VISITS.assign(censored=True), "ends were not seen")
    assert 11 < found.complaints["cough"].mean_minutes < 60


@pytest.mark.parametrize("minutes", [1.5, 12.3, 20.0])
def test_every_visit_of_the_same_length(minutes):
    cough = valid_estimate(VISITS.assign(minutes=minutes)).complaints["cough"]
    assert cough.mean_minutes == pytest.approx(minutes)
    assert sum(cough.minutes[int(minutes) :][:2]) > 0.9


def test_a_record_dated_long_ago_or_ahead_changes_nothing():
    strays = KEPT.head(2).assign(day=pd.to_datetime([date(1970, 1, 1), date(2099, 1, 1)]))
    assert valid_estimate(pd.concat([strays, VISITS])) == estimate_after(VISITS, DAYS)


def test_old_data_is_used_and_its_age_told():
    found = valid_estimate(VISITS, "The latest appointment is from 2024-02-23", days=2000)
    assert sum(found.daily_demand["tue"].values()) == pytest.approx(30, rel=0.1)


def test_the_order_of_rows_does_not_matter():
    assert valid_estimate(VISITS.sample(frac=1, random_state=0)) == estimate_after(VISITS, DAYS)


@pytest.mark.parametrize(
    ("visits", "options", "cause"),
    [
        (VISITS.drop(columns="outcome"), {}, "no column 'outcome'"),
        (VISITS.assign(channel="fax"), {}, "channel must be one of .* not 'fax'"),
        (VISITS, {"slot_minutes": 0}, "slot_minutes must be at least 1"),
        (VISITS, {"open_weekdays": ["monday"]}, "not 'monday'"),
    ],
)
def test_a_wrong_table_or_argument_is_named(visits, options, cause):
    with pytest.raises(ValueError, match=cause):
        estimate_after(visits, DAYS, **options)


def any_number(low, high):
    return st.floats(low, high) | st.sampled_from([np.nan, np.inf, 0.0, -1.0, 1e9])


ANY_DATE = st.none() | (st.integers(-30, DAYS + 30) | st.sampled_from([-9000, 9000])).map(
    lambda offset: pd.Timestamp(day_of(offset))
)
ROWS = st.fixed_dictionaries(
    {
        "day": st.integers(0, DAYS + 2).map(lambda offset: pd.Timestamp(day_of(offset))),
        "complaint": st.sampled_from(["a", "b", OTHER, "", None]),
        "channel": st.sampled_from(CHANNELS),
        "outcome": st.sampled_from(OUTCOMES),
        "start_minute": any_number(0, 1440),
        "request_minute": any_number(0, 1440),
        "lead_days": any_number(0, 400),
        "minutes": any_number(0, 500),
        "censored": st.booleans(),
        "diagnosis": st.sampled_from(["x", "y", OTHER, None]),
        "revenue": any_number(-50, 500),
        "booked_minutes": any_number(0, 500),
        "cancel_notice_hours": any_number(0, 500),
        **dict.fromkeys(["requested_on", "wanted_from", "wanted_until", "cancelled_on"], ANY_DATE),
    }
)


@settings(max_examples=60)
@given(rows=st.lists(ROWS, max_size=12), copies=st.sampled_from([1, 30]))
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_any_table_gives_a_valid_estimate(rows, copies):
    found = valid_estimate(pd.DataFrame(rows * copies))
    past = [row["outcome"] for row in rows * copies if row["day"].date() < day_of(DAYS)]
    assert len(past) - past.count("declined") <= found.window.appointments <= len(past)
