"""The inputs in tests/cases, each with its right visits, from a file and from each feed."""

import shutil
from datetime import date
from pathlib import Path

import pytest

from clinicloop.cli.import_report import as_document
from clinicloop.clinic import Clinic
from clinicloop.intake.importing import Choices, import_file
from clinicloop.visits.refresh import refresh_visits
from clinicloop.warehouse.records.store import stored_counts
from clinicloop.warehouse.tables import raw
from clinicloop.warehouse.visits.rows import select_visits
from ingest.mapping import log_once
from tests.clinicloop.api.conftest import client_of
from tests.clinicloop.intake.running import drain, listening, rows
from tests.clinicloop.intake.test_mllp import connect, send, serving

CASES = Path(__file__).parents[2] / "cases"

# A visit is its id, start, calendar, outcome and complaint. One that is only booked is unknown.
RIGHT = {
    "siu-rebooked-same-stamp": [
        "5703 03-10 10:00 main unknown cough",
        "5701 03-10 11:00 main unknown cough",
        "5702 03-10 11:30 main unknown cough",
    ],
    "siu-s14-blank-status": [
        "5601 03-10 09:00 main noshow cough",
        "5602 03-10 09:30 main cancelled cough",
    ],
    "siu-noshow-then-moved": [
        "5711 03-09 09:30 main noshow cough",
        "5711 03-10 14:30 main fulfilled cough",
    ],
    "siu-occurrence": [
        "5501 03-10 09:00 main fulfilled cough",
        "5501 03-17 09:00 main noshow cough",
        "5501 03-24 09:00 main cancelled cough",
    ],
    "csv-recurring-same-id": [
        "310 03-03 09:00 main fulfilled physio",
        "310 03-10 09:00 main noshow physio",
        "310 03-17 09:00 main fulfilled physio",
    ],
    "siu-placer-then-filler": ["FI9 12-14 09:00 okafor cancelled cough"],
    "siu-s15-noshow": ["5101 03-10 09:00 main noshow cough"],
    "siu-cancel-reason-as-complaint": ["5721 03-10 09:00 main cancelled cough"],
    "fhir-waitlist-and-error": ["call 12-29 09:00 main unknown -"],
    "siu-deleted": ["K2 03-10 09:30 main cancelled cough", "K3 03-10 10:00 main unknown cough"],
    "fhir-history-delete": ["D1 12-14 09:00 okafor cancelled -"],
    "siu-run-on": [
        "R1 12-14 09:00 okafor noshow cough",
        "R2 12-14 09:30 okafor noshow cough",
        "R3 12-14 10:00 okafor unknown lipid",
        "R4 12-14 10:30 okafor fulfilled consulta urgente",
    ],
    "siu-two-escapes": [
        "E1 12-14 09:00 okafor fulfilled cough & cold",
        "E2 12-14 09:30 okafor fulfilled ear & nose & throat",
        "E3 12-14 10:00 okafor fulfilled ear & eye & skin",
    ],
    "siu-charset": ["5801 03-10 09:00 main unknown ból żołądka"],
    "siu-misc": [
        "M1 12-14 09:00 okafor unknown cough",
        "M3 12-14 09:30 okafor unknown cough & cold é é",
        "M4 12-14 10:15 okafor unknown cough",
        "M5 12-14 11:00 okafor unknown cough",
        "77 12-14 13:00 okafor fulfilled cough",
        "77 12-14 14:00 okafor unknown rash",
    ],
    "siu-msh7-zone": ["5401 03-10 16:00 main unknown cough"],
    "fhir-false-utc": [
        "i1 03-10 08:00 main fulfilled -",
        "i2 03-10 09:30 main noshow -",
        "i3 03-10 11:00 main fulfilled -",
    ],
    "siu-site-status-codes": [
        "5301 03-10 09:00 main unknown cough",
        "5302 03-10 09:30 main fulfilled cough",
    ],
    "json-nested": [
        "b-0 03-10 09:00 main fulfilled diabetes",
        "b-1 03-10 09:30 main noshow diabetes",
        "b-2 03-10 10:00 main fulfilled diabetes",
    ],
    "json-status-two-columns": [
        "9001 03-10 09:00 main fulfilled -",
        "9002 03-10 09:30 main noshow -",
        "9003 03-10 10:00 main cancelled -",
        "9004 03-10 10:30 main cancelled -",
    ],
    "fhir-visit-type": [
        "f1 03-10 09:00 main fulfilled new patient",
        "f2 03-10 09:30 main fulfilled wound check",
        "f3 03-10 10:00 main fulfilled earache",
        "f4 03-10 10:30 main fulfilled earache",
    ],
    "siu-provider-in-aig": [
        "5201 03-10 09:00 ames fulfilled cough",
        "5202 03-10 09:00 boyd fulfilled cough",
    ],
    "fhir-practitioner-role": ["F1 12-14 09:00 okafor fulfilled -"],
    "csv-provider-once": [
        "row 03-10 09:00 ames fulfilled office visit",
        "row 03-10 09:00 boyd fulfilled office visit",
        "row 03-10 09:30 ames noshow office visit",
        "row 03-10 10:00 ames cancelled new patient",
        "row 03-10 13:30 boyd cancelled office visit",
    ],
    "fhir-next-page": ["N1 12-14 09:00 okafor fulfilled -"],
    "xlsx-drift": [
        "x2 03-10 09:30 main fulfilled -",
        "x3 03-10 10:00 main fulfilled -",
        "x4 03-10 10:30 main fulfilled -",
    ],
}
WARNED = {"siu-msh7-zone": "`timezone`", "fhir-next-page": "one page of a longer answer"}
MESSAGES = [name for name in RIGHT if name.startswith(("siu", "fhir", "json"))]


