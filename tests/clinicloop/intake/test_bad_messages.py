import json
from itertools import permutations

import pytest

from clinicloop.clinic import Clinic
from clinicloop.visits.appointments import load_scheduled
from clinicloop.warehouse.records.store import store_records, stored_counts
from clinicloop.warehouse.tables import raw
from ingest.payloads import MAX_DEPTH, MAX_PAYLOAD_BYTES
from ingest.records import Reject
from tests.clinicloop.intake.running import NINE, appointment, drain, listening, read, rows, stage
from tests.conftest import run_clinicloop


def present_states(clinic):
    with clinic.warehouse.read() as connection:
        found = load_scheduled(connection, NINE.timestamp(), NINE.timestamp() + 1)
    return {each.record.appointment_id: each.record.status for each in found}


def padded(message, size):
    return message[0], message[1].ljust(size)


def test_each_bad_message_is_set_aside_alone(clinic, mosquitto):
    nested = json.loads("[" * MAX_DEPTH + "]" * MAX_DEPTH)
    bad = [
        (("clinic/stages", "{not json"), "not valid JSON"),
        (("clinic/stages", b"\xff\x00\xfe"), "not UTF-8"),
        (("clinic/stages", "[" * 1_000_000), "levels deep"),
        (appointment(900, extra=nested), "levels deep"),
        (appointment(901, complaint="a\0b"), "NUL"),
        (appointment(902, revenue=10**30), "revenue"),
        (appointment(903, start="0001-01-01T00:00:00+14:00"), "start"),
        (appointment(904, appointment_id="x" * 10_000), "appointment_id"),
        (read(0, reader="x" * 10_000), "longer than"),
        (padded(stage(905), MAX_PAYLOAD_BYTES + 1), "larger than 4 MiB"),
        (padded(stage(906), 5 * MAX_PAYLOAD_BYTES), "larger than 4 MiB"),
    ]
    messages = [each for number, (message, _) in enumerate(bad) for each in (message, read(number))]

    with listening(clinic, mosquitto.url):
        mosquitto.publish([*messages, padded(stage(1), MAX_PAYLOAD_BYTES)])
        drain(clinic, mosquitto)

    expected = {"appointments": 0, "stage_events": 1, "reads": len(bad), "rejected": len(bad)}
    assert stored_counts(clinic.warehouse) == expected
    for reason, (_, cause) in zip(rows(clinic, raw.rejects, "reason"), bad, strict=True):
        assert cause in reason


@pytest.mark.parametrize(("encoding", "kept"), [("LATIN1", 1), ("SQL_ASCII", 2)])
def test_a_database_that_is_not_in_utf_8_stops_nothing(home, postgres, mosquitto, encoding, kept):
    url = postgres.create_database(f"TEMPLATE template0 ENCODING '{encoding}'")
    messages = [appointment(1, complaint="咳"), ("clinic/reads/咳", "{"), appointment(2)]
    with Clinic.open(home, url) as clinic, listening(clinic, mosquitto.url):
        mosquitto.publish(messages)
        drain(clinic, mosquitto)
        counts = stored_counts(clinic.warehouse)
    assert (counts["appointments"], counts["rejected"]) == (kept, 3 - kept)


def test_an_older_update_never_overwrites_a_newer_one(clinic, mosquitto):
    updates = {"08:00": "booked", "09:00": "fulfilled", "10:00": "cancelled"}
    with listening(clinic, mosquitto.url):
        mosquitto.publish(
            appointment(number, updates[time], updated_at=f"2026-03-01T{time}")
            for number, order in enumerate(permutations(updates))
            for time in (*order, order[0])
        )
        drain(clinic, mosquitto)
    assert list(present_states(clinic).values()) == ["cancelled"] * 6


def rejects_command(clinic, *arguments):
    url = clinic.warehouse.engine.url.render_as_string()
    return run_clinicloop(clinic.home, "rejects", *arguments, CLINICLOOP_DATABASE_URL=url)


def test_rejects_are_listed_and_replayed_without_undoing_later_reports(open_clinic, mosquitto):
    clinic = open_clinic()
    settings = (clinic.home / "clinic.toml").read_text()
    misdirected = [("clinic/stages", appointment(number)[1]) for number in (1, 2)]
    with listening(clinic, mosquitto.url):
        mosquitto.publish([*misdirected, appointment(1, "cancelled"), ("clinic/stages", "{")])
        drain(clinic, mosquitto)

    listed = json.loads(rejects_command(clinic, "list", "--json", "--limit", "2").stdout)
    assert listed["total"] == 3
    assert json.loads(listed["rejects"][1]["payload"])["appointment_id"] == "A2"

    topics = '[mqtt]\nappointments_topic = "clinic/stages"\nstages_topic = "clinic/events"'
    clinic = open_clinic(f"{settings}\n{topics}")
    assert rejects_command(clinic, "replay").stdout == "2 recovered, 1 still rejected.\n"
    assert stored_counts(clinic.warehouse)["rejected"] == 1
    assert present_states(clinic) == {"A1": "cancelled", "A2": "booked"}


def test_a_listed_reject_cannot_steer_the_terminal(sqlite_clinic):
    store_records(sqlite_clinic.warehouse, [Reject("a.csv", "[red]bad", b"\x1b[2J\xff", 7)])
    listing = rejects_command(sqlite_clinic).stdout
    assert listing.split()[-3:] == ["a.csv:7", "[red]bad", "\ufffd[2J\\xff"]
    assert "There is no reject 99" in rejects_command(sqlite_clinic, "replay", "99").stderr
