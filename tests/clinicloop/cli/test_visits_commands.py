import json

import pytest
from typer.testing import CliRunner

from clinicloop.cli.visits import commands
from clinicloop.clinic import Clinic
from clinicloop.warehouse.records.store import store_records
from tests.clinicloop.visits.records import WITH_STAFF, at, booked, heard, visit
from tests.conftest import run_clinicloop


@pytest.fixture
def run(home):
    (home / "clinic.toml").write_text(WITH_STAFF)
    unknown = [read._replace(rssi=None) for read in heard("07", "new", 3, at("09:00"), at("09:01"))]
    with Clinic.open(home) as clinic:
        record = booked("A1", "08:00", tag="01", complaint="[red]cough")
        store_records(clinic.warehouse, [record, *visit("01", "08:05", 12), *unknown])
    return lambda *arguments: CliRunner().invoke(
        commands, arguments, obj=home, catch_exceptions=False
    )


def test_visits_lists_the_latest_day(run):
    lines = run("visits").stdout.splitlines()
    assert lines[0] == "Mon 2026-03-02"
    assert " ".join(lines[-1].split()) == "08:00 main A1 [red]cough fulfilled badges 12.0 5.0"
    (listed,) = json.loads(run("visits", "2026-03-02", "--json").stdout)["visits"]
    assert (listed["tag"], listed["censored"]) == ("01", False)
    assert run("visits", "2026-03-03").stdout == "No visits on Tue 2026-03-03.\n"


def test_readers_shows_what_the_settings_lack(run):
    shown = run("readers", "2026-03-02")
    assert ["new/3", "none", "15", "0"] in [line.split() for line in shown.stdout.splitlines()]
    assert "in no zone" in shown.stderr
    badges = json.loads(run("readers", "2026-03-02", "--json").stdout)["badges"]
    assert {each["tag"]: each["role"] for each in badges} == {
        "01": "patient",
        "07": "patient",
        "D0C0": "provider",
    }
    assert run("readers", "2026-01-05").stdout == "No reader was heard on Mon 2026-01-05.\n"


def test_an_empty_warehouse_gets_one_line(home):
    result = run_clinicloop(home, "visits")
    assert result.returncode != 0
    assert "no visits yet" in result.stderr
    assert len(result.stderr.splitlines()) == 1
