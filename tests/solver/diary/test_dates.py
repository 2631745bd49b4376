import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from solver import Problem
from solver.diary import Diary, DiaryPolicy, evaluate_diary, solve_diary
from solver.diary.access import access_of, third_next_available
from solver.diary.date_file import decode_date, encode_date
from solver.diary.dates import DatePolicy
from solver.diary.learning import starting_weights
from solver.diary.simulation import Simulator
from tests.solver.diary.diaries import week

DIARY = Diary.from_dict(week())
POLICY = DiaryPolicy(tuple(starting_weights(Simulator(DIARY))[0]))
MONDAY = POLICY.dates(DIARY)[0]


def gains(policy, *arguments, **options):
    weighed = policy.weigh(*arguments, **options)
    return dict(zip(weighed.slots.tolist(), weighed.gains.tolist(), strict=True))


@settings(max_examples=25)
@given(slots=st.lists(st.sampled_from([1, 2, 6, 7, 8, 11, 17, 18]), max_size=7, unique=True))
def test_without_a_price_the_gain_is_the_exact_change_in_the_days_profit(slots):
    """A week ahead, a physical is missed one time in five and cancelled at 1% a day."""
    comes, spec = 0.8 * 0.99**7, DIARY.any_problem.to_dict()
    physical = spec["classes"][2]
    physical["lengths"] = [1 - comes, *(comes * share for share in physical["lengths"][1:])]
    day, booked = Problem.from_dict(spec), [(slot, "physical") for slot in slots]
    myopic = DatePolicy(MONDAY.model, MONDAY.claims, MONDAY.weights, tick_worth=0)
    found = gains(myopic, "physical", [(*each, 7) for each in booked], lead=7, delay=4)
    for slot in set(found) - set(slots):
        change = day.expected_profit([*booked, (slot, "physical")]) - day.expected_profit(booked)
        assert found[slot] == pytest.approx(change - 4 * 2, abs=0.05)


def test_a_new_booking_waits_behind_those_in_its_slot_whatever_its_class():
    weighed = MONDAY.weigh("acute", [(1, "physical", 3)], lead=1)
    assert weighed.waits[0] == pytest.approx(0.8 * 0.99 * 5.5, abs=0.01)


def test_a_long_visit_is_kept_away_from_the_break():
    found = gains(MONDAY, "physical", [], lead=3)
    assert found[8] < found[4] - 30
    assert not {9, 10} & found.keys()


def test_on_the_day_only_slots_with_enough_notice_are_weighed():
    assert min(gains(MONDAY, "acute", [], lead=0, now=4)) == 6
    assert gains(MONDAY, "acute", [], lead=0, now=17) == {}


def test_the_day_after_a_closure_is_in_more_demand():
    days = week()["days"] * 2
    days[7] = {"hours": None}
    dates = POLICY.dates(Diary.from_dict(week() | {"days": days}))
    assert dates[7] is None
    assert dates[8].claims.by_lead[-1, 0] > 1.1 * dates[1].claims.by_lead[-1, 0]


def test_days_may_differ_in_hours_and_providers():
    days = week()["days"]
    days[0] = days[0] | {"hours": {"providers": 2, "booking_limit": 4}}
    days[4] = {"hours": {"slots": 8, "closed_slots": []}}
    found = evaluate_diary(Diary.from_dict(week() | {"days": days}), {"p": POLICY}, requests=3000)
    busy_ticks = 3 * (2 * 16 + 3 * 16 + 8) / 5 - found["p"].idle + found["p"].overtime
    lengths = dict(zip(("acute", "cheap", "physical"), (2.6, 1.5, 5.5), strict=True))
    worked = sum(found["p"].by_group[name].seen * ticks for name, ticks in lengths.items())
    assert busy_ticks == pytest.approx(worked, rel=0.03)


def test_the_same_seed_gives_the_same_policy():
    assert solve_diary(DIARY, 3, effort=0.03) == solve_diary(DIARY, 3, effort=0.03)


def test_a_diary_with_no_requests_is_solved():
    empty = Diary.from_dict(week(busy=0))
    policy = solve_diary(empty, effort=0.02)
    assert max(gains(policy.dates(empty)[0], "acute", [], lead=1).values()) > 0
    assert evaluate_diary(empty, {"policy": policy})["policy"].days_to_visit is None


def test_a_stored_date_answers_as_before():
    loaded = decode_date(json.loads(json.dumps(encode_date(MONDAY), sort_keys=True)))
    booked = [(1, "physical", 5), (4, "cheap", 2)]
    assert gains(loaded, "acute", booked, lead=1) == gains(MONDAY, "acute", booked, lead=1)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"features": "diary-9"}, "features: .* upgrade"),
        ({"weights": [1.0]}, "weights"),
        ({"claims_by_now": [[1, 1]]}, "claims_by_now"),
        ({"tick_worth": 1.0}, "checksum"),
        ({"patients": {}}, "patients"),
    ],
)
def test_damage_to_a_stored_date_is_named(change, named):
    with pytest.raises(ValueError, match=f"^{named}"):
        decode_date(encode_date(MONDAY) | change)


@pytest.mark.parametrize(
    ("spec", "named"),
    [
        (week(no_show=[2]), r"patients.acute.no_show\[0\]"),
        (week() | {"days": [{"hours": None}]}, "days: none is open"),
        (week() | {"days": [{"hours": {"wait_cost": 1}}]}, r"days\[0\].hours.wait_cost"),
        (week() | {"days": [{"hours": {"slots": 0}}]}, r".*days\[0\].hours: slots"),
        (week() | {"days": [{"requests": {"x": [1]}}]}, r"days\[0\].requests: unknown class"),
        (week() | {"days": [{"requests": {"acute": [1] * 20}}]}, r"days\[0\].requests: a list"),
    ],
)
def test_a_wrong_diary_names_the_field(spec, named):
    with pytest.raises(ValueError, match=f"^{named}"):
        Diary.from_dict(spec)


def test_access_counts_a_decline_as_outside_the_target():
    found = access_of(np.array([0, 0, 1, 3, 9]), np.array([0, 0, 2, 2, 2]), declined=1)
    assert (found.days_to_visit_median, found.days_to_visit_p90) == (1, 9)
    assert (found.within_target, found.declined_share) == (3 / 6, 1 / 6)


@pytest.mark.parametrize(("span", "days"), [(1, 0), (2, 2), (3, None)])
def test_the_third_next_available_counts_openings_that_do_not_overlap(span, days):
    free = [np.array([1, 1, 1, 0]), np.zeros(0, dtype=int), np.array([2, 2, -1, 1])]
    assert third_next_available(free, span) == days


@pytest.mark.parametrize("lead", [30, 180])
def test_a_cheap_visit_asked_for_long_ahead_gets_an_empty_day(lead):
    spec = week(busy=1.2)
    spec["day"]["classes"][1] |= {"revenue": 15, "decline_cost": 0}
    diary = Diary.from_dict(spec)
    monday = DiaryPolicy(tuple(starting_weights(Simulator(diary))[0])).dates(diary)[0]
    assert max(gains(monday, "cheap", [], lead=lead).values()) > 0
