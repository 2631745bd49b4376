import pytest
from hypothesis import given
from hypothesis import strategies as st

from ingest.records import Appointment, Reject
from tests.ingest.decoding import decode, decode_one, denver, utc

SENT, START = denver("2026-02-20 10:00"), denver("2026-03-02 09:15")
BOOKED = Appointment(
    "F1", START, "booked", "Practitioner/7", "Cough", requested_at=SENT, updated_at=SENT
)


def segment(name, fields):
    return "|".join([name, *(fields.get(number, "") for number in range(1, max(fields) + 1))])


def segments(event="S12", sch=None, tq1="202603020915", ais=""):
    return [
        f"MSH|^~\\&|PM|SITE|||202602201000||SIU^{event}|M1|P|2.5",
        segment("SCH", {1: "P1", 2: "F1^PM", 7: "R05^Cough"} | (sch or {})),
        segment("TQ1", {7: tq1}),
        "PID|1||55501||Roe^Jane||19800102",
        segment("AIS", {4: ais}),
        segment("AIP", {3: "7^Lee^Ann"}),
    ]


def message(*arguments, **parts):
    return "\r".join(segments(*arguments, **parts))


@pytest.mark.parametrize(
    ("event", "filler", "status"),
    [
        ("S13", "", "booked"),
        ("S14", "Booked", "booked"),
        ("S14", "Complete", "fulfilled"),
        ("S14", "NOSHOW", "noshow"),
        ("S15", "Booked", "cancelled"),
        ("S17", "", "cancelled"),
        ("S26", "Booked", "noshow"),
    ],
)
def test_the_event_and_sch_25_give_the_status(event, filler, status):
    appointment = decode_one(message(event, {25: filler}))
    assert appointment == BOOKED._replace(status=status, requested_at=None)


def test_the_id_is_the_fillers_else_the_placers():
    assert decode_one(message()) == BOOKED
    assert decode_one(message(sch={2: ""})).appointment_id == "P1"


def test_the_start_is_tq1_else_sch_11_else_ais():
    sch, ais = {11: "^^^202603021000"}, "202603021100"
    assert decode_one(message(sch=sch, ais=ais)).start == START
    assert decode_one(message(sch=sch, ais=ais, tq1="")).start == denver("2026-03-02 10:00")
    assert decode_one(message(ais=ais, tq1="")).start == denver("2026-03-02 11:00")
    assert decode_one(message("S15", tq1="")).start is None


@pytest.mark.parametrize(
    "time", ["2026030209", "202603020900", "20260302090000.00", "202603021815+0215"]
)
def test_seconds_and_offset_may_be_absent(time):
    assert decode_one(message(tq1=time)).start == denver("2026-03-02 09:00")


def test_walkin_is_a_channel_and_no_complaint():
    appointment = decode_one(message(sch={7: "WALKIN^Walk-in"}))
    assert (appointment.channel, appointment.complaint) == ("walk_in", None)


@given(st.permutations(segments()), st.sampled_from(["\r", "\n", "\r\n"]))
def test_segments_come_in_any_order_with_any_line_end(shuffled, end):
    assert decode(end.join(shuffled) + end) == [BOOKED]


def test_framing_escapes_code_page_and_other_separators():
    assert decode_one(f"\x0b{message()}\r\x1c\r") == BOOKED
    assert decode_one(message().replace("|", "#")) == BOOKED
    text = message(sch={7: "^Tête \\T\\ cou"})
    assert decode_one(text.encode("cp1252")).complaint == "Tête & cou"


@pytest.mark.parametrize("between", ["\r", "\r\n\r\n", "", "\rBTS|1\rBHS|^~\\&\r"])
def test_messages_end_to_end_are_all_read(between):
    statuses = [record.status for record in decode(message() + between + message("S26"))]
    assert statuses == ["booked", "noshow"]


def test_a_message_that_lost_its_header_is_not_swallowed_by_the_one_before():
    first, second = decode("\r".join(segments() + segments(sch={2: "F2"})[1:]))
    assert (first, second.reason) == (BOOKED, "HL7 MSH is missing; is the message cut short?")


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (message().replace("SIU^S12", "ADT^A01"), "is not SIU"),
        (message("S99"), "is not an event"),
        (message(tq1=""), "are all missing"),
        (message(tq1="20261302"), "TQ1-7 '20261302' is not a date"),
        (segments()[0], "SCH-2 and SCH-1 are both missing"),
    ],
)
def test_a_bad_message_names_its_fault_and_replays_alike(text, reason):
    reject = decode_one(text)
    assert isinstance(reject, Reject)
    assert reason in reject.reason
    assert decode_one(reject.payload) == reject


def test_a_blocked_slot_is_no_appointment():
    assert decode(message("S23")) == []


def test_a_converters_samples(reference):
    paths = sorted((reference / "samples" / "siu").glob("*.hl7"))
    records = [decode_one(path.read_bytes()) for path in paths]
    assert [record.status for record in records] == 3 * ["booked"] + 2 * ["cancelled"] + ["noshow"]
    assert {(record.appointment_id, record.start, record.calendar) for record in records} == {
        ("36996", utc("2021-09-24 07:15"), "Practitioner/1210")
    }
    assert decode(b"".join(path.read_bytes() for path in paths)) == records
