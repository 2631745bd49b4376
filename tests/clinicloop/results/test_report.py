"""Simulated desks, through the warehouse and a real night to the command."""

import json
import shutil
from datetime import date, timedelta

import pytest

from clinicloop.clinic import Clinic
from clinicloop.pipeline.night import run_night
from clinicloop.results import wording
from clinicloop.results.checking import check_bookings
from clinicloop.results.report import find_results
from clinicloop.visits.refresh import refresh_visits
from clinicloop.warehouse.policies.day_results import recent_day_results
from clinicloop.warehouse.policies.following import select_checked_days
from tests.clinicloop.results.pilots import DESKS, LAST, LIVE, live_pilots, set_went_live
from tests.conftest import run_clinicloop

pytestmark = pytest.mark.slow


@pytest.fixture
def pilot_home(built_once, tmp_path):
    return lambda desk: shutil.copytree(built_once("pilots", live_pilots) / desk, tmp_path / desk)


@pytest.mark.parametrize("desk", [each for each in DESKS if each != "live"])
def test_the_share_that_followed_is_found_for_each_way(pilot_home, desk):
    with Clinic.open(pilot_home(desk)) as clinic:
        found = find_results(clinic)
    least, most, way = DESKS[desk]
    assert least <= found.followed_share <= most
    assert found.following["main"].way == way
    if desk == "unchanged":
        assert found.following["main"].agreed_share > 0.1
        assert wording.headline(found, clinic.settings)[0] == "The advice has hardly been followed."


def test_the_command_gives_each_measure_with_its_interval(pilot_home):
    home = pilot_home("live")
    found = json.loads(run_clinicloop(home, "results", "--json").stdout)
    assert found["followed_share"] > 0.95
    assert found["measures"].keys() >= {
        "patients_seen", "wait_minutes", "overtime_minutes", "days_to_visit", "no_show_rate"
    }  # fmt: skip
    assert all(m["low"] < m["change"] < m["high"] for m in found["measures"].values())
    said = run_clinicloop(home, "results").stdout
    assert f"{found['measures']['patients_seen']['change']:+.1f}" in said


def test_it_says_what_is_missing(pilot_home):
    home = pilot_home("live")

    def told(went_live):
        set_went_live(home, went_live)
        with Clinic.open(home) as clinic:
            found = find_results(clinic)
        assert all(each["change"] is None for each in found.to_dict()["measures"].values())
        return " ".join(wording.headline(found, clinic.settings))

    assert told(None).startswith("No day of going live is set.")
    assert told(date(2020, 1, 6)).startswith("There is nothing to compare with.")
    assert told(date(2199, 1, 6)).startswith("It is too early to say.")
    assert "more weeks" in told(LAST + timedelta(days=1))


def test_a_night_compares_only_the_days_that_followed(pilot_home):
    shares = {}
    for desk in ("unchanged", "live"):
        with Clinic.open(pilot_home(desk)) as clinic:
            (night,) = run_night(clinic, LIVE + timedelta(days=6))
            assert night.error is None
            with clinic.warehouse.read() as connection:
                shares[desk] = [d.followed_share for d in recent_day_results(connection, "main", 9)]
    assert set(shares["unchanged"]) == {0}
    # The first days were mostly booked before going live.
    assert shares["live"][0] < 0.5
    assert 0 < shares["live"][-1] < 0.9


def test_checks_outlast_the_policies_and_are_not_made_twice(pilot_home):
    with Clinic.open(pilot_home("live")) as clinic:
        with clinic.warehouse.write() as connection:
            checked = select_checked_days(connection, "main")
            # Checking any booking again would now fail.
            connection.exec_driver_sql("UPDATE documents SET content = x'00'")
        refresh_visits(clinic)
        check_bookings(clinic, "main", LAST)
        with clinic.warehouse.read() as connection:
            assert select_checked_days(connection, "main") == checked != []


def test_a_field_that_appears_at_going_live_is_no_change(pilot_home):
    with Clinic.open(pilot_home("unchanged")) as clinic:
        with clinic.warehouse.write() as connection:
            connection.exec_driver_sql(
                f"UPDATE visits SET wanted_from = NULL, revenue = NULL WHERE day < '{LIVE}'"
            )
        found = find_results(clinic)
    assert found.uneven == ("wanted_from", "revenue")
    before, since, _ = found.changes["days_to_visit"]
    assert since == pytest.approx(before, abs=1)
    assert found.changes["revenue"].since == pytest.approx(
        100 * found.changes["patients_seen"].since
    )
