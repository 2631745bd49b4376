"""The search for surcharges, on a clinic that is a formula."""

from unittest.mock import patch

from hypothesis import given
from hypothesis import strategies as st

from clinicloop.planning import goals as search
from clinicloop.settings.policy import SolverSettings
from solver.diary import Diary, DiaryPolicy
from solver.diary.practice import Practice
from solver.diary.surcharges import NO_SURCHARGES

WAIT, DAYS = "mean_wait_minutes", "days_to_visit"
VISIT = {"name": "visit", "revenue": 100, "lengths": [0, 1]}
WEEK = Diary.from_dict(
    {
        "day": {"slots": 4, "classes": [VISIT]},
        "patients": {"visit": {"windows": [{"first": 0, "last": 3}]}},
        "days": [{"requests": {"visit": [3]}}],
    }
)


def figures(surcharges, level=1.0):
    """Each surcharge lowers its own figure and raises the other, and both lose patients."""
    wait, delay = 1 + surcharges.wait / 5, 1 + surcharges.delay / 5
    return {
        WAIT: level * 20 * delay**0.3 / wait**0.6,
        DAYS: 6 * wait**0.3 / delay**0.6,
        "seen": 30 - (surcharges.wait + surcharges.delay) / 20,
        "profit": 0.0,
    }


def pursue(goals, start=NO_SURCHARGES, level=1.0):
    def simulate(week, policy, **_):
        return {"": {"policy": figures(policy.surcharges, level)}}

    with patch.object(search, "diary_figures", simulate):
        finder = search.GoalSearch(
            {"": goals}, Practice.of(WEEK), DiaryPolicy(()), SolverSettings(), search.no_faults
        )
    found = finder.pursue(start)
    return found, {
        goal: each["within_reach"] for goal, each in finder.report(found, "")["goals"].items()
    }


@given(st.floats(0.1, 40), st.floats(0.1, 12))
def test_a_goal_is_met_or_names_one_that_would_be(wait, days):
    goals = {DAYS: days, WAIT: wait}
    found, within_reach = pursue(goals)
    assert figures(found)["seen"] >= 24
    for goal, most in goals.items():
        if within_reach[goal] is None:
            assert figures(found)[goal] < 0.9 * most
        else:
            assert within_reach[goal] > most
            assert figures(found)[goal] < 0.9 * within_reach[goal]
    # The wait is served first, so another goal never puts it out of reach.
    assert (within_reach[WAIT] is None) == (pursue({WAIT: wait})[1][WAIT] is None)
    if within_reach[WAIT]:
        assert pursue({WAIT: within_reach[WAIT]})[1] == {WAIT: None}


def test_goals_that_are_each_within_reach_may_not_be_together():
    assert pursue({DAYS: 2})[1] == {DAYS: None}
    found, within_reach = pursue({DAYS: 2, WAIT: 7})
    assert within_reach[WAIT] is None
    assert figures(found)[DAYS] <= figures(pursue({WAIT: 7})[0])[DAYS]
    assert within_reach[DAYS] > 2


@given(st.floats(8, 20), st.floats(0.96, 1.04))
def test_a_small_drift_moves_no_surcharge_and_a_large_one_does(most, drift):
    start, _ = pursue({WAIT: most})
    assert 0.8 * most < figures(start)[WAIT] + 0.75 <= 0.86 * most
    assert pursue({WAIT: most}, start, drift)[0] == start
    assert (
        pursue({WAIT: most}, start, 0.7)[0].wait
        < start.wait
        < pursue({WAIT: most}, start, 1.2)[0].wait
    )
