import json
from datetime import UTC, datetime, timedelta

import pytest
from paho.mqtt import subscribe

from clinicloop.api.flow import DayFlow
from clinicloop.settings.mqtt import MqttSettings
from ingest.records import Appointment
from tests.clinicloop.api.conftest import client_of
from tests.clinicloop.conftest import sqlite_only
from tests.clinicloop.flow.days import event, open_now, store
from tests.clinicloop.intake.running import Command, stage, wait_for_counts
from tests.clinicloop.visits.records import booked
from tests.conftest import require_program, run_clinicloop
from tests.servers.mosquitto import Mosquitto
from tests.servers.process import wait_until

AT = "2026-03-02T09:35"


@pytest.fixture
def behind(clinic):
    store(clinic, booked("A", "09:00"), booked("B", "09:15", complaint="Cough"))
    store(clinic, event("A", "consult_start", "09:30"), event("B", "check_in", "09:10"))
    return clinic


def test_the_route_gives_stages_and_a_forecast(behind):
    with client_of(behind) as api:
        answer = api.get("/v1/flow/MAIN", params={"at": AT}).json()
        assert api.get("/v1/flow/main", params={"at": "2026-03-02T16:35Z"}).json() == answer
    assert set(answer) == set(DayFlow.model_fields)
    flow = DayFlow.model_validate(answer)
    first, second = flow.visits
    assert (answer["at"], flow.live, flow.note) == (f"{AT}:00-07:00", True, None)
    assert answer["last_evidence"] == "2026-03-02T09:30:00-07:00"
    assert (first.stage, first.expected_start, first.likely) == ("consult_start", None, None)
    assert (second.stage, second.complaint) == ("check_in", "cough")
    assert flow.at < second.likely[0] < second.expected_start < second.likely[1]
    assert flow.behind_minutes > 20
    assert flow.expected_finish > second.expected_start


@sqlite_only
def test_the_route_refuses_as_the_others_do(behind, monkeypatch):
    with client_of(behind) as api:
        assert api.get("/v1/flow/nobody").status_code == 404
        for wrong in ("soon", "1772469300", "0001-01-01T00:00", "2026-02-30T09:00"):
            refusal = api.get("/v1/flow/main", params={"at": wrong})
            assert (refusal.status_code, refusal.json()["detail"][:2]) == (422, "at")
        for extreme in ("1970-01-01T00:00+14:00", "2200-12-31T23:59-12:00", "2026-03-08T02:30"):
            assert api.get("/v1/flow/main", params={"at": extreme}).json()["visits"] == []
    monkeypatch.setenv("CLINICLOOP_API_TOKEN", "a token for this test")
    with client_of(behind) as api:
        assert api.get("/v1/flow/main").status_code == 401


@sqlite_only
def test_the_command(behind):
    lines = run_clinicloop(behind.home, "flow", "--at", AT).stdout.splitlines()
    assert lines[0].endswith("minutes behind.")
    assert lines[4].split()[:5] == ["09:15", "B", "cough", "check_in", "09:10"]
    silent = run_clinicloop(behind.home, "flow", "--at", "2026-03-02T11:00", "--json")
    assert json.loads(silent.stdout)["note"] == "No stage has been reported since 09:30."


@sqlite_only
def test_the_listener_keeps_a_retained_message_of_the_delay(open_clinic, mosquitto):
    def retained():
        message = subscribe.simple("clinic/flow/main", hostname="127.0.0.1", port=mosquitto.port)
        return json.loads(message.payload)

    clinic, now = open_clinic(open_now()), datetime.now(UTC)
    store(clinic, Appointment("A", now - timedelta(minutes=30), "booked"))
    arrival = {"appointment_id": "A", "stage": "check_in", "time": str(now - timedelta(minutes=30))}
    with Command(clinic, mosquitto.url) as listener:
        listener.wait_for("subscribed")
        assert retained().items() >= {"live": False, "waiting": None}.items()
        mosquitto.publish([("clinic/stages", json.dumps(arrival))])
        wait_until(lambda: retained()["live"], "the delay")
        message = retained()
        listener.process.terminate()
        listener.process.wait()
    assert message["waiting"] == 1
    assert message["behind_minutes"] >= 30
    sent, expires = (datetime.fromisoformat(message[key]) for key in ("at", "valid_until"))
    assert expires - sent == timedelta(seconds=90)
    assert retained().items() >= {"live": False, "behind_minutes": None}.items()
    assert "0 rejected" in listener.log


@sqlite_only
def test_a_broker_that_refuses_the_delay_costs_only_a_warning(clinic, tmp_path):
    require_program("mosquitto")
    (tmp_path / "rights").write_text("topic read clinic/#\ntopic write clinic/stages\n")
    settings = f"allow_anonymous true\nacl_file {tmp_path / 'rights'}"
    with (
        Mosquitto(tmp_path / "broker", settings) as broker,
        Command(clinic, broker.url) as listener,
    ):
        listener.wait_for("the delay is not being published")
        broker.publish([stage(1)])
        wait_for_counts(clinic, stage_events=1)


def test_the_delay_never_goes_to_a_topic_that_is_listened_to():
    assert MqttSettings().delays_topic == "clinic/flow"
    assert MqttSettings(flow_topic="").delays_topic is None
    assert MqttSettings(reads_topic="clinic/flow/#").delays_topic is None
    with pytest.raises(ValueError, match="reads_topic and flow_topic overlap"):
        MqttSettings(flow_topic="clinic/reads")
