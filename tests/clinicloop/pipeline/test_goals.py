"""Nights with goals, on a small clinic whose own prices give it long waits."""

import pytest

from clinicloop.common.errors import ClinicError
from clinicloop.comparing.trade import wait_trade
from clinicloop.pipeline.gate.policy_checks import objections_to
from clinicloop.pipeline.groups import latest_group
from clinicloop.planning import figures
from clinicloop.planning import goals as search
from clinicloop.policies.catalog import horizon_versions, live_week, load_document
from clinicloop.policies.goals import live_goals
from clinicloop.settings.file import parse_settings
from tests.clinicloop.conftest import THROUGH, days_later, night, sqlite_only
from tests.clinicloop.histories import QUICK_CLINIC, store_history
from tests.conftest import run_clinicloop

WAIT = "mean_wait_minutes"


def expected(clinic):
    return live_week(clinic, "main")["evaluation"]["policy"]


def night_with(open_clinic, more="", through=THROUGH, **goals):
    lines = "".join(f"{goal} = {most}\n" for goal, most in goals.items())
    clinic = open_clinic(f"{QUICK_CLINIC}{more}\n[goals]\n{lines}")
    assert night(clinic, through).held == []
    return clinic, live_goals(clinic, "main")


@sqlite_only
@pytest.mark.parametrize("goal", search.SURCHARGE_OF)
def test_a_goal_is_met_and_not_overshot(published, open_clinic, goal):
    free = expected(published)
    most = round(0.85 * free[goal], 2)
    clinic, (result,) = night_with(open_clinic, **{goal: most})
    assert result.met
    assert result.surcharge > 0
    assert 0.5 * most < result.expected < 0.9 * most
    assert expected(clinic)["seen"] >= search.LEAST_SEEN_SHARE * free["seen"]


@sqlite_only
def test_a_goal_steers_the_advice_but_not_the_accounts_or_the_gate(published, open_clinic):
    before = load_document(published, horizon_versions(published, "main")[0])
    clinic, (result,) = night_with(open_clinic, mean_wait_minutes=3.5)
    after = load_document(clinic, horizon_versions(clinic, "main")[0])
    costs = [each["diary"]["policy"]["problem"]["wait_cost"] for each in (before, after)]
    assert costs[1] == pytest.approx(
        costs[0] + after["layout"]["slot_minutes"] / 3 * result.surcharge
    )
    assert after["provenance"] == before["provenance"]

    free, steered = (each["diary"]["evaluation"] for each in (before, after))
    assert steered["baselines"]["myopic"]["profit"] == free["baselines"]["myopic"]["profit"]
    loss = free["policy"]["profit"] - steered["policy"]["profit"]
    assert loss == pytest.approx(steered["given_up"]["profit"], rel=0.35)
    assert steered["policy"]["turned_away"] <= free["policy"]["turned_away"]
    myopic = steered["baselines"]["myopic"]
    at_own_prices = {"myopic": (myopic["policy_lead"], myopic["policy_lead_error"])}
    assert objections_to(steered, at_own_prices, clinic.settings.gate)


@sqlite_only
def test_prices_hold_still_and_go_when_the_goal_does(published, open_clinic, monkeypatch):
    # At the default effort's sample. The luck of the tests' small one is wider than a goal's band.
    monkeypatch.setattr(figures, "requests_simulated", lambda solver: 24_000)
    clinic, (first,) = night_with(open_clinic, mean_wait_minutes=5)
    trials, simulate = [], search.diary_figures

    def counted(*arguments, **options):
        trials.append(arguments)
        return simulate(*arguments, **options)

    monkeypatch.setattr(search, "diary_figures", counted)
    # The clinic is closed at the weekend, so these nights bring nothing new.
    for days in (1, 2):
        _, (later,) = night_with(open_clinic, through=days_later(days), mean_wait_minutes=5)
        assert later.met
        assert later.surcharge == first.surcharge
    assert len(trials) <= 2 * 3

    store_history(clinic, days_later(3), days_later(3))
    clinic, (eased,) = night_with(open_clinic, through=days_later(3), mean_wait_minutes=40)
    assert (eased.met, eased.surcharge) == (True, 0)
    clinic, _ = night_with(open_clinic, through=days_later(3))
    assert "surcharges" not in live_week(clinic, "main")["evaluation"]


@sqlite_only
def test_a_goal_out_of_reach_gets_the_nearest_plan_and_names_its_goal(published, open_clinic, home):
    free = expected(published)
    clinic, (result,) = night_with(open_clinic, mean_wait_minutes=0.01)
    assert not result.met
    assert result.expected < result.within_reach
    assert expected(clinic)["seen"] >= 0.95 * search.LEAST_SEEN_SHARE * free["seen"]
    told = run_clinicloop(home, "nightly", "--through", THROUGH)
    assert told.returncode == 0
    assert f"Raise goals.{WAIT} to about {result.within_reach:g}" in told.stderr

    assert result.within_reach < 0.6 * free[WAIT]
    _, (second,) = night_with(open_clinic, mean_wait_minutes=result.within_reach)
    assert second.met
    _, (next_night,) = night_with(open_clinic, through=days_later(1), mean_wait_minutes=0.01)
    assert next_night.expected < result.within_reach


@sqlite_only
@pytest.mark.parametrize("gate", ["", "[gate]\nmax_declined_share = 0.3"])
def test_the_night_meets_the_shortest_wait_on_the_chart(published, open_clinic, gate):
    settings, live = open_clinic(f"{QUICK_CLINIC}{gate}").settings, live_week(published, "main")
    point = wait_trade(settings, latest_group(published, "main"), live, lambda *_: None).others[0]
    _, (result,) = night_with(open_clinic, gate, mean_wait_minutes=point.goal)
    assert result.met
    assert result.expected == pytest.approx(point.wait, rel=0.25, abs=0.3)


@sqlite_only
def test_a_goal_is_not_pursued_past_a_limit_of_the_gate(published, open_clinic):
    most = max(each["declined_share"] for each in expected(published)["by_complaint"].values())
    limit = f"[gate]\nmax_declined_share = {most + 0.02}"
    _, (result,) = night_with(open_clinic, limit, mean_wait_minutes=3.5)
    assert not result.met
    assert result.within_reach > 3.5


def test_a_calendars_goal_replaces_the_clinics():
    text = "[goals]\nmean_wait_minutes = 10\ndays_to_visit = 3\n[calendars.main.goals]\n"
    settings = parse_settings(f"{QUICK_CLINIC}{text}mean_wait_minutes = 4")
    assert settings.goals_of("main") == {WAIT: 4, "days_to_visit": 3}
    with pytest.raises(ClinicError, match="did you mean mean_wait_minutes"):
        parse_settings(f"{QUICK_CLINIC}{text}mean_wait = 4")
    with pytest.raises(ClinicError, match="mean_wait_minutes should be greater than 0"):
        parse_settings(f"{QUICK_CLINIC}{text}mean_wait_minutes = 0")
