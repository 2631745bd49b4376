"""One request gets one answer, whichever way it is asked."""

import json
import shutil
from datetime import timedelta

import httpx
import pytest
from typer.testing import CliRunner

from clinicloop.advice.recommending import advise
from clinicloop.cli.main import app
from clinicloop.client import Client, ClientError
from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError, NotFoundError
from clinicloop.policies.catalog import horizon_versions
from clinicloop.settings.file import parse_settings
from clinicloop.warehouse.policies.versions import carry_forward
from tests.clinicloop.histories import QUICK_CLINIC
from tests.servers.api import ApiServer

ANNEX = """
[calendars.annex]
hours = { mon = ["08:00-10:00", "10:30-12:00"], wed = ["08:00-11:00"], fri = ["08:00-11:00"] }
aliases = ["Practitioner/7"]
"""


def command(home, *arguments):
    result = CliRunner().invoke(app, ["--home", str(home), *map(str, arguments)])
    if result.exception:
        raise result.exception
    return result.stdout


def far_monday(clinic):
    today = clinic.settings.today()
    return today + timedelta(weeks=26, days=-today.weekday())


def changed_dates(monday):
    """Wednesday is a half day, and Friday is closed."""
    half_day = f'[calendars.main.dates]\n"{monday + timedelta(2)}" = {{ hours = ["09:00-10:00"] }}'
    return f'closed = ["{monday + timedelta(4)}"]\n{QUICK_CLINIC}{half_day}\n'


@pytest.fixture(scope="module")
def two_calendars(published_home, tmp_path_factory):
    home = shutil.copytree(published_home, tmp_path_factory.mktemp("two") / "home")
    with Clinic.open(home) as clinic:
        live = horizon_versions(clinic, "main")
        with clinic.warehouse.write() as connection:
            for each in live:
                carry_forward(connection, each._replace(calendar="annex"), each.day)
        (home / "clinic.toml").write_text(changed_dates(far_monday(clinic)) + ANNEX)
    with Clinic.open(home) as clinic, ApiServer(home) as server:
        yield clinic, server


def test_the_route_the_search_the_command_and_the_offline_client_agree(two_calendars, tmp_path):
    clinic, server = two_calendars
    today, monday = clinic.settings.today(), far_monday(clinic)
    near = clinic.settings.open_days("main", today + timedelta(1), today + timedelta(3))[0]
    diary = [
        {"appointment_id": f"{day}-{n}", "start": f"{day}T{clock}", "status": "booked"}
        | {"calendar": calendar, "complaint": complaint}
        | {"requested_at": f"{today - timedelta(9 * n + 1)}T09:00"}
        for day in (near, monday)
        for n, (calendar, clock, complaint) in enumerate(
            [
                ("main", "08:00", "injury"),
                ("main", "09:00", "cough"),
                ("Practitioner/7", "08:30", "x"),
            ]
        )
    ]
    assert httpx.post(f"{server.url}/v1/appointments", json=diary).status_code == 200
    names, answers = ["main", "annex"], {}
    for first, last in ((near, near + timedelta(16)), (monday, monday + timedelta(6))):
        question = {"calendars": names, "date": str(first), "until": str(last), "limit": 999}
        route, given = (
            httpx.post(
                f"{server.url}/v1/recommendations", json=question | {"complaint": "cough"} | more
            ).json()
            for more in ({}, {"bookings": diary})
        )
        assert given == route
        assert {slot["calendar"] for slot in route["slots"]} == set(names)
        options = ["--date", first, "--until", last, "--calendar", "main", "--calendar", "annex"]
        printed = command(clinic.home, "recommend", "cough", *options, "--top", 999, "--json")
        assert json.loads(printed)["slots"] == route["slots"]
        search = {"start": str(first), "end": str(last), "reason": "cough", "_count": 999}
        bundle = httpx.get(f"{server.url}/fhir/Appointment/$find", params=search).json()
        found = [entry["resource"] for entry in bundle["entry"]]
        assert [(r["start"], r["participant"][0]["actor"]["display"]) for r in found] == [
            (slot["start"], slot["calendar"]) for slot in route["slots"] if slot["recommended"]
        ]
        answers[first, last] = route

    for name in ("main", "Practitioner/7"):
        Client(server.url, cache=tmp_path).pull(name)
    server.stop()
    client = Client(server.url, cache=tmp_path)
    for (first, last), route in answers.items():
        local = client.recommend(names, first, "cough", until=last, bookings=diary)
        assert (local.note, client.offline) == (route["note"], True)
        assert [(s.calendar, s.start.isoformat(), s.gain, s.reason) for s in local.slots] == [
            (s["calendar"], s["start"], s["gain"], s["reason"]) for s in route["slots"]
        ]
    with pytest.raises(ClientError, match="closed on Friday"):
        client.recommend("main", monday + timedelta(4), "cough", bookings=[])
    with pytest.raises(ValueError, match=r"until: .* is before day"):
        client.recommend("main", monday, "cough", until=near, bookings=[])
    with pytest.raises(ValueError, match="bookings: each needs its calendar"):
        client.recommend(names, near, "cough", bookings=[{"start": f"{near}T08:00"}])


def test_a_date_beyond_the_horizon_keeps_its_own_hours_and_closures(served):
    monday = far_monday(served)
    served.settings = parse_settings(changed_dates(monday))
    answer = advise(served, "main", monday, monday + timedelta(6), complaint="cough").answer
    times = {day: [] for day in (monday, monday + timedelta(2))}
    for slot in answer.slots:
        times[slot.start.date()].append(f"{slot.start:%H:%M}")
    assert len(times[monday]) == 14
    assert sorted(times[monday + timedelta(2)]) == ["09:00", "09:15", "09:30", "09:45"]
    assert f"from data through {served.settings.today() - timedelta(1)}" in answer.note
    with pytest.raises(NotFoundError, match="is closed from"):
        advise(served, "main", monday + timedelta(3), monday + timedelta(6), complaint="cough")


def test_a_date_that_no_policy_fits_is_named(served):
    monday = far_monday(served)
    evening = f'[calendars.main.dates]\n"{monday}" = {{ hours = ["18:00-20:00"] }}'
    served.settings = parse_settings(QUICK_CLINIC + evening)
    answer = advise(served, "main", monday, monday + timedelta(2), complaint="cough").answer
    assert f"No booking plan fits {monday}" in answer.note
    assert {slot.start.date() for slot in answer.slots} == {monday + timedelta(2)}


def test_the_command_searches_the_usual_window_when_given_no_date(served):
    rules = "[complaints.review]\nnot_before_days = 170\nwithin_days = 190\n"
    (served.home / "clinic.toml").write_text(QUICK_CLINIC + rules)
    today = served.settings.today()

    def days(complaint):
        answer = json.loads(command(served.home, "recommend", complaint, "--top", 999, "--json"))
        return sorted({slot["date"] for slot in answer["slots"]})

    wanted = served.settings.open_days("main", today + timedelta(170), today + timedelta(190))
    assert days("review") == list(map(str, wanted))
    soon = days("cough")
    assert str(today) <= soon[0] < soon[-1] <= str(today + timedelta(14))
    with pytest.raises(ClinicError, match=r"--until: .* is before --date"):
        command(served.home, "recommend", "--date", wanted[1], "--until", wanted[0])


def test_export_gives_format_2_only_when_asked(served, coming_day):
    for options, version in (((), 1), (("--format", 2), 2)):
        document = json.loads(command(served.home, "export", coming_day, *options))
        assert (document["format_version"], "diary" in document) == (version, version == 2)