@pytest.fixture
def case(name, tmp_path):
    with Clinic.open(shutil.copytree(CASES / name, tmp_path / name)) as clinic:
        yield clinic


def inputs(name):
    return sorted(path for path in (CASES / name).iterdir() if path.name != "clinic.toml")


def payloads(name):
    """HL7 one message at a time, as a feed sends it."""
    (path,) = inputs(name)
    content = path.read_bytes()
    return [b"MSH|" + each for each in content.split(b"MSH|")[1:]] or [content]


def check(clinic, name):
    refresh_visits(clinic)
    columns = ("appointment_id", "day", "start_minute", "calendar", "outcome", "complaint")
    found = [
        f"{'row' if id_.startswith('row-') else id_} {day:%m-%d} {at // 60:02}:{at % 60:02} "
        f"{calendar} {outcome} {(complaint or '-').lower()}"
        for id_, day, at, calendar, outcome, complaint in select_visits(
            clinic.warehouse, columns, None, date.min, date.max
        )
    ]
    assert sorted(found) == sorted(RIGHT[name])
    assert stored_counts(clinic.warehouse)["rejected"] == 0


@pytest.mark.parametrize("name", RIGHT)
def test_from_a_file(case, name):
    for path in inputs(name):
        report = import_file(case.settings, case.warehouse, path)
        assert not import_file(case.settings, case.warehouse, path).new
    check(case, name)
    if name in WARNED:
        assert WARNED[name] in str(as_document(path, report, case.settings.zone)["warnings"])


@pytest.mark.parametrize("name", MESSAGES)
def test_over_http(case, name):
    types = {".hl7": "x-application/hl7-v2+er7", ".ndjson": "application/x-ndjson"}
    kind = {"Content-Type": types.get(inputs(name)[0].suffix, "application/json")}
    with client_of(case) as api:
        for payload in payloads(name):
            answer = api.post("/v1/appointments", content=payload, headers=kind)
            assert answer.status_code == 200, answer.text
    check(case, name)
    assert [WARNED[name] in text for text in answer.json().get("warnings", [])] == [True] * (
        name in WARNED
    )


@pytest.mark.parametrize("name", MESSAGES)
def test_over_mqtt_with_each_message_sent_twice(case, name, mosquitto, caplog):
    log_once.cache_clear()
    with listening(case, mosquitto.url):
        mosquitto.publish(("clinic/appointments", each) for each in payloads(name) for _ in "12")
        drain(case, mosquitto)
    check(case, name)
    assert name not in WARNED or WARNED[name] in caplog.text


@pytest.mark.parametrize("name", ["siu-site-status-codes", "siu-charset", "siu-misc"])
def test_over_mllp(case, name):
    with serving(case) as port, connect(port) as client:
        assert {send(client, payload)[0] for payload in payloads(name)} == {"AA"}
    check(case, name)


@pytest.mark.parametrize(
    ("name", "count"), [("siu-misc", 6), ("siu-occurrence", 3), ("siu-placer-then-filler", 1)]
)
def test_appointments_are_counted_as_they_are_told_apart(open_clinic, name, count):
    clinic = open_clinic((CASES / name / "clinic.toml").read_text())
    import_file(clinic.settings, clinic.warehouse, *inputs(name))
    assert stored_counts(clinic.warehouse)["appointments"] == count
    check(clinic, name)


@pytest.mark.parametrize(
    ("name", "field", "right"),
    [
        ("reads-itemtest-semicolons", "rssi", [-51, -52.5, -60]),
        ("reads-python-bytes-tag", "tag", 2 * ["E20000000000000000000F01"]),
    ],
)
def test_reads(case, name, field, right):
    import_file(case.settings, case.warehouse, *inputs(name), Choices(defaults={"reader": "hall"}))
    assert rows(case, raw.reads, field) == right
