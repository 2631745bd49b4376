"""Access and a day's result from records, against values worked out by hand."""

import json
import subprocess
import sys
from datetime import date, datetime, time, timedelta

import pytest
from fastapi.testclient import TestClient

from clinicloop.api.app import create_app
from clinicloop.booking.day import DayPolicy
from clinicloop.booking.layout import DayLayout
from clinicloop.booking.plan import Plan
from clinicloop.booking.template import template_csv
from clinicloop.clinic import Clinic
from clinicloop.pipeline import steps
from clinicloop.pipeline.access import as_requests
from clinicloop.pipeline.estimates import latest_estimate
from clinicloop.pipeline.results import day_result
from clinicloop.policies.catalog import horizon_versions, load_document
from clinicloop.visits.queries import load_visits
from clinicloop.warehouse.policies.nights import latest_access
from clinicloop.warehouse.records.store import store_records
from ingest.records import Appointment
from tests.clinicloop.conftest import THROUGH, days_later, sqlite_only
from tests.clinicloop.histories import QUICK_CLINIC

MONDAY = days_later(-4)


def record(clinic, day, clock, status, complaint, asked=None, wanted=None, took=None, **fields):
    """`asked` and `wanted` are days before the visit, and `took` its wait and length."""
    start = datetime.combine(day, time.fromisoformat(clock), clinic.settings.zone)
    if asked is not None:
        fields["requested_at"] = start - timedelta(days=asked, minutes=5)
    if wanted is not None:
        fields["wanted_from"] = day - timedelta(days=wanted)
    if took:
        fields["consult_start"] = start + timedelta(minutes=took[0])
        fields["consult_end"] = start + timedelta(minutes=sum(took))
    return Appointment(f"{day}{clock}{complaint}", start, status, complaint=complaint, **fields)


def measured(clinic, rows):
    store_records(clinic.warehouse, rows)
    steps.update_visits(clinic, THROUGH)
    steps.fit_estimates(clinic, "main", THROUGH)
    with clinic.warehouse.read() as connection:
        return latest_access(connection, "main")


@sqlite_only
def test_within_days_alone_counts_from_the_day_of_asking(open_clinic):
    clinic = open_clinic(f"{QUICK_CLINIC}\n[complaints.review]\nwithin_days = 12")
    access = measured(clinic, [record(clinic, MONDAY, "09:00", "fulfilled", "review", 10)])
    assert access.by_complaint["review"].days_to_visit_median == 10


def test_access_is_measured_and_shown(open_clinic, database_url):
    rules = "[complaints.cough]\ntarget_days = 2\n[complaints.review]\nnot_before_days = 7"
    clinic = open_clinic(f"{QUICK_CLINIC}\n{rules}\nminutes = 45")
    rows = [
        (MONDAY, "08:00", "fulfilled", "cough", 9, 0),
        (MONDAY, "08:15", "noshow", "cough", 9, 2),
        (MONDAY, "08:30", "fulfilled", "cough", 3, 30),  # wanted before it was asked for
        (MONDAY, "08:45", "fulfilled", "cough", 9, 8),
        (days_later(3), "08:00", "declined", "cough", 9, 5),  # counts on the day first wanted
        (days_later(-28), "08:00", "declined", "cough", 0, 0),
        (MONDAY, "09:00", "fulfilled", "review", 10),
        (days_later(5), "08:00", "cancelled", "cough", 9),
        (days_later(5), "08:15", "booked", "cough", 1),  # asked for after the night
    ]
    records = [record(clinic, *row) for row in rows]
    for clock, minutes in (("08:00", 120), ("10:30", 60)):  # Monday keeps two slots
        records.append(
            record(clinic, days_later(3), clock, "booked", "review", 20, booked_minutes=minutes)
        )
    access = measured(clinic, records)
    assert (access.first, access.last) == (days_later(-27), THROUGH)
    assert access.by_complaint == {
        "cough": (5, 1, 4, 0, 2, 8, 0.4, 0.2, 4, None),
        "review": (1, 0, 1, 1, 3, 3, 0, 0, 4, None),
    }

    metrics = TestClient(create_app(clinic), base_url="http://127.0.0.1").get("/metrics").text
    assert 'clinicloop_access_days_to_visit_p90{calendar="main",complaint="cough"} 8.0' in metrics
    assert 'clinicloop_access_declined_share{calendar="main",complaint="cough"} 0.2' in metrics


