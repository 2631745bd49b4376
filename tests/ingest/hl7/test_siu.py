import hl7
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ingest.records import Appointment, Reject
from tests.ingest.decoding import decode, decode_one, denver, utc
from tests.ingest.files.saving import read

SENT, START = denver("2026-02-20 10:00"), denver("2026-03-02 09:15")
BOOKED = Appointment(
    "F1", START, "booked", "Practitioner/7", "Cough", requested_at=SENT, updated_at=SENT
)._replace(id_authority="PM", placer_id="P1", message="S12 M1")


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
        ("S14", "", None),
        ("S20", "", None),
        ("S27", "X9^Checked out", "fulfilled"),
        ("S14", "LWBS", "left"),
        ("S15", "NOSHOW", "noshow"),
        ("S15", "7", "cancelled"),
        ("S17", "Noshow", "deleted"),
        ("S17", "", "deleted"),
        ("S14", "Deleted", "deleted"),
        ("S15", "Deleted", "cancelled"),
        ("S26", "Booked", "noshow"),
    ],
)
def test_the_event_and_sch_25_give_the_status(event, filler, status):
    appointment = decode_one(message(event, {25: filler}))
    provider = None if event == "S20" else BOOKED.calendar
    assert appointment == BOOKED._replace(
        status=status, calendar=provider, requested_at=None, message=f"{event} M1"
    )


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
    assert decode_one(message("S23")).status == "blocked"


def test_a_converters_samples(reference):
    paths = sorted((reference / "samples" / "siu").glob("*.hl7"))
    records = [decode_one(path.read_bytes()) for path in paths]
    assert [record.status for record in records] == 3 * ["booked"] + [
        "cancelled",
        "deleted",
        "noshow",
    ]
    assert {(record.appointment_id, record.start, record.calendar) for record in records} == {
        ("36996", utc("2021-09-24 07:15"), "Practitioner/1210")
    }
    assert decode(b"".join(path.read_bytes() for path in paths)) == records


def with_resources(*resources, event="S12"):
    return "\r".join([*segments(event)[:4], *resources])


@pytest.mark.parametrize(
    ("resources", "provider"),
    [
        (["AIP|1||3^Diaz|INT^Interpreter", "AIP|2||4^Ng|RN^Nurse", "AIP|3||7^Lee"], "7"),
        (["AIP|1||5^Roy", "AIP|2||7^Lee|ATT^Attending"], "7"),
        (["AIP|1||5^Roy|^Referring physician", "AIP|2||7^Lee|^Nurse practitioner"], "7"),
        (["AIP|1|D|5^Roy", "AIP|2|A|7^Lee"], "7"),
        (["AIP|1||4^Ng|RN"], "4"),
        (["AIG|1||X1^Scope|101^Equipment", "AIG|2||alee"], "alee"),
        (["AIG|1||X1^Scope|101^Equipment", "PV1|||||||7^Lee|5^Roy"], "7"),
        (["AIL|1||2^North"], None),
    ],
)
def test_the_provider_is_told_by_role(resources, provider):
    calendar = decode_one(with_resources(*resources)).calendar
    assert calendar == (provider and f"Practitioner/{provider}")


def test_adding_a_nurse_moves_no_appointment():
    assert decode_one(with_resources("AIP|1|A|4|RN", "PV1|||||||9", event="S18")).calendar is None


@pytest.mark.parametrize(
    ("sch", "others", "minutes"),
    [
        ({9: "20", 10: "minutes"}, [], 20),
        ({9: "1200", 10: "s"}, [], 20),
        ({9: "1200"}, [], 20),
        ({9: "1.5", 10: "H^hours"}, [], 90),
        ({11: "^^M20"}, [], 20),
        ({11: "^^^202603020915^202603020935"}, [], 20),
        ({9: "60", 10: "s"}, ["TQ1|||||||202603020915|202603020935"], 20),
        ({}, ["TQ1||||||20^min|202603020915"], 20),
        ({}, ["AIS|1||X|202603020915|||20|min"], 20),
        ({9: "20", 10: "furlongs"}, [], None),
        ({9: "0", 11: "^^^202603020915^202603020900"}, [], None),
    ],
)
def test_the_booked_length_wherever_it_stands(sch, others, minutes):
    header, schedule, *rest = segments(sch=sch)
    assert decode_one("\r".join([header, schedule, *others, *rest])).booked_minutes == minutes


def test_the_visit_type_stands_in_for_a_reason():
    assert decode_one(message(sch={7: "ROUTINE", 8: "ov^Office visit"})).complaint == "Office visit"
    assert decode_one(message(sch={7: "", 8: "Normal"})).complaint is None


@pytest.mark.parametrize("word", ["LIPID", "RAPID", "URGENTE", "BOX OBX", "SKIN1", "HPV1", "HMSH"])
def test_a_word_that_ends_like_a_segment_cuts_nothing(word):
    text = message("S14", {7: word, 9: "15", 10: "min", 12: "9^Vicente", 25: "Noshow"})
    for each in (text, text.replace("\rPID", "\rZZZ")):
        assert (decode_one(each).complaint, decode_one(each).status) == (word, "noshow")


def test_a_line_end_inside_a_field_is_text_or_a_fault():
    text = message("S14", {7: "^Dry\ncough", 25: "Noshow"})
    assert (decode_one(text).complaint, decode_one(text).status) == ("Dry cough", "noshow")
    reject = decode_one(text.replace("\r", "\n"))
    assert "SCH is broken by a line end" in reject.reason
    assert isinstance(decode_one(reject.payload), Reject)


@given(st.text(st.sampled_from("aFSTRE é|^~\\&"), min_size=1, max_size=12).map("<{}>".format))
def test_any_text_that_the_hl7_package_escapes_comes_back(text):
    escaped = hl7.parse(message()).escape(text)
    assert decode_one(message(sch={7: f"^{escaped}"})).complaint == text
    reject = decode_one(message(sch={7: f"^{escaped}", 25: "odd"}))
    assert decode_one(reject.payload.replace(b"odd", b"Booked")).complaint == text


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (r"\H\Dry\N\\.br\cough", "Dry cough"),
        (r"T\XC3AA\te \XC3\\XAA\ \XEA\ ", "Tête ê ê"),
        (r"left\right \T\ up", r"left\right & up"),
    ],
)
def test_other_escapes(written, meant, caplog):
    assert decode_one(message(sch={7: f"^{written}"})).complaint == meant
    assert not caplog.records


@pytest.mark.parametrize(
    ("name", "codec", "word"),
    [
        ("8859/2", "iso8859-2", "ból żołądka"),
        ("8859/5", "iso8859-5", "кашель"),
        ("8859/15", "iso8859-15", "œdème"),
        ("BIG-5", "big5", "許功會診"),  # with the bytes of \ and | inside its characters
        ("GB 18030-2000", "gb18030", "咳嗽"),
        ("~ISO IR87", "iso2022_jp", "頭痛"),
        ("8859/2", "utf-8", "ból żołądka"),
    ],
)
def test_msh_18_names_the_character_set(name, codec, word):
    text = message(sch={7: f"^{word}"}).replace("|2.5", f"|2.5||||||{name}")
    assert decode_one(text.encode(codec)) == BOOKED._replace(complaint=word)
    assert read(text.encode(codec) + b"\r" + message().encode()) == [decode_one(text), BOOKED]
