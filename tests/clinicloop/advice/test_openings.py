import csv
import io
import json
from collections import Counter
from datetime import datetime, time, timedelta

import pytest
from typer.testing import CliRunner

from clinicloop.advice import openings as advice
from clinicloop.cli.main import app
from clinicloop.clinic import Clinic
from clinicloop.intake.importing import import_file
from clinicloop.policies.catalog import horizon_versions
from tests.clinicloop.advice.practice import make_practice, monday_in, set_rules
from tests.clinicloop.api.conftest import client_of


@pytest.fixture
def monday(served):
    return monday_in(served, 2)


@pytest.fixture
def api(served):
    with client_of(served) as client:
        yield client


@pytest.fixture
def pull(api, monday):
    week = {"date": monday, "until": monday + timedelta(4), "at": f"{monday}T07:00"}
    return lambda **query: api.get("/v1/openings", params=week | query).json()["openings"]


def book(api, starts, complaint="cough"):
    records = [
        {"appointment_id": f"{start}-{n}", "start": start, "status": "booked"}
        | {"complaint": complaint}
        for n, start in enumerate(starts)
    ]
    api.post("/v1/appointments", json=records).raise_for_status()


def places(openings):
    return {(each["calendar"], each["complaint"], each["start"]) for each in openings}


def test_the_ranked_list_leads_with_what_a_caller_would_be_told(api, pull, monday):
    day, at = monday + timedelta(2), f"{monday}T07:00"
    book(api, [f"{day}T{clock}" for clock in ("08:00", "08:15", "08:15", "09:30")])
    listed = pull(date=day, until=day, complaint="Injury")
    question = {"date": str(day), "complaint": "injury", "requested_at": at, "limit": 99}
    slots = api.post("/v1/recommendations", json=question).json()["slots"]
    told = [each for each in slots if each["recommended"]]
    assert {each["start"] for each in listed} == {each["start"] for each in told}
    assert (listed[0]["start"], listed[0]["gain"]) == (told[0]["start"], told[0]["gain"])
    assert listed[0].keys() == {"calendar", "complaint", "start", "minutes", "gain"}
    # Further down, a slot's gain allows for the better ones having been taken.
    assert sum(each["gain"] for each in listed) < sum(each["gain"] for each in told) - 1


def test_the_orders(pull):
    best, by_time = pull(), pull(order="time")
    assert {each["complaint"] for each in by_time} == {"cough", "injury", "other"}
    gains, starts = [each["gain"] for each in best], [each["start"] for each in by_time]
    assert gains == sorted(gains, reverse=True)
    assert min(gains) > 0
    assert starts == sorted(starts)
    assert places(by_time) < places(best)


def test_earliest_first_leaves_out_a_crowded_day_only_while_a_better_one_follows(api, pull, monday):
    wednesday = monday + timedelta(2)
    book(api, [f"{wednesday}T{8 + n // 4:02}:{15 * (n % 4):02}" for n in range(12)], "injury")
    asked = {"complaint": "cough", "order": "time", "date": wednesday}
    assert {each["start"][:10] for each in pull(**asked)} == {str(monday + timedelta(4))}
    assert pull(**asked, until=wednesday)


def test_slots_are_listed_from_the_moment_asked_with_no_notice(pull, monday):
    for at, first in (("08:15", "08:15"), ("08:15:01", "08:30"), ("10:05", "10:30")):
        listed = pull(at=f"{monday}T{at}", complaint="cough")
        assert min(each["start"] for each in listed)[:16] == f"{monday}T{first}"
    assert pull(at=f"{monday + timedelta(5)}T08:00") == []


def test_a_kept_list_follows_bookings_and_settings(served, api, pull, monday):
    def afresh():
        with Clinic.open(served.home) as clinic:
            clinic.settings = served.settings.model_copy()
            at = datetime.combine(monday, time(7))
            found = advice.openings(clinic, monday, monday + timedelta(4), at=at).openings
            return [each | {"start": each["start"].isoformat()} for each in found]

    before = pull()
    book(api, [before[0]["start"]] * 2)
    after = pull()
    assert before[0]["start"] not in {each["start"] for each in after}
    assert after == afresh()
    set_rules(served, '[complaints.cough]\nhours = ["09:00-12:00"]')
    assert min(each["start"][11:16] for each in pull(calendar="main", complaint="cough")) == "09:00"


