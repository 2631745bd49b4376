import json
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from clinicloop.warehouse.records.refusals import refusal_of
from ingest.payloads import MAX_CONTAINERS, MAX_DEPTH, MAX_ITEMS, MAX_PAYLOAD_BYTES
from ingest.records import Appointment, Reject, StageEvent
from tests.ingest.decoding import RECORD, decode, decode_one, denver
from tests.ingest.hl7.test_siu import message
from tests.ingest.test_fhir import doctor, resource
from tests.ingest.test_readers import HEARTBEAT, impinj, zebra

BOOKED = Appointment("A1", denver("2026-03-02 09:15"), "booked")
STAGE = {"tag": "e28011fb", "stage": "consult_start", "time": "2026-03-02T09:21:40-07:00"}
TEXT = json.dumps(RECORD)


@pytest.mark.parametrize(
    "payload",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT + "\0",
        [RECORD],
        {"Appointment ID": " A1 ", "START": "2026-03-02 09:15", "Status": "Booked", "name": "Roe"},
        RECORD | {"complaint": "", "revenue": None, "channel": "N/A"},
    ],
)
def test_a_record_as_senders_write_it(payload):
    assert decode_one(payload) == BOOKED


def test_stage_events_name_an_appointment_a_tag_or_both():
    event = StageEvent("consult_start", denver("2026-03-02 09:21:40"), None, "E28011FB")
    tagged, both, neither = decode(
        [STAGE, STAGE | {"appointment_id": 7}, STAGE | {"tag": None}], "stages"
    )
    assert (tagged, both) == (event, event._replace(appointment_id="7"))
    assert "both missing" in neither.reason


def test_an_empty_payload_only_clears_a_retained_message():
    assert decode(b"") == []


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"start": None}, "start is missing"),
        ({"status": "maybe"}, "status 'maybe' is not one of booked,"),
        ({"complaint": "a\0b"}, "complaint holds a NUL"),
        ({"complaint": {"text": "cough"}}, "complaint must be text"),
        ({"appointment_id": "x" * 201}, "longer than 200 characters"),
        ({"appointment_id": 10**25}, "send it as text"),
        ({"revenue": 1e300}, "revenue 1e+300 is not between"),
        ({"revenue": "nan0"}, "is not a number"),
        ({"consult_start": "2026-03-02 10:00", "consult_end": "2026-03-02 09:00"}, "is before"),
    ],
)
def test_a_bad_item_is_rejected_alone(change, reason):
    bad, good = decode([RECORD | change, RECORD])
    assert good == BOOKED
    assert reason in bad.reason


def test_a_consultation_may_span_the_hour_that_repeats():
    times = {"consult_start": "2026-11-01 01:50", "consult_end": "2026-11-01 01:05"}
    appointment = decode_one(RECORD | times)
    assert (appointment.consult_end - appointment.consult_start).total_seconds() == 15 * 60


def nested(depth):
    return TEXT[:-1] + ', "extra": ' + "[" * (depth - 1) + "]" * (depth - 1) + "}"


def test_payloads_at_the_limits_are_read():
    assert decode_one(TEXT.ljust(MAX_PAYLOAD_BYTES)) == decode_one(nested(MAX_DEPTH)) == BOOKED


PAST_THE_LIMITS = {
    "size": (TEXT.ljust(MAX_PAYLOAD_BYTES + 1), "larger than 4 MiB"),
    "depth": (nested(MAX_DEPTH + 1), "more than 32 levels"),
    "endless depth": ("[" * 100_000, "more than 32 levels"),
    "array": ([{}] * (MAX_ITEMS + 1), "more than 50,000"),
    "bundle": ({"resourceType": "Bundle", "entry": [{}] * (MAX_ITEMS + 1)}, "more than 50,000"),
    "containers": (RECORD | {"extra": [{}] * MAX_CONTAINERS}, "more than 400,000 objects"),
    "lines": ("{}\n" * (MAX_ITEMS + 1), "more than 50,000"),
    "segments": ("MSH|^~\\&|\r" * (MAX_ITEMS + 1), "more than 50,000"),
}


@pytest.mark.parametrize(("payload", "reason"), PAST_THE_LIMITS.values(), ids=PAST_THE_LIMITS)
def test_a_payload_past_a_limit_is_one_small_reject(payload, reason):
    reject = decode_one(payload)
    assert reason in reject.reason
    assert len(reject.payload) < 100


@pytest.mark.parametrize("item", [{"status": "?"}, resource(status="?")])
def test_a_small_reject_holds_no_large_buffer(item):
    tracemalloc.start()
    rejects = decode([item] * 1000)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held / len(rejects) < 1000


VALID = [
    ("appointments", RECORD | {"revenue": 1, "channel": "advance", "tag": "AB"}),
    ("appointments", resource(participant=[doctor("7", "ATND")], reasonCode=[{"text": "a"}])),
    ("stages", STAGE),
    ("reads", zebra()),
    ("reads", HEARTBEAT),
    ("reads", impinj(epc="4oAR", antennaPort=1, peakRssiCdbm=-1)),
]
JSON_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=3,
)


def damaged(value, draw):
    if not isinstance(value, dict | list) or not value or draw(st.integers(0, 5)) == 0:
        return draw(JSON_VALUES)
    key = draw(st.sampled_from(list(value) if isinstance(value, dict) else range(len(value))))
    copy = value.copy()
    copy[key] = damaged(value[key], draw)
    return copy


def assert_foreseen_and_storable(records):
    for record in records:
        if isinstance(record, Reject):
            assert "could not be decoded" not in record.reason
        else:
            assert not refusal_of(record)


@pytest.mark.parametrize(("kind", "valid"), VALID)
@given(data=st.data())
def test_any_value_in_any_place_gives_a_record_or_a_reason(kind, valid, data):
    assert_foreseen_and_storable(decode([damaged(valid, data.draw)], kind))


@given(st.sampled_from([*VALID, ("appointments", message())]), st.data())
def test_any_damage_to_the_bytes_gives_a_record_or_a_reason(case, data):
    kind, valid = case
    content = (valid if isinstance(valid, str) else json.dumps(valid)).encode()
    cut = data.draw(st.integers(1, len(content)))
    noise, skipped = data.draw(st.binary(max_size=4)), data.draw(st.integers(0, 40))
    records = decode(content[:cut] + noise + content[cut + skipped :], kind)
    assert records
    assert_foreseen_and_storable(records)
