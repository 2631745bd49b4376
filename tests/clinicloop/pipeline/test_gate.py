from datetime import datetime, time

import numpy as np
import pytest

from clinicloop.health.assessment import check_health
from clinicloop.pipeline import steps
from clinicloop.pipeline.estimates import latest_estimate
from clinicloop.policies.catalog import live_version, load_document
from clinicloop.policies.overrides import set_pins
from clinicloop.warehouse.policies.audit import audit_trail, operator
from clinicloop.warehouse.records.store import store_records
from ingest.records import Appointment, Reject
from solver.diary import DiaryPolicy
from solver.diary.prices import WEIGHTS
from tests.clinicloop.conftest import FIRST, THROUGH, days_later, live, night, sqlite_only
from tests.clinicloop.histories import QUICK_CLINIC, store_history
from tests.clinicloop.visits.records import ZONES, heartbeats
from tests.conftest import run_clinicloop

NEXT_FRIDAY = days_later(7)
CARRIED = [(day, 1, THROUGH, "solved") for day in (9, 11, 13)] + [
    (day, 1, THROUGH, "carried") for day in (16, 18, 20)
]


@sqlite_only
@pytest.mark.parametrize(
    ("week", "reason"),
    [
        (None, "has 0 where about"),
        ({"per_day": 70}, "where about"),
        ({"no_show": 1.0}, "100% of the last"),
        ({"stretch": 4}, "typical visit"),
    ],
)
def test_a_week_of_broken_data_is_held_and_every_day_stays_covered(published, week, reason):
    if week:
        store_history(published, days_later(1), NEXT_FRIDAY, **week)
    assert reason in " ".join(night(published, NEXT_FRIDAY).held)
    assert live(published) == CARRIED


@sqlite_only
def test_ordinary_nights_are_never_held(published):
    store_history(published, days_later(1), days_later(21))
    for through in published.settings.open_days("main", days_later(1), days_later(21)):
        figures = night(published, through).figures
        assert (figures["held"], figures["findings"]) == ([], [])


@sqlite_only
def test_one_empty_day_only_warns(published):
    result = night(published, days_later(3))
    assert result.held == []
    assert "Mon 2026-03-09 has 0" in result.figures["findings"][0]


@sqlite_only
def test_a_flood_of_rejects_is_held(published):
    store_history(published, days_later(1), NEXT_FRIDAY)
    store_records(published.warehouse, [Reject("t", "not JSON", b"%d" % n) for n in range(300)])
    assert "could not be read" in night(published, NEXT_FRIDAY).held[0]
    assert run_clinicloop(published.home, "rejects", "dismiss", "1").stdout == "1 dismissed.\n"
    assert run_clinicloop(published.home, "rejects", "dismiss").stdout == "299 dismissed.\n"
    assert night(published, NEXT_FRIDAY).held == []


@sqlite_only
@pytest.mark.parametrize(("down", "is_held"), [({"hall", "room"}, True), ({"hall"}, False)])
def test_a_day_without_readers_is_held_and_one_reader_down_warns(
    published, open_clinic, down, is_held
):
    clinic = open_clinic(QUICK_CLINIC + ZONES)
    store_history(clinic, days_later(1), NEXT_FRIDAY)
    signals = [
        signal
        for day in clinic.settings.open_days("main", days_later(-7), NEXT_FRIDAY)
        for signal in heartbeats("07:50", "12:10", day)
        if day < NEXT_FRIDAY or signal.reader not in down
    ]
    store_records(clinic.warehouse, signals)
    result = night(clinic, NEXT_FRIDAY)
    assert "hall 0%" in " ".join(result.figures["findings"])
    assert bool(result.held) == is_held
    assert (live(clinic) == CARRIED) == is_held


@sqlite_only
def test_a_lasting_change_gets_through(published):
    store_history(published, days_later(1), days_later(28), stretch=2.6)
    held = [bool(night(published, days_later(7 * week)).held) for week in (1, 2, 3, 4)]
    assert (held[0], held[-1]) == (True, False)
    document = load_document(published, live_version(published, "main", days_later(31)))
    cough = document["provenance"]["estimates"]["complaints"]["cough"]
    assert cough["mean_minutes"] == pytest.approx(2.6 * 11, rel=0.15)


@sqlite_only
@pytest.mark.parametrize(
    ("fault", "left_out"), [({"no_show": 0.97}, "outcomes"), ({"stretch": 4}, "lengths")]
)
def test_broken_days_stay_out_once_ordinary_days_follow(published, fault, left_out):
    before = latest_estimate(published, "main").complaint("cough")
    store_history(published, days_later(1), NEXT_FRIDAY, **fault)
    assert night(published, NEXT_FRIDAY).held
    store_history(published, days_later(8), days_later(14))
    result = night(published, days_later(14))
    assert result.held == []
    assert f"the {left_out} of 2026-03-09 to 2026-03-13" in result.figures["notes"][-1]
    after = latest_estimate(published, "main").complaint("cough")
    assert after.no_show == pytest.approx(before.no_show, abs=0.03)
    assert after.mean_minutes == pytest.approx(before.mean_minutes, rel=0.05)


@sqlite_only
def test_ignoring_the_bad_days_lifts_the_hold(published, open_clinic):
    store_history(published, days_later(1), NEXT_FRIDAY, no_show=1.0)
    clinic = open_clinic(f'ignore_days = ["{days_later(1)}..{NEXT_FRIDAY}"]\n{QUICK_CLINIC}')
    result = night(clinic, NEXT_FRIDAY)
    assert result.held == []
    assert result.figures["no_show"] == pytest.approx(0.12, abs=0.04)


