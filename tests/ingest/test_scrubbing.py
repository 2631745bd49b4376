"""No patient's details survive decoding, however the message is broken."""

import json
import re

import pytest

from tests.ingest.decoding import RECORD, decode, decode_one
from tests.ingest.hl7.test_siu import message
from tests.ingest.test_fhir import bundle, resource

DETAILS = re.compile(r"Roe|Jane|1980|55501|Elm")
PERSON = {"name": "Jane Roe", "birthDate": "1980-01-02", "mrn": 55501, "address": ["4 Elm St"]}
PATIENT = {"resourceType": "Patient", "id": "55501", **PERSON}
DESCRIBED = resource(
    text={"div": "Jane Roe"}, comment="Call Jane", description="Roe", contained=[PATIENT]
)
PAYLOADS = {
    "own": json.dumps(PERSON | RECORD | {"patient": PERSON}),
    "own, bad": json.dumps(RECORD | {"status": "?", "complaint": PERSON, "data": PERSON}),
    "fhir": json.dumps(DESCRIBED),
    "fhir, bad": json.dumps(bundle(PATIENT, DESCRIBED | {"status": "?"})),
    "patient": json.dumps(PATIENT),
    "hl7": message() + "\rNTE|1||Jane Roe, 4 Elm St",
    "hl7, bad": message("S99"),
    "hl7, no line ends": message().replace("\r", ""),
    "xml": '<Patient><name value="Jane Roe"/></Patient>',
    "csv": "A1,Jane Roe,1980-01-02",
    "list": json.dumps([["Jane Roe", "1980-01-02"], "Jane Roe"]),
}


@pytest.mark.parametrize("kind", ["appointments", "stages", "reads"])
@pytest.mark.parametrize("text", PAYLOADS.values(), ids=PAYLOADS)
def test_whole_or_cut_short_anywhere_on_any_topic(text, kind):
    for length in range(1, len(text) + 1):
        records = decode(text[:length], kind)
        assert records
        assert not DETAILS.search(re.sub(r"digest \w+", "", repr(records))), text[:length]


@pytest.mark.parametrize("text", PAYLOADS.values(), ids=PAYLOADS)
def test_in_utf16_or_with_any_character_lost(text):
    damaged = [text[:at] + text[at + 1 :] for at in range(len(text))]
    for payload in (text.encode("utf-16"), text.encode("utf-16-le"), *damaged):
        kept = re.sub(r"digest \w+|\\x00", "", repr(decode(payload)))
        assert not DETAILS.search(kept), payload


def test_a_reject_keeps_what_is_needed_to_mend_and_replay_it():
    reject = decode_one(PERSON | RECORD | {"status": "maybe"})
    assert decode_one(reject.payload) == reject
    assert decode_one(reject.payload.replace(b"maybe", b"booked")) == decode_one(RECORD)


@pytest.mark.parametrize("payload", [b"not json", b'{"appointment_id": "A1", "sta'])
def test_harmless_text_is_kept_as_it_came(payload):
    assert decode_one(payload).payload == payload
