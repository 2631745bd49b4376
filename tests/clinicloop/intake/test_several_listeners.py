import pytest

from clinicloop.common.background import in_background
from clinicloop.common.errors import ClinicError
from clinicloop.intake.listener_names import subscriptions
from clinicloop.warehouse.tables import raw
from tests.clinicloop.intake.running import (
    Command,
    assert_stored_once,
    drain,
    listening,
    open_session,
    read,
    rows,
    stage,
    traffic,
    wait_for_counts,
)
from tests.conftest import SMALL_CLINIC
from tests.servers.process import wait_until

BY_BUILDING = f'{SMALL_CLINIC}\n[mqtt]\nreads_topic = "clinic/reads/#"'


def test_listeners_divide_the_readers_by_topic(open_clinic, mosquitto):
    clinic = open_clinic(BY_BUILDING)
    west = {"topics": ["clinic/reads/west/#", "clinic/stages"]}
    open_session(clinic, mosquitto.url, **west)
    messages = [read(number, f"{wing}/hall") for number in range(300) for wing in ("east", "west")]

    with listening(clinic, mosquitto.url, topics=["clinic/reads/east/#"]) as first:
        mosquitto.publish([*messages, stage(1)])
        with listening(clinic, mosquitto.url, **west) as second:
            wait_for_counts(clinic, reads=600, stage_events=1)

    assert first.result().new == {"reads": 300}
    assert second.result().new == {"reads": 300, "stage_events": 1}
    assert not first.result().repeated + second.result().repeated
    assert set(rows(clinic, raw.reads, "reader")) == {"east/hall", "west/hall"}


def test_a_second_listener_stands_by_and_takes_over(clinic, mosquitto, caplog):
    with Command(clinic, mosquitto.url) as first:
        first.wait_for("Listening")
        mosquitto.publish(traffic(range(100)))

        def kill_the_first():
            wait_until(lambda: "standing by" in caplog.text, "the second listener")
            first.process.kill()

        killing = in_background(kill_the_first)
        with listening(clinic, mosquitto.url):
            killing.result()
            mosquitto.publish(traffic(range(100, 200)))
            drain(clinic, mosquitto)
    assert_stored_once(clinic, 200)


def test_a_named_listener_keeps_its_backlog_when_its_topics_change(open_clinic, mosquitto):
    open_session(open_clinic(), mosquitto.url)
    mosquitto.publish([stage(1)])
    clinic = open_clinic(f'{SMALL_CLINIC}\n[mqtt]\nstages_topic = "clinic/events"')

    with listening(clinic, mosquitto.url):
        mosquitto.publish([stage(2), ("clinic/events", stage(3)[1])])
        drain(clinic, mosquitto)

    assert rows(clinic, raw.stage_events, "appointment_id") == ["A1", "A3"]


def test_topics_are_narrowed_to_the_clinics_and_never_doubled(sqlite_clinic):
    assert subscriptions(sqlite_clinic, ["clinic/reads/a", "+/reads/#"]) == ["clinic/reads/+"]
    for topic, cause in [("other/#", "outside"), ("$share/g/clinic/#", "shared"), ("a#", "level")]:
        with pytest.raises(ClinicError, match=cause):
            subscriptions(sqlite_clinic, [topic])