def test_a_forced_publish_is_audited_and_survives_a_rerun(published):
    assert night(published, NEXT_FRIDAY).held
    figures = steps.publish_policies(published, "main", NEXT_FRIDAY, force=True, reason="Shut week")
    assert figures == {"days": {"forced": 3}, "held": []}
    with published.warehouse.read() as connection:
        (entry,) = audit_trail(connection, "main", 1)
    assert (entry.actor, entry.action, entry.reason) == (operator(), "forced", "Shut week")
    assert night(published, NEXT_FRIDAY).held == []
    assert live(published) == [(day, 2, NEXT_FRIDAY, "forced") for day in (16, 18, 20)]


@sqlite_only
@pytest.mark.parametrize(
    "limit", ["max_mean_wait_minutes", "max_overtime_minutes", "max_turn_away_share"]
)
def test_a_policy_over_a_limit_is_held_yet_a_first_night_is_covered(open_clinic, limit):
    rules = f"[gate]\n{limit} = 0\n[booking]\npatience_minutes = 10"
    clinic = open_clinic(f"{QUICK_CLINIC}\n{rules}")
    store_history(clinic, FIRST, THROUGH)
    assert f"gate.{limit} = 0" in night(clinic, THROUGH).held[0]
    assert night(clinic, THROUGH).held
    assert live(clinic) == [(day, 1, THROUGH, "provisional") for day in (9, 11, 13)]


def broken_limit_alerts(clinic):
    return [alert.message for alert in check_health(clinic).alerts if alert.name == "broken_limit"]


def live_wait(clinic):
    document = load_document(clinic, live_version(clinic, "main", days_later(3)))
    return document["diary"]["evaluation"]["policy"]["mean_wait_minutes"]


@sqlite_only
def test_a_limit_set_later_holds_a_rerun_and_the_lesser_breach_goes_live(published, open_clinic):
    def with_wait_cost(cost):
        money = f"[money]\nwait_cost_per_minute = {cost}"
        return open_clinic(f"{QUICK_CLINIC}\n[gate]\nmax_mean_wait_minutes = 0.1\n{money}")

    clinic, first_wait = with_wait_cost(1), live_wait(published)
    assert "gate.max_mean_wait_minutes = 0.1" in broken_limit_alerts(clinic)[0]
    (reason,) = night(clinic, THROUGH).held
    assert "gate.max_mean_wait_minutes = 0.1" in reason
    assert live(clinic) == [(day, 1, THROUGH, "solved") for day in (9, 11, 13)]

    lesser = [(day, 2, THROUGH, "provisional") for day in (9, 11, 13)]
    for cost in (6, 6, 1):
        assert night(with_wait_cost(cost), THROUGH).held
        assert live(clinic) == lesser
    assert 0.1 < live_wait(clinic) < first_wait
    assert f"{live_wait(clinic):.3g}" in broken_limit_alerts(clinic)[0]


@sqlite_only
def test_a_pinned_policy_over_a_limit_holds_a_night_that_is_within_it(published, open_clinic):
    set_pins(published, "main", days_later(3), pinned=True)
    limit = f"[gate]\nmax_mean_wait_minutes = {0.9 * live_wait(published)}"
    clinic = open_clinic(f"{QUICK_CLINIC}\n{limit}\n[money]\nwait_cost_per_minute = 6")
    result = night(clinic, THROUGH)
    assert result.figures["days"] == {"pinned": 1, "published": 2}
    assert result.held[0].startswith("The policy that is live on 2026-03-09 breaks a limit")
    set_pins(clinic, "main", None, pinned=False)
    assert broken_limit_alerts(clinic) == []


@sqlite_only
def test_a_clearly_worse_policy_is_held_under_new_rules_too(published, open_clinic, monkeypatch):
    def solve_badly(*_, **__):
        return DiaryPolicy(tuple(np.random.default_rng(0).normal(0, 5, WEIGHTS).tolist()))

    monkeypatch.setattr("clinicloop.planning.solving.solve_diary", solve_badly)
    store_history(published, days_later(1), NEXT_FRIDAY)
    clinic = open_clinic(f"{QUICK_CLINIC}\n[booking]\npatience_minutes = 40")
    held = " ".join(night(clinic, NEXT_FRIDAY).held)
    assert "less than the live policy" in held
    assert "less than the tuned first-available desk" in held
    assert live(published) == CARRIED


@sqlite_only
def test_bookings_in_hours_that_were_closed_since_are_reported(open_clinic):
    monday, wednesday = days_later(3), days_later(5)
    dates = f'"{monday}" = {{ hours = ["08:00-09:00"] }}\n"{wednesday}" = {{ providers = 0 }}'
    clinic = open_clinic(f"{QUICK_CLINIC}[calendars.main.dates]\n{dates}")
    starts = [(monday, 8), (monday, 9), (monday, 20), (wednesday, 8), (wednesday, 10)]
    zone = clinic.settings.zone
    store_records(
        clinic.warehouse,
        [Appointment(f"{d} {h}", datetime.combine(d, time(h), zone), "booked") for d, h in starts],
    )
    message = f"Rebook the 3 booked in hours that are now closed: 1 on {monday}, 2 on {wednesday}."
    assert message in steps.check_data(clinic, "main", THROUGH)["findings"]

    leave = Appointment("leave", datetime.combine(monday, time(8), zone), "blocked")
    store_records(clinic.warehouse, [leave._replace(booked_minutes=30)])
    message = f"Rebook the 4 booked in hours that are now closed: 2 on {monday}, 2 on {wednesday}."
    assert message in steps.check_data(clinic, "main", THROUGH)["findings"]
