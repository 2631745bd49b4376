"""The weekly template from night to night, and as a file."""

import csv
import io
from datetime import timedelta

import pytest
from fastapi.testclient import TestClient

from clinicloop.advice.templates import current_weeks
from clinicloop.api.app import create_app
from clinicloop.booking.day import DayPolicy
from clinicloop.booking.format import in_format
from clinicloop.booking.template import week_csv
from clinicloop.booking.weekly import DAY_NAMES
from clinicloop.clinic import Clinic
from clinicloop.pipeline.night import run_night
from clinicloop.policies.catalog import horizon_versions, live_version, load_document
from solver.diary.templates import design
from tests.conftest import run_clinicloop

COLUMNS = ("start", "places", "advance", "call_in", "walk_in", "held", "held_for")


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text.lstrip("\ufeff"))))


def rewritten(clinic, old, new):
    file = clinic.home / "clinic.toml"
    file.write_text(file.read_text().replace(old, new))
    return Clinic.open(clinic.home)


def test_each_date_follows_its_weekday_in_the_weekly_file(served):
    with TestClient(create_app(served), base_url="http://127.0.0.1") as api:
        response = api.get("/v1/templates.csv")
        held = {"If-None-Match": response.headers["etag"]}
        assert api.get("/v1/templates.csv", headers=held).status_code == 304
        week = rows_of(response.text)
        assert {row["weekday"] for row in week} == {"Monday", "Wednesday", "Friday"}
        for live in horizon_versions(served, "main"):
            dated = rows_of(api.get(f"/v1/policies/main/{live.day}/template.csv").text)
            usual = [row for row in week if row["weekday"] == DAY_NAMES[live.day.weekday()]]
            dated, usual = (
                [row for row in each if row["places"] != "0"] for each in (dated, usual)
            )
            assert [[r[c] for c in COLUMNS] for r in dated] == [
                [r[c] for c in COLUMNS] for r in usual
            ]


@pytest.mark.slow
def test_the_command_prints_the_week_within_todays_rules(served):
    before = rows_of(run_clinicloop(served.home, "export", "--week").stdout)
    assert any("cough" in row["call_in"] for row in before if row["start"] >= "09:00")
    rule = 'complaints.cough.hours = ["08:00-09:00"]\n[solver]'
    with rewritten(served, "[solver]", rule):
        after = rows_of(run_clinicloop(served.home, "export", "--week").stdout)
    assert max(row["start"] for row in after if "cough" in row["call_in"]) < "09:00"
    refused = run_clinicloop(served.home, "export")
    assert (refused.returncode, "--week" in refused.stderr) == (2, True)


def test_a_clinic_with_no_template_is_told_how_to_get_one(home):
    result = run_clinicloop(home, "export", "--week")
    assert (result.returncode, result.stdout) == (1, "")
    assert "clinicloop nightly" in result.stderr


@pytest.mark.slow
def test_longer_hours_change_only_their_day_and_the_night_says_so(served, monkeypatch):
    today = served.settings.today()
    before = current_weeks(served, ["main"])["main"]
    # No gain is now worth retyping, which leaves what must change.
    monkeypatch.setattr(design, "WORTH_RETYPING", 10)
    with rewritten(served, 'wed = ["08:00-11:00"]', 'wed = ["08:00-11:30"]') as longer:
        (night,) = run_night(longer, today)
        after = current_weeks(longer, ["main"])["main"]
        rows = rows_of(week_csv({"main": after}).decode())
        (again,) = run_night(longer, today)
    assert (after.since, list(after.changes)) == (today, night.figures["template_changes"])
    assert after.changes[1].startswith("Retype Wednesday at 11:")
    assert [after.sheets[n].places for n in (0, 2)] == [before.sheets[n].places for n in (0, 2)]
    changed = {(row["weekday"], row["start"]) for row in rows if row["changed"] == "yes"}
    assert {("Wednesday", "11:00")} <= changed <= {("Wednesday", "11:00"), ("Wednesday", "11:15")}
    assert list(again.figures["days"]) == ["unchanged"]


@pytest.mark.slow
def test_a_reader_of_format_1_is_given_the_templates_first_place(served, coming_day):
    document = in_format(load_document(served, live_version(served, "main", coming_day)), 1)
    assert "weekly_template" not in document
    day, bookings = DayPolicy.from_dict(document), []
    slots = day.policy.template.slots
    places = [
        day.starts[each.slot - 1] for each in slots for _ in range(each.places_for("advance/cough"))
    ]
    assert places
    asked = day.starts[0] - timedelta(days=1)
    for place in places:
        best = day.recommend("cough", "advance", bookings, asked).slots[0]
        assert (best.start, best.recommended) == (place, True)
        bookings.append({"start": place, "complaint": "cough"})
    assert not any(s.recommended for s in day.recommend("cough", "advance", bookings, asked).slots)
