"""Blocked time, further providers and series, as each format tells of them."""

import pytest

from ingest.appointments.history import Received, visits_from
from ingest.records import Reject
from tests.ingest.decoding import RECEIVED, RECORD, decode, decode_one, denver
from tests.ingest.hl7.test_siu import message, segment, segments
from tests.ingest.test_fhir import bundle, doctor, resource


def outcome(*payloads):
    return list(visits_from([Received(r, RECEIVED) for each in payloads for r in decode(each)]))


def slot(status, name="S1", clock="12", **elements):
    span = {"start": f"2026-03-02T{clock}:00:00-07:00", "end": f"2026-03-02T{clock}:30:00-07:00"}
    named = {"resourceType": "Slot", "id": name, "schedule": {"reference": "Schedule/1"}}
    return named | {"status": status} | span | elements


def schedule(actor):
    return {"resourceType": "Schedule", "id": "1", "actor": [{"reference": actor}]}


@pytest.mark.parametrize("word", ["Blocked", "UNAVAILABLE", "busy", "On leave", "Out of Office"])
def test_words_for_blocked_time_may_span_weeks(word):
    block = decode_one(RECORD | {"status": word, "booked_minutes": 20_160})
    assert (block.status, block.booked_minutes) == ("blocked", 20_160)


@pytest.mark.parametrize(
    "written",
    [["a", "Lee, Ann"], "a; Lee, Ann", "a|Lee, Ann|a|", '["a", "Lee, Ann"]', "a\nLee, Ann"],
)
def test_other_calendars_as_a_list_or_in_one_cell(written):
    assert decode_one(RECORD | {"other_calendars": written}).other_calendars == ("a", "Lee, Ann")


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"other_calendars": [{"name": "Jane Roe"}]}, "other_calendars must be text"),
        ({"other_calendars": list(range(51))}, "other_calendars has more than 50 names"),
        ({"booked_minutes": 1441}, "only blocked time may span days"),
    ],
)
def test_a_bad_field_is_named(fields, reason):
    reject = decode_one(RECORD | fields)
    assert reason in reject.reason
    assert b"Jane" not in reject.payload


@pytest.mark.parametrize(
    ("sch", "minutes"),
    [
        ({}, None),
        ({9: "480"}, 480),
        ({9: "3600"}, 60),
        ({9: "5", 10: "d"}, 7200),
        ({11: "^^^202603020915^202603160915"}, 20_160),
        ({9: "60", 11: "^^^202603020915^202603160915"}, 60),
        ({11: "^Q1W^^202603020915^202603160915"}, None),
    ],
)
def test_the_length_of_an_hl7_block(sch, minutes):
    block = decode_one(message("S23", sch))
    assert (block.status, block.calendar) == ("blocked", "Practitioner/7")
    assert (block.start, block.booked_minutes) == (denver("2026-03-02 09:15"), minutes)


@pytest.mark.parametrize("ids", [{}, {1: "", 2: ""}])
def test_s24_ends_a_block_with_or_without_an_id(ids):
    (block,) = outcome(message("S23", ids), message("S24", ids))
    assert block.status == "unblocked"


@pytest.mark.parametrize(
    ("messages", "status"),
    [
        ([message("S12", {25: "Blocked"})], "blocked"),
        ([message("S12", {25: "Blocked"}), message("S15")], "unblocked"),
        ([message("S12"), message("S15"), message("S24")], "cancelled"),
        ([message("S12"), message("S14", {25: "Complete"}), message("S24")], "fulfilled"),
    ],
)
def test_a_block_and_an_appointment_never_pass_for_each_other(messages, status):
    assert [each.status for each in outcome(*messages)] == [status]


def test_a_blocked_machine_closes_no_calendar():
    assert decode("\r".join([*segments("S23")[:3], "AIG|1||US1^Ultrasound|equipment"])) == []


def test_hl7_further_providers_and_series():
    people = [segment("AIP", {3: "8^Ray"}), segment("AIP", {3: "9^Kim", 4: "interpreter"})]
    joint = "\r".join([*segments(sch={24: "F0^PM"}), *people])
    (visit,) = outcome(joint)
    assert (visit.calendar, visit.other_calendars) == ("Practitioner/7", ("Practitioner/8",))
    assert visit.series_id == "F0"
    assert outcome(joint, message("S13"))[0].other_calendars is None


def test_only_several_visits_under_one_id_are_a_series():
    first, second = message(sch={3: "1"}), message(sch={3: "2"}, tq1="202603090915")
    assert [each.series_id for each in outcome(first)] == [None]
    assert [each.series_id for each in outcome(first, second)] == ["F1", "F1"]


def test_fhir_further_providers_are_those_who_must_come():
    people = [
        doctor("second", "SPRF"),
        doctor("optional", required="optional"),
        doctor("optional in R5", required=False),
        doctor("absent", status="declined"),
        doctor("referrer", "REF"),
        {"actor": {"reference": "PractitionerRole/first"}, "type": [{"text": "PPRF"}]},
    ]
    joint = resource(participant=people, originatingAppointment={"reference": "Appointment/A0"})
    (visit,) = outcome(joint)
    named = visit.calendar, visit.other_calendars, visit.series_id
    assert named == ("PractitionerRole/first", ("Practitioner/second",), "A0")
    assert outcome(joint, resource(participant=people[1:]))[0].other_calendars is None
    reject = decode_one(joint | {"start": "soon"})
    assert decode_one(reject.payload) == reject


def test_a_slot_is_its_providers_block_until_it_is_free():
    off = bundle(slot("busy-unavailable"), schedule("Practitioner/7"))
    (block,) = outcome(off, slot("busy-unavailable", clock="13"))
    assert (block.status, block.calendar) == ("blocked", "Practitioner/7")
    assert (block.start, block.booked_minutes) == (denver("2026-03-02 13:00"), 30)
    assert [each.status for each in outcome(off, slot("free"))] == ["unblocked"]
    assert decode_one(slot("busy")).calendar == "Schedule/1"
    assert decode(bundle(slot("busy-unavailable"), schedule("Device/7"))) == []


@pytest.mark.parametrize("fault", [{"end": None}, {"status": "taken"}, {"id": None}])
def test_a_bad_slot_replays_alike(fault):
    bad = slot("busy", comment="Jane Roe") | fault
    reject = decode_one(bundle(bad, schedule("Practitioner/7")))
    assert isinstance(reject, Reject)
    assert b"Jane" not in reject.payload
    assert decode_one(reject.payload) == reject
