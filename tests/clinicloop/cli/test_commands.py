"""The operator's commands, as typed."""

import csv
import json
import subprocess
import sys

import pytest
from paho.mqtt import subscribe

from clinicloop.client import DayPolicy
from solver import Policy
from tests.conftest import run_clinicloop
from tests.servers.process import free_port


def printed(home, *arguments, **environment):
    result = run_clinicloop(home, *arguments, **environment)
    assert result.returncode == 0, result.stderr
    return result.stdout


def error_of(home, *arguments, **environment):
    result = run_clinicloop(home, *arguments, **environment)
    assert (result.returncode, result.stdout) == (1, "")
    (line,) = result.stderr.splitlines()
    return line


def test_help_imports_nothing_heavy():
    probe = "import sys, clinicloop.cli.main; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", probe], text=True).split()
    assert not {"numpy", "pandas", "sqlalchemy", "pydantic", "fastapi", "paho"} & set(loaded)


def test_init_writes_settings_that_work_and_overwrites_none(tmp_path):
    assert "clinicloop init" in error_of(tmp_path, "status")
    printed(tmp_path, "init")
    status = json.loads(printed(tmp_path, "status", "--json"))
    assert status["stored"] == {"appointments": 0, "stage_events": 0, "reads": 0, "rejected": 0}
    assert "clinic.toml" in error_of(tmp_path, "init")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["nightly"], "has no appointments"),
        (["nightly", "--through", "2/3/26"], "is not a date"),
        (["nightly", "--calendar", "annex"], "Unknown calendar 'annex'"),
        (["recommend", "cough"], "no policy yet"),
        (["rollback"], "no earlier policy"),
    ],
)
def test_bad_input_is_one_line(home, arguments, cause):
    assert cause in error_of(home, *arguments)


def test_an_unreachable_database_is_one_line_without_its_password(home):
    url = f"postgresql://clinic:hunter2@127.0.0.1:{free_port()}/clinic"
    line = error_of(home, "nightly", CLINICLOOP_DATABASE_URL=url)
    assert "CLINICLOOP_DATABASE_URL" in line
    assert "hunter2" not in line


def test_recommend_answers_in_clock_times(served, coming_day):
    question = ["recommend", "cough", "--date", coming_day, "--hours", "08:00-08:30"]
    table = printed(served.home, *question, "--booked", "8:00=injury", "--booked", "8:00")
    assert "2 booked" in table
    assert ("08:15" in table, "08:00" in table) == (True, False)


def test_an_exported_policy_loads_without_the_warehouse(served, coming_day, tmp_path):
    file = tmp_path / "policy.json"
    file.write_text(printed(served.home, "export", coming_day))
    assert file.stat().st_size < 2**20
    day = DayPolicy.from_dict(json.loads(file.read_text()))
    assert Policy.load(file).value == day.policy.value > 0
    assert printed(served.home, "export", coming_day, "--template").startswith("\ufeffdate,start")


def test_a_rollback_is_announced_and_audited(served, coming_day, mosquitto):
    url = f"mqtt://127.0.0.1:{mosquitto.port}"
    rollback = ["rollback", "--date", coming_day, "--pin", "--reason", "Too many waits"]
    assert "version 2 -> 1" in printed(served.home, *rollback, CLINICLOOP_MQTT_URL=url)
    message = subscribe.simple("clinic/policies/main", hostname="127.0.0.1", port=mosquitto.port)
    announced = json.loads(message.payload)
    assert (message.retain, announced["event"]) == (True, "rolled_back")
    assert {p["date"]: p["version"] for p in announced["policies"]}[str(coming_day)] == 1
    entry = json.loads(printed(served.home, "audit", "--json"))[0]
    assert (entry["action"], entry["reason"]) == ("rolled back and pinned", "Too many waits")


ITAJAI = """
timezone = "America/Sao_Paulo"
solver = { effort = 0.05 }

[calendars.main]
providers = 3
slot_minutes = 20
hours = { mon = "07:00-19:00", tue = "07:00-19:00", wed = "07:00-19:00" }
"""


def test_real_records_give_policies_with_no_shows_by_complaint(home, reference):
    file = reference / "data" / "itajai-2016-2019.csv"
    (home / "clinic.toml").write_text(ITAJAI)
    printed(home, "import", file)
    assert "6 days published" in printed(home, "nightly", "--through", "2019-11-29")
    provenance = json.loads(printed(home, "export", "2019-12-02"))["provenance"]
    complaints = provenance["estimates"]["complaints"]
    with file.open(encoding="utf-8") as lines:
        rows = [row for row in csv.DictReader(lines) if "2019" <= row["start"] < "2019-11-30"]
    for name in ("physiotherapy", "psychotherapy", "speech therapy"):
        missed = [row["status"] == "noshow" for row in rows if row["complaint"] == name]
        assert complaints[name]["no_show"] == pytest.approx(sum(missed) / len(missed), abs=0.03)
        assert "lengths" in complaints[name]["assumed"]