def test_caps_and_rooms_are_shared_out_and_a_session_is_filled_first(served, api, pull, monday):
    rules = "[resources.room]\n[complaints.cough]\nneeds = { room = 15 }\n[complaints.injury]\n"
    rules += "needs = { room = 15 }\n[complaints.scan]\nmax_per_day = 2\n[complaints.class]\n"
    set_rules(make_practice(served), rules + "group_size = 4\n[complaints.lunch]\nblocks = true")
    session = {"appointment_id": "G", "calendar": "birch", "complaint": "class", "status": "booked"}
    api.post("/v1/appointments", json=session | {"start": f"{monday}T09:05", "booked_minutes": 50})
    listed = pull(until=monday)
    by_type = Counter(each["complaint"] for each in listed)
    assert (by_type["scan"], by_type["lunch"]) == (6, 0)
    in_room = [each for each in listed if each["complaint"] in ("cough", "injury")]
    assert len({each["start"] for each in in_room}) == len(in_room)
    assert len({(each["calendar"], each["complaint"]) for each in in_room}) == 6
    joins = pull(complaint="class")[0]
    assert (joins["calendar"], joins["start"][11:16], joins["minutes"]) == ("birch", "09:05", 50)


def test_csv_and_the_command_give_the_routes_list(served, api, pull, monday):
    asked = {"date": monday, "at": f"{monday}T07:00", "complaint": ["cough", "=1+1, é"]}
    listed = api.get("/v1/openings", params=asked).json()
    table = api.get("/v1/openings.csv", params=asked)
    assert table.headers["content-type"] == "text/csv; charset=utf-8"
    rows = list(csv.DictReader(io.StringIO(table.content.decode("utf-8-sig"))))
    assert [(r["start"], float(r["gain"])) for r in rows] == [
        (each["start"], each["gain"]) for each in listed["openings"]
    ]
    assert {row["complaint"] for row in rows} == {"cough", "'=1+1, é"}

    def command(*more):
        options = ["--date", str(monday), "--at", "07:00", "--complaint", "cough", "--complaint"]
        arguments = ["--home", str(served.home), "openings", *options, "=1+1, é", *more]
        return CliRunner().invoke(app, arguments, catch_exceptions=False).stdout_bytes

    assert command("--csv") == table.content
    assert json.loads(command("--json")) == listed
    assert b"These are 4 of" in command("--top", "2")


@pytest.mark.parametrize(
    ("query", "status", "cause"),
    [
        ("order=soonest", 422, "order"),
        ("calendar=nobody", 404, "Unknown calendar"),
        ("date=2090-03-02&until=2090-03-01", 422, "must run forwards"),
        ("date=2090-01-02&until=2090-12-01", 422, "at most 125"),
        ("at=noon", 422, "write it as"),
    ],
)
def test_a_bad_query_is_refused_with_its_cause(api, query, status, cause):
    answer = api.get(f"/v1/openings?{query}")
    assert (answer.status_code, cause in answer.json()["detail"]) == (status, True)


def test_a_calendar_with_no_policy_is_not_passed_off_as_full(served, api, monday):
    set_rules(served, "")
    assert api.get(f"/v1/openings?date={monday}&calendar=birch").status_code == 404
    assert api.get(f"/v1/openings?date={monday}").json()["unplanned"] == [str(monday)]
    assert api.get(f"/v1/openings?date={monday + timedelta(1)}").json()["openings"] == []


def test_a_list_says_how_old_imported_bookings_are(served, api, monday, home):
    served.settings = served.settings.model_copy(update={"exports_only": True})
    path = home / "export.csv"
    path.write_text(f"appointment_id,start,status,calendar\nA,{monday}T08:00,booked,main\n")
    before = datetime.now(served.settings.zone).replace(microsecond=0)
    import_file(served.settings, served.warehouse, path)
    told = api.get(f"/v1/openings?date={monday}").json()["bookings_as_of"]
    assert before <= datetime.fromisoformat(told) <= datetime.now(served.settings.zone)
    served.settings = served.settings.model_copy(update={"exports_only": False})
    assert "bookings_as_of" not in api.get(f"/v1/openings?date={monday}").json()


def test_with_no_dates_lists_reach_the_last_day_that_is_published(api, served):
    last = str(horizon_versions(served, "main")[-1].day)
    served.settings = served.settings.model_copy(update={"horizon_days": 1})
    assert max(each["start"] for each in api.get("/v1/openings").json()["openings"])[:10] == last
    slots = api.get("/fhir/Slot", params={"_count": 1000}).json()["entry"]
    assert slots[-1]["resource"]["start"][:10] == last
