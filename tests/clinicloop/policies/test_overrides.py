import json

import pytest
from paho.mqtt import subscribe

from clinicloop.common.errors import ClinicError, NotFoundError
from clinicloop.policies.overrides import roll_back, set_pins
from clinicloop.warehouse.policies.audit import audit_trail
from tests.clinicloop.conftest import THROUGH, days_later, live, night, sqlite_only
from tests.clinicloop.histories import QUICK_CLINIC, store_history
from tests.servers.process import free_port

MONDAY, WEDNESDAY, FRIDAY = days_later(3), days_later(5), days_later(7)


@pytest.fixture
def two_nights(published):
    store_history(published, MONDAY, FRIDAY)
    night(published, MONDAY)
    return published


def actions(clinic):
    with clinic.warehouse.read() as connection:
        return [(entry.action, entry.reason) for entry in audit_trail(connection, "main", 9)]


def test_a_rollback_covers_the_horizon_outlasts_a_rerun_and_yields_to_the_next_night(two_nights):
    roll_back(two_nights, "main", reason="Waits got long")
    earlier = [(11, 1, THROUGH, "solved"), (13, 1, THROUGH, "solved"), (16, 2, THROUGH, "carried")]
    assert live(two_nights) == earlier
    assert actions(two_nights)[0] == ("rolled back", "Waits got long")

    night(two_nights, MONDAY)
    assert live(two_nights) == earlier
    night(two_nights, WEDNESDAY)
    assert {through for _, _, through, _ in live(two_nights)} == {WEDNESDAY}


def test_a_pin_holds_until_it_is_released(two_nights):
    roll_back(two_nights, "main", FRIDAY, 1, pin=True)
    assert night(two_nights, WEDNESDAY).figures["days"] == {"pinned": 1, "published": 2}
    assert live(two_nights)[0] == (13, 1, THROUGH, "solved")
    set_pins(two_nights, "main", None, pinned=False, reason="Trial over")
    assert live(two_nights)[0] == (13, 3, WEDNESDAY, "solved")
    assert actions(two_nights)[0] == ("unpinned", "Trial over")


@sqlite_only
def test_with_nothing_to_go_back_to_nothing_changes(published):
    before = live(published)
    with pytest.raises(ClinicError, match="no earlier policy"):
        roll_back(published, "main")
    with pytest.raises(NotFoundError, match="no version 5"):
        roll_back(published, "main", MONDAY, 5)
    with pytest.raises(ClinicError, match="nothing to unpin"):
        set_pins(published, "main", None, pinned=False)
    assert live(published) == before


@sqlite_only
def test_a_rollback_restores_nothing_for_hours_that_are_gone(published, open_clinic):
    clinic = open_clinic(QUICK_CLINIC.replace('fri = ["08:00-11:00"]', 'fri = ["08:00-10:00"]'))
    store_history(clinic, MONDAY, MONDAY)
    night(clinic, MONDAY)
    with pytest.raises(ClinicError, match="other hours"):
        roll_back(clinic, "main", FRIDAY, 1)
    with pytest.raises(ClinicError, match="fits its present hours"):
        roll_back(clinic, "main", FRIDAY)
    roll_back(clinic, "main")
    expected = [(11, 1, THROUGH, "solved"), (13, 2, MONDAY, "solved"), (16, 2, THROUGH, "carried")]
    assert live(clinic) == expected


@sqlite_only
def test_publications_and_rollbacks_are_announced_retained(two_nights, mosquitto, monkeypatch):
    def retained():
        message = subscribe.simple(
            "clinic/policies/main", hostname="127.0.0.1", port=mosquitto.port
        )
        assert message.retain
        content = json.loads(message.payload)
        return content["event"], content["policies"][0]

    monkeypatch.setenv("CLINICLOOP_MQTT_URL", mosquitto.url)
    night(two_nights, WEDNESDAY)
    friday = {"date": str(FRIDAY), "path": f"/v1/policies/main/{FRIDAY}"}
    assert retained() == ("published", friday | {"version": 3, "through": str(WEDNESDAY)})
    roll_back(two_nights, "main")
    assert retained() == ("rolled_back", friday | {"version": 2, "through": str(MONDAY)})


@sqlite_only
def test_a_broker_that_is_down_does_not_stop_publication(two_nights, monkeypatch, caplog):
    monkeypatch.setenv("CLINICLOOP_MQTT_URL", f"mqtt://127.0.0.1:{free_port()}")
    assert night(two_nights, WEDNESDAY).figures["days"] == {"published": 3}
    assert "not announced" in caplog.text
