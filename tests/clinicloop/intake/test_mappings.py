"""One mapping, for every format and way in."""

import json
from datetime import date
from pathlib import Path

import pytest

from clinicloop.common.errors import ClinicError
from clinicloop.intake.importing import Choices, read_export
from clinicloop.intake.mappings import for_feed
from clinicloop.intake.replaying import Replayer
from clinicloop.settings.file import parse_settings
from clinicloop.warehouse.records.rejects import StoredReject
from ingest.files.errors import FileError
from ingest.files.reading import records_of
from ingest.payloads import decode_message
from tests.conftest import SMALL_CLINIC
from tests.ingest.decoding import RECEIVED, RECORD, denver
from tests.ingest.hl7.test_siu import message, with_resources
from tests.ingest.test_fhir import doctor, resource

FALSE_UTC = "2026-03-02T09:15:00Z"
SHARED = """
values.status = { seen2 = "fulfilled" }
values.complaint = { c1 = "cough" }
defaults.channel = "call_in"
ignore_offsets = true
"""
SENT = {
    "HL7": (
        message("S14", {8: "C1^Visit", 25: "seen2"}, tq1="202603020915+0000") + "\rZAP|1|80.5",
        'columns = { complaint = "SCH-8", revenue = "ZAP-2.1" }',
    ),
    "FHIR": (
        json.dumps(
            resource(
                status="seen2",
                start=FALSE_UTC,
                reasonCode=[{"text": "other"}],
                serviceType=[{"coding": [{"code": "c1", "display": "Visit"}]}],
                extension=[{"url": "a", "valueDecimal": 1}, {"url": "fee", "valueDecimal": 80.5}],
            )
        ),
        'columns = { complaint = "serviceType", revenue = "extension[fee].valueDecimal" }',
    ),
    "nested JSON": (
        json.dumps(
            {
                "data": [
                    {
                        "no": 1,
                        "at": {"from": FALSE_UTC},
                        "status": "seen2",
                        "for": [{"code": "C1", "fee": "80.5"}],
                    }
                ]
            }
        ),
        'columns = { appointment_id = "no", start = "at.from", complaint = "for[0].code", '
        'revenue = "for.fee" }',
    ),
}


def settings_with(keys, clinic=SMALL_CLINIC):
    return parse_settings(f"{clinic}\n[imports.desk]\n{keys}")


def from_feed(settings, text, mappings=None):
    mappings = mappings or for_feed(settings, "mqtt")
    arrival = {"zone": settings.zone, "received_at": RECEIVED, "mappings": mappings}
    return decode_message("appointments", "clinic/appointments", text.encode(), **arrival)


def from_file(settings, text, folder):
    (folder / "export").write_text(text)
    return list(records_of(read_export(settings, folder / "export", Choices("desk"))))


@pytest.mark.parametrize("feeds", ["", 'feeds = "mqtt"'])
@pytest.mark.parametrize(("text", "columns"), SENT.values(), ids=SENT)
def test_every_key_applies_to_every_format(text, columns, feeds, tmp_path):
    settings = settings_with(f"{columns}{SHARED}{feeds}")
    (found,) = from_feed(settings, text)
    assert (found.start, found.status) == (denver("2026-03-02 09:15"), "fulfilled")
    assert (found.complaint, found.channel, found.revenue) == ("cough", "call_in", 80.5)
    assert from_file(settings, text, tmp_path) == [found]
    (own,) = from_feed(settings, json.dumps(RECORD | {"start": FALSE_UTC}))
    assert (own.start, own.channel) == (denver("2026-03-02 02:15"), None)


@pytest.mark.parametrize(("text", "columns"), SENT.values(), ids=SENT)
def test_a_feeds_reject_is_replayed_under_the_mended_mapping(text, columns):
    (reject,) = from_feed(settings_with(columns), text)
    assert "'seen2' is not" in reject.reason
    mended = settings_with(columns + SHARED)
    stored = StoredReject(1, RECEIVED, "appointments", reject)
    assert Replayer(mended).decode(stored) == from_feed(mended, text)


@pytest.mark.parametrize(
    ("selectors", "applies"),
    [
        ('files = "*.hl7"', True),
        ('files = "north-*.hl7"', False),
        ('files = "*.hl7"\nfeeds = []', False),
        ('feeds = ["http"]', False),
        ("", False),
    ],
)
def test_which_mapping_a_feed_gets(selectors, applies):
    (found,) = from_feed(settings_with(f'timezone = "UTC"\n{selectors}'), message())
    assert found.start == denver("2026-03-02 02:15" if applies else "2026-03-02 09:15")