@sqlite_only
def test_records_of_id_start_and_status_give_no_made_up_days(open_clinic):
    clinic = open_clinic(QUICK_CLINIC)
    rows = [record(clinic, MONDAY, clock, "fulfilled", None) for clock in ("08:00", "09:00")]
    assert measured(clinic, rows).overall == (2, 0, 0, 0, None, None, None, 0, None, None)


def test_status_shows_access_without_loading_the_solver(published_home):
    probe = (
        "import sys\nfrom clinicloop.cli.main import app\n"
        "for flags in ([], ['--json']):\n"
        "    app(['--home', sys.argv[1], 'status', *flags], standalone_mode=False)\n"
        "assert not {'numba', 'pandas'} & set(sys.modules)"
    )
    printed = subprocess.check_output([sys.executable, "-c", probe, published_home], text=True)
    text, brace, rest = printed.partition("{")
    cough = json.loads(brace + rest)["calendars"]["main"]["access"]["by_complaint"]["cough"]
    row = next(line.split() for line in text.splitlines() if line.strip().startswith("cough"))
    assert row[1:3] == [str(cough["requests"]), f"{cough['days_to_visit_median']}*"]
    assert "That day is assumed" in text


@pytest.fixture
def monday(published_home):
    with Clinic.open(published_home) as clinic:
        live = next(each for each in horizon_versions(clinic, "main") if each.day.weekday() == 0)
        return load_document(clinic, live) | {"date": str(MONDAY)}, latest_estimate(clinic, "main")


@sqlite_only
def test_a_day_is_valued_in_full_at_its_policys_costs(open_clinic, monday):
    document, estimate = monday
    document["provenance"]["settings"]["complaints"] = {
        "injury": {"delay_cost_per_day": 7, "target_days": 1}
    }
    for each in document["policy"]["problem"]["classes"]:
        each["decline_cost"] = 80 if each["name"].endswith("injury") else 50
    clinic = open_clinic(f"{QUICK_CLINIC}\n[money]\nturn_away_cost = 1\nrevenue_per_visit = 1")
    rows = [
        record(clinic, MONDAY, "09:45", "fulfilled", "injury", 9, 3, (5, 22), revenue=70),
        record(clinic, MONDAY, "11:45", "fulfilled", "cough", 9, 4, (6, 12)),
        record(clinic, MONDAY, "08:00", "left", "cough", 0),
        record(clinic, MONDAY, "08:15", "declined", "injury", 0),
        record(clinic, MONDAY, "08:30", "declined", "gout", 0),
    ]
    store_records(clinic.warehouse, rows)
    steps.update_visits(clinic, MONDAY)
    requests = as_requests(clinic.settings, load_visits(clinic, "main", MONDAY), estimate)

    result = day_result(Plan.model_validate(document), requests)
    before_diaries = 70 + 100 - (5 + 6) - 3 * 8 - 100 - (80 + 50)
    in_the_break, delays = 12 * 8, (3 - 1) * 7 + 4 * 2
    assert result.realised == pytest.approx(before_diaries - in_the_break - delays)
    injury = document["diary"]["evaluation"]["policy"]["by_complaint"]["injury"]
    expected = (2, 1, injury["declined_share"], 1, 5, injury["mean_wait_minutes"])
    assert result.by_complaint["injury"] == expected

    half_day = DayLayout.of_sessions([(480, 600)], 15, 1).model_dump()
    assert day_result(Plan.model_validate(document | {"layout": half_day}), requests) is None

    stated = document["provenance"]["settings"]
    del document["diary"], stated["money"]["delay_cost_per_day"], stated["complaints"]["injury"]
    old = day_result(Plan.model_validate(document), requests)
    assert old.predicted == document["evaluation"]["policy"]["profit"]
    assert old.realised == pytest.approx(before_diaries)


def test_the_hour_that_spring_skips_is_neither_offered_nor_in_the_template(monday):
    document, _ = monday
    at_night = DayLayout.of_sessions([(60, 180), (210, 300)], 15, 1).model_dump()

    def hours_offered(day):
        policy = DayPolicy(document | {"layout": at_night, "date": str(day)})
        rows = template_csv(policy).decode().splitlines()[1:]
        slots = policy.recommend("cough", "advance").slots
        return {slot.start.hour for slot in slots}, {int(row.split(",")[1][:2]) for row in rows}

    assert hours_offered(date(2026, 3, 8)) == ({1, 3, 4}, {1, 3, 4})
    assert hours_offered(date(2026, 3, 1)) == ({1, 2, 3, 4}, {1, 2, 3, 4})
