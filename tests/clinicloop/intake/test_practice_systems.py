import json
import re

from sqlalchemy import select

from clinicloop.warehouse.records.store import stored_counts
from clinicloop.warehouse.tables import raw
from tests.clinicloop.intake.running import Command, drain, listening, rows
from tests.ingest.hl7.test_siu import message
from tests.ingest.test_fhir import bundle, resource
from tests.ingest.test_scrubbing import PAYLOADS

# Whole values, since a few digits could turn up in a time or a digest.
DETAILS = re.compile(r"Roe|Jane|1980-?01-?02|Elm")


def test_fhir_and_siu_share_the_appointments_topic(clinic, mosquitto):
    payloads = [
        json.dumps(resource(id="single")),
        json.dumps(bundle(resource(id="bundled", status="noshow"))),
        "\n".join(json.dumps(resource(id=f"line{number}")) for number in (1, 2)),
        message("S15"),
    ]
    with listening(clinic, mosquitto.url):
        mosquitto.publish(("clinic/appointments", payload) for payload in payloads)
        drain(clinic, mosquitto)
    assert rows(clinic, raw.appointment_records, "appointment_id", "status") == [
        ("single", "booked"),
        ("bundled", "noshow"),
        ("line1", "booked"),
        ("line2", "booked"),
        ("F1", "cancelled"),
    ]


def test_no_patient_reaches_a_table_or_the_log_from_any_topic(sqlite_clinic, mosquitto):
    topics = ("clinic/appointments", "clinic/stages", "clinic/reads/hall")
    with Command(sqlite_clinic, mosquitto.url) as command:
        command.wait_for("Listening")
        mosquitto.publish((topic, payload) for topic in topics for payload in PAYLOADS.values())
        drain(sqlite_clinic, mosquitto)
        command.wait_for("rejected")
    counts = stored_counts(sqlite_clinic.warehouse)
    assert counts["appointments"] >= 2
    assert counts["rejected"] >= 2 * len(PAYLOADS)
    with sqlite_clinic.warehouse.read() as connection:
        tables = raw.rejects.metadata.tables.values()
        stored = repr([connection.execute(select(table)).all() for table in tables])
    assert not DETAILS.search(stored + command.log)