@pytest.mark.parametrize(
    ("key", "text"),
    [
        ('columns.complaint = "Visit type"', message()),
        ('columns.complaint = "PID-5"', message()),
        ('columns.complaint = "contained.name"', json.dumps(resource())),
        ('date_order = "day-first"', json.dumps(resource())),
        ('defaults.stage = "roomed"', message()),
        ('sheet = "Visits"', "appointment_id,start,status\n"),
        ('values.channel = { phone = "call_in" }', "appointment_id,start,status\n"),
    ],
)
def test_a_key_that_cannot_apply_is_an_error(key, text, tmp_path):
    named = f"imports.desk.{key.split()[0]} cannot apply"
    with pytest.raises(FileError, match=named):
        from_file(settings_with(key), text, tmp_path)
    if not text.startswith("appointment_id"):
        (reject,) = from_feed(settings_with(f'{key}\nfeeds = "mqtt"'), text)
        assert named in reject.reason
        assert b"Roe" not in reject.payload


def test_a_key_for_files_is_refused_beside_feeds():
    with pytest.raises(ClinicError, match="sheet cannot apply to a feed"):
        settings_with('feeds = "mqtt"\nsheet = "Visits"')


def test_an_outcome_in_several_columns(tmp_path):
    settings = settings_with('columns = { is_noshow = "dna", is_fulfilled = "came" }')
    cells = ["no,yes,", "Y,,", "0,2026-03-02 09:05,", "false,false,2026-03-01", ",,", "maybe,,"]
    lines = (f"{n},2026-03-02 09:15,{row}\n" for n, row in enumerate(cells))
    text = "appointment_id,start,dna,came,cancelled_at\n" + "".join(lines)
    *good, bad = from_file(settings, text, tmp_path)
    assert [r.status for r in good] == ["fulfilled", "noshow", "fulfilled", "cancelled", "booked"]
    assert bad.reason == "is_noshow 'maybe' is not yes, no or a time"


def test_a_table_has_the_diarys_fields(tmp_path):
    header = "appointment_id,start,status,Wanted from,Wanted until,Booked minutes,Arrived at\n"
    text = f"{header}1,16/03/2026 09:15,LWBS,02/03/2026,20/03/2026,20 min,9:05\n"
    text += "2,16/03/2026 09:15,booked,20/03/2026,02/03/2026,,\n"
    found, bad = from_file(settings_with(""), text, tmp_path)
    assert (found.wanted_from, found.wanted_until) == (date(2026, 3, 2), date(2026, 3, 20))
    assert (found.status, found.booked_minutes) == ("left", 20)
    assert found.arrived_at == denver("2026-03-16 09:05")
    assert bad.reason.startswith("wanted_until '2026-03-02' is before wanted_from")


def test_one_who_may_only_be_mentioned_is_the_provider_if_they_have_a_calendar():
    settings = settings_with("", SMALL_CLINIC + 'aliases = ["Practitioner/7"]')
    for mentioned, calendar in (("7", "Practitioner/7"), ("9", None)):
        (found,) = from_feed(settings, with_resources("AIG|1||xray", f"PV1|||||||{mentioned}"))
        assert found.calendar == calendar


def test_a_feed_in_which_no_record_has_a_visit_type_is_warned_of_once():
    settings, warnings = settings_with(""), []
    mappings = for_feed(settings, "mqtt", warnings.append)
    for _ in range(50):
        from_feed(settings, json.dumps(resource(participant=[doctor("7")])), mappings)
    assert [text.split(";")[0] for text in warnings] == [
        "no record names a complaint or visit type"
    ]


@pytest.mark.parametrize("feed", ["http", "mqtt"])
def test_the_manuals_mapping_keeps_unlisted_text_out_of_plain_json(feed):
    manual = (Path(__file__).parents[3] / "docs/guides/importing.md").read_text()
    mapping = manual[manual.index("[imports.sent]") :].partition("```")[0]
    settings = parse_settings(f"{SMALL_CLINIC}[complaints.cough]\n{mapping}")
    mappings = for_feed(settings, feed)
    sent = {"appointment_id": "1", "start": "2026-03-02T09:15", "status": "booked"}
    texts = ("complaint", "calendar", "usual_calendar", "other_calendars", "diagnosis")
    names = dict.fromkeys((*texts, "cancel_reason"), "Call Wexford")
    (found,) = from_feed(settings, json.dumps(sent | names), mappings)
    assert (found.complaint, "Wexford" in repr(found)) == ("other", False)
    (found,) = from_feed(settings, json.dumps(sent | {"complaint": "cough"}), mappings)
    assert found.complaint == "cough"
    (found,) = from_feed(settings, json.dumps(resource()), mappings)
    assert "others" in found.reason
