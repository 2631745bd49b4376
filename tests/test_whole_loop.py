"""A real clinic's year, from MQTT through Airflow to a recommendation over HTTP."""

import csv
import json
from contextlib import contextmanager
from datetime import datetime
from statistics import mean

import httpx
import pytest

from clinicloop.clinic import Clinic
from clinicloop.warehouse.records.store import stored_counts
from tests.servers.airflow import Airflow
from tests.servers.commands import start_command
from tests.servers.process import accepts, free_port, wait_until

HANGU = """
timezone = "Asia/Shanghai"
horizon_days = 7

[solver]
effort = 0.05

[calendars.main]
slot_minutes = 15
hours = { wed = ["08:30-12:30", "14:30-19:00"], sat = ["08:30-12:30", "14:30-19:00"] }
"""
THROUGH, NEXT_WEDNESDAY = "2018-12-29", "2019-01-02"
STAGES = ("consult_start", "consult_end")


@contextmanager
def running(home, *arguments, **environment):
    process = start_command(["--home", home, *arguments], environment, home / "commands.log")
    try:
        yield process
    finally:
        process.terminate()
        process.wait()


def messages(rows):
    """The lengths travel only as stage events."""
    for row in rows:
        record = {field: value for field, value in row.items() if field not in STAGES}
        yield "clinic/appointments", json.dumps(record)
        for stage in STAGES:
            event = {"appointment_id": row["appointment_id"], "stage": stage, "time": row[stage]}
            yield "clinic/stages", json.dumps(event)


def mean_minutes(rows, complaint):
    spans = [
        [datetime.fromisoformat(r[s]) for s in STAGES] for r in rows if r["complaint"] == complaint
    ]
    return mean((end - start).total_seconds() / 60 for start, end in spans)


def test_hangu_from_mqtt_to_a_recommendation(reference, mosquitto, home, tmp_path):
    with (reference / "data" / "hangu-2018.csv").open() as file:
        rows = list(csv.DictReader(file))
    (home / "clinic.toml").write_text(HANGU)

    heartbeat = tmp_path / "listening"
    listen = ("listen", "--heartbeat-file", heartbeat)
    expected = {"appointments": len(rows), "stage_events": 2 * len(rows), "reads": 0, "rejected": 0}
    with running(home, *listen, CLINICLOOP_MQTT_URL=mosquitto.url), Clinic.open(home) as clinic:
        wait_until(heartbeat.exists, "the listener to subscribe")
        mosquitto.publish(messages(rows))
        wait_until(lambda: stored_counts(clinic.warehouse) == expected, "every message", 600)

    with Airflow(tmp_path) as airflow:
        estimated = airflow.run("clinicloop_estimate", home, THROUGH)
        assert estimated.state == "success", estimated.log
        assert estimated.events["clinicloop_estimates"]["calendars"] == ["main"]
        published = airflow.run("clinicloop_publish", home)
        assert published.state == "success", published.log

    port = free_port()
    client = httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=300, trust_env=False)
    with running(home, "serve", "--port", port), client:
        wait_until(lambda: accepts(port), "the server", 600)
        policy = client.get(f"/v1/policies/main/{NEXT_WEDNESDAY}").raise_for_status().json()
        request = {"calendar": "main", "date": NEXT_WEDNESDAY, "complaint": "return"}
        advice = client.post("/v1/recommendations", json=request).raise_for_status().json()

    assert (policy["date"], policy["through"]) == (NEXT_WEDNESDAY, THROUGH)
    complaints = policy["provenance"]["estimates"]["complaints"]
    for complaint, minutes in (("return", 12.2), ("first_visit", 14.8)):
        assert mean_minutes(rows, complaint) == pytest.approx(minutes, abs=0.05)
        assert complaints[complaint]["mean_minutes"] == pytest.approx(minutes, rel=0.08)
    assert advice["book"] is True
    best = advice["slots"][0]
    assert best["gain"] > 0
    assert f"{NEXT_WEDNESDAY}T08:30" <= best["start"] < f"{NEXT_WEDNESDAY}T19:00"
    assert best["start"].endswith("+08:00")
