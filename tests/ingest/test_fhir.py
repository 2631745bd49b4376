import json

import pytest

from ingest.records import Appointment
from tests.ingest.decoding import decode, decode_one, denver, utc

START = utc("2026-03-02 16:15")
PATIENT = {"actor": {"reference": "Patient/9", "display": "Jane Roe"}}


def resource(**elements):
    usual = {"id": "A1", "status": "booked", "start": "2026-03-02T09:15:00-07:00"}
    merged = {"resourceType": "Appointment", **usual, "participant": [PATIENT], **elements}
    return {name: value for name, value in merged.items() if value is not None}


def bundle(*resources):
    return {"resourceType": "Bundle", "entry": [{"resource": each} for each in resources]}


def doctor(name, role=None, **elements):
    kind = {"type": [{"coding": [{"code": role}]}]} if role else {}
    return {"actor": {"reference": f"Practitioner/{name}"}, **kind, **elements}


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        *((status, "booked") for status in ("proposed", "pending", "booked")),
        *((status, "fulfilled") for status in ("arrived", "checked-in", "fulfilled")),
        ("cancelled", "cancelled"),
        ("entered-in-error", "cancelled"),
        ("noshow", "noshow"),
        ("waitlist", "declined"),
    ],
)
def test_every_status(theirs, ours):
    assert decode_one(resource(status=theirs)) == Appointment("A1", START, ours)


@pytest.mark.parametrize("status", ["proposed", "cancelled", "waitlist"])
def test_the_start_may_be_missing(status):
    assert decode_one(resource(status=status, start=None)).start is None


def test_a_waiting_list_entry_is_demand_for_the_day_asked_for():
    asked = resource(status="waitlist", start=None, requestedPeriod=[{"start": "2026-03-09"}])
    assert decode_one(asked).start == denver("2026-03-09")


@pytest.mark.parametrize(
    ("created", "expected"),
    [
        ("2026-02-20", denver("2026-02-20")),
        ("2026-02-20T10:00:00Z", utc("2026-02-20 10:00")),
        ("2026-02", None),
    ],
)
def test_created_is_the_request_time(created, expected):
    assert decode_one(resource(created=created)).requested_at == expected


def test_walk_ins_and_the_time_of_the_update():
    kind, meta = {"coding": [{"code": "WALKIN"}]}, {"lastUpdated": "2026-03-01T08:00:00Z"}
    appointment = decode_one(resource(appointmentType=kind, meta=meta))
    assert (appointment.channel, appointment.updated_at) == ("walk_in", utc("2026-03-01 08:00"))


CONDITION = {"resourceType": "Condition", "id": "c", "code": {"text": "Cough"}}


@pytest.mark.parametrize(
    "payload",
    [
        resource(reasonCode=[{"coding": [{"code": "1", "display": "Cough"}], "text": "a bad one"}]),
        resource(reasonCode=[{"text": "Cough"}]),
        resource(reasonReference=[{"reference": "Condition/x", "display": "Cough"}]),
        resource(reasonReference=[{"reference": "#c"}], contained=[CONDITION]),
        bundle(resource(reasonReference=[{"reference": "Condition/c"}]), CONDITION),
    ],
)
def test_the_complaint_wherever_it_stands(payload):
    assert decode_one(payload).complaint == "Cough"


@pytest.mark.parametrize(
    ("participants", "expected"),
    [
        ([PATIENT, doctor("7")], "7"),
        ([{"actor": {"reference": "https://ehr.example/r4/Practitioner/7/_history/2"}}], "7"),
        ([doctor("7"), doctor("8")], "7"),
        ([doctor("7"), doctor("8", "ATND")], "8"),
        ([doctor("7", required="information-only"), doctor("8")], "8"),
        ([doctor("7", "ATND") | {"actor": {"display": "Dr Lee"}}], "Dr Lee"),
        ([{"actor": {"display": "Jane Roe"}}], None),
        ([{"status": "needs-action"}], None),
    ],
)
def test_whose_calendar_it_is(participants, expected):
    calendar = decode_one(resource(participant=participants)).calendar
    assert calendar == (expected and f"Practitioner/{expected}")


def test_a_bundle_an_array_and_ndjson_agree_and_a_bad_entry_stands_alone():
    resources = [resource(), resource(id="A2", status="lost"), resource(id="A3")]
    first, bad, last = records = decode(bundle({"resourceType": "Patient"}, *resources))
    assert (first.appointment_id, last.appointment_id) == ("A1", "A3")
    assert bad.reason == "FHIR status 'lost' is not a FHIR appointment status"
    assert records == decode(resources) == decode("\n".join(map(json.dumps, resources)))


def test_an_identifier_stands_in_for_the_id():
    assert decode_one(resource(id=None, identifier=[{"value": "X9"}])).appointment_id == "X9"
    assert "both missing" in decode_one(resource(id=None)).reason


def test_the_specifications_examples(reference):
    paths = (reference / "samples" / "fhir").glob("*.json")
    found = {record.appointment_id: record for p in paths for record in decode(p.read_bytes())}
    assert found.keys() == {"example", "examplereq", "2docs"}
    assert found["example"] == Appointment(
        "example",
        utc("2013-12-10 09:00"),
        "booked",
        "Practitioner/example",
        "Severe burn of left ear",
        requested_at=denver("2013-10-10"),
    )
    assert (found["examplereq"].start, found["2docs"].channel) == (None, "walk_in")
