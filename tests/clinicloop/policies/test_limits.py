import pytest

from clinicloop.policies.limits import breaches
from clinicloop.settings.policy import GateSettings

COUGH = {
    "requests": 5,
    "days_to_visit_median": 2,
    "days_to_visit_p90": 6,
    "third_next_available": 3.0,
    "declined_share": 0.04,
    "within_target": 0.8,
}
DAY = {"seen": 18, "turned_away": 2, "mean_wait_minutes": 8, "overtime_minutes": 12}


def evaluation(**by_complaint):
    return {"simulated_days": 100, "policy": DAY | {"by_complaint": by_complaint}}


@pytest.mark.parametrize(
    ("key", "met", "broken", "excess", "remedy"),
    [
        ("max_mean_wait_minutes", 8, 4, 1, "money.wait_cost_per_minute"),
        ("max_overtime_minutes", 12, 0, 12, "money.overtime_cost_per_minute"),
        ("max_turn_away_share", 0.1, 0.08, 0.25, "money.turn_away_cost"),
        ("max_median_days_to_visit", 2, 1, 1, "complaints.cough.delay_cost_per_day"),
        ("max_p90_days_to_visit", 6, 5, 0.2, "complaints.cough.delay_cost_per_day"),
        ("max_third_next_available_days", 3, 2, 0.5, "complaints.cough.delay_cost_per_day"),
        ("max_declined_share", 0.04, 0.01, 3, "complaints.cough.decline_cost"),
        ("min_within_target_share", 0.8, 1, 0.2, "complaints.cough.delay_cost_per_day"),
    ],
)
def test_each_limit_is_met_at_its_value_and_broken_past_it(key, met, broken, excess, remedy):
    figures = evaluation(cough=COUGH)
    assert list(breaches(figures, GateSettings(**{key: met}))) == []
    (breach,) = breaches(figures, GateSettings(**{key: broken}))
    assert f"gate.{key} = {broken}; raise {remedy}" in str(breach.fault)
    assert breach.excess == pytest.approx(excess)


def test_a_rare_complaint_and_a_day_alone_break_no_limit_on_access():
    limits = GateSettings(max_median_days_to_visit=1, max_mean_wait_minutes=9)
    rare, unbooked = COUGH | {"requests": 0.4}, COUGH | {"days_to_visit_median": None}
    assert list(breaches(evaluation(rare=rare, unbooked=unbooked), limits)) == []
    assert list(breaches({"simulated_days": 100, "policy": DAY}, limits)) == []
