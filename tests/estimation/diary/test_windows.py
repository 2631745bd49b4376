from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from estimation import ComplaintDefaults, Defaults, Window
from tests.estimation.clinics import estimate_after
from tests.estimation.diaries import Diary, Kind, exported, windows_of

DIARY = Diary()
DAYS = 140
RECORDED = exported(DIARY.requests(DAYS))
PLAIN = RECORDED.drop(columns=["wanted_from", "wanted_until"])
DAY = pd.Timedelta(days=1)


def stating(**complaints):
    return Defaults(complaints={k: ComplaintDefaults(**v) for k, v in complaints.items()})


def test_the_records_windows_come_before_the_settings():
    found = estimate_after(RECORDED, DAYS, defaults=stating(review={"within_days": 30}))
    assert found.complaints["injury"].windows == [Window(first=0, last=0, walk_in=True, share=1)]
    for name in ("cough", "check-up", "review"):
        assert windows_of(found, name) == {(DIARY.kinds[name].first, DIARY.kinds[name].last): 1}
    assert "windows" not in found.assumed


def test_the_settings_come_before_the_lead_times():
    defaults = stating(
        review={"not_before_days": 150, "within_days": 200},
        cough={"within_days": 1},
        injury={"within_days": 5},
        unseen={"not_before_days": 3, "within_days": 9},
    )
    found = estimate_after(PLAIN, DAYS, defaults=defaults)
    assert windows_of(found, "review") == {(150, 200): 1}
    assert {last for _, last in windows_of(found, "cough")} == {1}
    assert (windows_of(found, "injury"), list(windows_of(found, "unseen"))) == ({}, [(3, 9)])
    assert any("were booked, for: check-up." in note for note in found.notes)


def test_many_different_windows_are_summarised_without_moving_their_means():
    random = np.random.default_rng(0)
    first = random.geometric(0.1, len(PLAIN)) - 1
    last = first + random.integers(0, 30, len(PLAIN))
    visits = PLAIN.assign(complaint="any", channel="advance")
    visits["wanted_from"] = visits["requested_on"] + first * DAY
    visits["wanted_until"] = visits["requested_on"] + last * DAY
    found = windows_of(estimate_after(visits, DAYS), "any")
    assert 8 < len(found) <= 16
    means = np.array(list(found.values())) @ np.array(list(found))
    assert means == pytest.approx([first.mean(), last.mean()], abs=0.6)
    today = sum(share for (start, _), share in found.items() if start == 0)
    assert today == pytest.approx(0.1, abs=0.015)


def test_windows_that_a_feed_began_to_send_replace_the_guesses():
    early = RECORDED["requested_on"] < RECORDED["requested_on"].max() - 21 * DAY
    visits = pd.concat([PLAIN[early], RECORDED[~early]])
    assert windows_of(estimate_after(visits, DAYS), "check-up") == {(1, 21): 1}


@pytest.mark.parametrize("names", [["cough", "check-up", "review"], ["cough", "review"]])
def test_same_day_demand_and_a_review_in_six_months_look_like_themselves(names):
    found = estimate_after(PLAIN[PLAIN["complaint"].isin(names)], DAYS)
    assert windows_of(found, "review") == {(169, 196): 1}
    assert windows_of(found, "cough")[0, 3] > 0.9
    assert found.complaints["review"].windows_assumed


def test_reviews_stand_out_among_unnamed_complaints_in_an_export_of_the_past():
    visits = exported(PLAIN, 0, DAYS).assign(complaint="any")
    found = windows_of(estimate_after(visits, DAYS), "any")
    assert found[169, 196] == pytest.approx(6 / 40, abs=0.02)


@pytest.mark.parametrize(
    "backlog",
    [lambda age: 60 + 0 * age, lambda age: age, lambda age: 70 * (age > 200)],
    ids=["steady", "growing", "sudden"],
)
@pytest.mark.parametrize("urgent", [Kind(5, 0, 0), Kind(0, 0, 0)], ids=["held slots", "none"])
def test_a_backlog_is_not_taken_for_what_patients_want(backlog, urgent):
    diary = replace(DIARY, kinds={"urgent": urgent, "routine": Kind(12, 1, 7)})
    visits = diary.requests(280, start=0).drop(columns=["wanted_from", "wanted_until"])
    age = (visits["requested_on"] - visits["requested_on"].min()).dt.days
    visits["day"] += backlog(age) // 7 * 7 * visits["complaint"].eq("routine") * DAY
    assert windows_of(estimate_after(visits, 280), "routine") == {(1, 28): 1}


def test_a_desk_that_always_books_the_last_day_guessed_does_not_push_the_next_guess():
    diary = replace(DIARY, kinds={name: DIARY.kinds[name] for name in ("check-up", "review")})
    guesses = []
    for seed in range(4):
        visits = exported(diary.requests(DAYS, seed)).drop(columns=["wanted_from", "wanted_until"])
        for name, windows in (guesses[-1] if guesses else {}).items():
            lead = max(last for _, last in windows) * DAY
            visits.loc[visits["complaint"] == name, "day"] = visits["requested_on"] + lead
        found = estimate_after(visits, DAYS)
        guesses.append({name: windows_of(found, name) for name in diary.kinds})
    assert guesses == guesses[:1] * 4


def test_same_day_demand_outlasts_a_desk_that_stops_keeping_room():
    visits = Diary({"cough": Kind(10, 0, 0)}).requests(DAYS, start=0)
    visits = visits.drop(columns=["wanted_from", "wanted_until"])
    visits.loc[visits.index > 200, "day"] += DAY
    assert windows_of(estimate_after(visits, DAYS), "cough") == {(0, 1): 1}


@pytest.mark.parametrize(
    "wrong", [{"minutes": 0}, {"not_before_days": -1}, {"within_days": 2, "not_before_days": 3}]
)
def test_a_wrong_default_is_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        ComplaintDefaults(**wrong)
