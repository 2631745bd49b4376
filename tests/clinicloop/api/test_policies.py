import csv
import gzip
import io
import json
from datetime import timedelta
from pathlib import Path

import pytest

from clinicloop.booking.day import DayPolicy
from clinicloop.pipeline.night import run_night
from clinicloop.policies.overrides import roll_back
from clinicloop.settings.clinic import Settings
from clinicloop.warehouse.records.store import store_records
from solver import Policy
from tests.clinicloop.api.conftest import client_of
from tests.clinicloop.histories import history

RELEASED = Path(__file__).parents[2] / "released" / "warehouse-0003-day-1-policy-1"


def test_calendars_and_versions_are_listed(api, coming_day):
    (calendar,) = api.get("/v1/calendars").json()["calendars"]
    assert (calendar["name"], calendar["hours"]["wed"]) == ("main", ["08:00-11:00"])
    live = api.get("/v1/policies/main").json()["policies"]
    assert [(p["live"], p["age_days"], p["stale"]) for p in live] == [(True, 1, False)] * 3
    versions = api.get(f"/v1/policies/main/{coming_day}/versions").json()["policies"]
    assert [(v["version"], v["live"], v["age_days"]) for v in versions] == [
        (1, False, 4),
        (2, True, 1),
    ]


def test_a_pulled_policy_answers_without_the_server(api, ask, coming_day):
    document = api.get(f"/v1/policies/main/{coming_day}").json()
    assert (document["version"], document["age_days"], document["stale"]) == (2, 1, False)
    ranked = Policy.from_dict(document).rank(0, [], "advance/cough")
    assert {slot for slot, _ in ranked} == {s["slot"] for s in ask(limit=99)["slots"]}


def test_format_2_goes_only_to_those_who_ask_for_it(api, coming_day):
    path = f"/v1/policies/main/{coming_day}"
    older, newer = api.get(path), api.get(f"{path}?format=2")
    released = json.loads(gzip.decompress((RELEASED / "day.json.gz").read_bytes()))
    document = older.json()
    assert (document["format_version"], document["policy"]["version"]) == (1, 1)
    assert document.keys() - {"age_days", "stale"} == released.keys()
    for part in (
        lambda each: each["layout"],
        lambda each: each["timeline"],
        lambda each: each["policy"]["problem"],
        lambda each: each["policy"]["problem"]["classes"][0],
    ):
        assert part(document).keys() == part(released).keys()
    # A policy file that names no features has the first set, which is all that version 1 allows.
    assert document["policy"].keys() - {"features"} == released["policy"].keys()
    assert document["policy"]["features"] == "day-1"
    assert DayPolicy.from_dict(document).recommend("cough").book
    assert (newer.json()["format_version"], "diary" in newer.json()) == (2, True)
    assert api.get(f"{path}?format=99").json() == newer.json()
    for held, status in ((older, 200), (newer, 304)):
        again = api.get(f"{path}?format=2", headers={"if-none-match": held.headers["etag"]})
        assert again.status_code == status
    assert api.get(path, headers={"if-none-match": newer.headers["etag"]}).status_code == 200


@pytest.mark.parametrize("ending", ["", "/template.csv"])
def test_an_etag_holds_until_the_live_version_changes(api, served, coming_day, ending):
    path = f"/v1/policies/main/{coming_day}{ending}"
    etag = api.get(path).headers["etag"]
    for held in (etag, etag.removeprefix("W/"), f'"other", {etag}', "*"):
        again = api.get(path, headers={"if-none-match": held})
        assert (again.status_code, again.content) == (304, b"")
        assert (again.headers["etag"], again.headers["x-policy-age-days"]) == (etag, "1")
    roll_back(served, "main", coming_day)
    changed = api.get(path, headers={"if-none-match": etag})
    assert (changed.status_code, changed.headers["x-policy-version"]) == (200, "1")
    assert api.get(f"{path}?version=2").headers["etag"] == etag


def test_going_stale_reaches_a_caller_who_holds_the_etag(api, served, coming_day, monkeypatch):
    path = f"/v1/policies/main/{coming_day}"
    etag = api.get(path).headers["etag"]
    later = served.settings.today() + timedelta(days=3)
    monkeypatch.setattr(Settings, "today", lambda self: later)
    response = api.get(path, headers={"if-none-match": etag})
    assert (response.json()["stale"], response.json()["age_days"]) == (True, 4)
    assert response.headers["x-policy-stale"] == "true"


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("nope/2026-03-02", 404, "Unknown calendar 'nope'; clinic.toml has: main"),
        ("main/2026-03-03", 404, "closed on Tuesday"),
        ("main/2001-03-05", 404, "no policy for 2001-03-05"),
        ("main/2001-03-05?version=7", 404, "no version 7"),
        ("main/tomorrow", 422, "date: write it as 2026-03-02"),
        ("main/9999-12-31", 422, "date: the year"),
    ],
)
def test_a_wrong_address_names_its_cause(api, path, status, cause):
    response = api.get(f"/v1/policies/{path}")
    assert response.status_code == status
    assert cause in response.json()["detail"]


def test_the_template_is_the_policy_files_and_holds_no_formula(served, coming_day):
    yesterday = served.settings.today() - timedelta(days=1)
    hostile = {"cough": '=hyperlink("x");@sum(1)', "injury": "dor de cabeça"}
    records = history(served.settings, yesterday - timedelta(weeks=8), yesterday)
    store_records(served.warehouse, [r._replace(complaint=hostile[r.complaint]) for r in records])
    run_night(served, yesterday)
    with client_of(served) as api:
        response = api.get(f"/v1/policies/main/{coming_day}/template.csv")
        document = api.get(f"/v1/policies/main/{coming_day}").json()
    text = response.content.decode("utf-8-sig")
    rows = list(csv.DictReader(io.StringIO(text)))
    template = document["policy"]["template"]["slots"]
    assert sum(int(row["places"]) for row in rows) == sum(s["capacity"] for s in template) > 0
    assert (rows[0]["start"], rows[0]["end"]) == ("08:00", "08:15")
    assert "hyperlink" in text
    assert "dor de cabeça" in text
    for separator in ",;":
        cells = [cell for row in csv.reader(io.StringIO(text), delimiter=separator) for cell in row]
        assert not [cell for cell in cells if cell.lstrip(' "').startswith(("=", "@", "+", "-"))]
