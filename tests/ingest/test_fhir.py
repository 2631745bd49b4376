import json
from datetime import date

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
        ("entered-in-error", "deleted"),
        ("noshow", "noshow"),
        ("waitlist", "booked"),
    ],
)
def test_every_status(theirs, ours):
    assert decode_one(resource(status=theirs)) == Appointment("A1", START, ours)


@pytest.mark.parametrize("status", ["proposed", "cancelled", "waitlist"])
def test_the_start_may_be_missing(status):
    assert decode_one(resource(status=status, start=None)).start is None


def test_a_waiting_list_entry_is_demand_for_the_day_asked_for():
    asked = resource(status="waitlist", start=None, requestedPeriod=[{"start": "2026-03-09"}])
    assert decode_one(asked)[1:3] == (denver("2026-03-09"), "declined")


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
        resource(reasonCode=[{"text": "Cough"}], serviceType=[{"text": "Office visit"}]),
        resource(reason=[{"text": "Cough"}]),
        resource(reason=[{"concept": {"text": "Cough"}}]),
        resource(reason=[{"reference": {"reference": "#c"}}], contained=[CONDITION]),
        resource(indication=[{"display": "Cough"}]),
        resource(serviceType=[{"concept": {"text": "Cough"}}], appointmentType={"text": "Routine"}),
        resource(appointmentType={"coding": [{"code": "c1", "display": "Cough"}]}),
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
        ([doctor("7", "REF"), doctor("8")], "8"),
        ([doctor("7", "PPRF") | {"actor": {"reference": "Person/7"}}], "7"),
        ([{"actor": {"reference": "Person/7"}}], None),
        ([{"actor": {"reference": "PractitionerRole/3"}}, doctor("8")], "8"),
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
        booked_minutes=120,
    )
    assert (found["examplereq"].start, found["2docs"].channel) == (None, "walk_in")


def test_where_a_visit_is_held_is_no_complaint():
    kind = {"coding": [{"code": "AMB", "display": "Ambulatory"}]}
    assert decode_one(resource(appointmentType=kind)).complaint is None


def test_a_role_is_not_the_practitioner_with_its_number():
    role = {"resourceType": "PractitionerRole", "id": "72"}
    role["practitioner"] = {"reference": "Practitioner/71"}
    link = "https://ehr.example/PractitionerRole/72/_history/4"
    appointment = resource(participant=[{"actor": {"reference": link}}])
    assert decode_one(appointment).calendar == "PractitionerRole/72"
    assert decode_one(bundle(appointment, role)).calendar == "Practitioner/71"


def test_the_window_and_the_booked_length():
    periods = [
        {"start": "2026-03-09", "end": "2026-03-11T05:00:00Z"},
        {"start": "2026-03-02T00:00:00Z", "end": "2026-03-03"},
    ]
    found = decode_one(resource(requestedPeriod=periods, end="2026-03-02T16:35:00Z"))
    assert (found.wanted_from, found.wanted_until) == (date(2026, 3, 2), date(2026, 3, 10))
    assert found.booked_minutes == 20
    assert decode_one(resource(end="2026-03-02T16:35:00Z", minutesDuration=10)).booked_minutes == 10
    assert decode_one(resource(end="soon")).booked_minutes is None
    backwards = resource(requestedPeriod=[{"start": "2026-03-09", "end": "2026-03-02"}])
    assert "wanted_until '2026-03-02' is before" in decode_one(backwards).reason


@pytest.mark.parametrize(
    "url",
    [
        "Appointment/A1",
        "https://x.example/Appointment/A1/_history/3",
        "Appointment?identifier=s|A1",
    ],
)
def test_a_deletion_cancels_and_a_history_is_read_oldest_first(url):
    deleted = {"request": {"method": "DELETE", "url": url}}
    others = {"request": {"method": "DELETE", "url": "Slot/A1"}}
    history = bundle() | {"type": "history", "entry": [deleted, others, {"resource": resource()}]}
    assert decode(history) == [
        Appointment("A1", START, "booked"),
        Appointment("Slot/A1", None, "unblocked"),
        Appointment("A1", None, "cancelled"),
    ]


def test_a_patients_number_is_never_the_id():
    numbers = [
        {"type": {"coding": [{"code": "MR"}]}, "value": "55501"},
        {"system": "urn:east", "value": "X9"},
    ]
    found = decode_one(resource(id=None, identifier=numbers))
    assert (found.appointment_id, found.id_authority) == ("X9", "urn:east")
