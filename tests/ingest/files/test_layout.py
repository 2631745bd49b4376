"""What rows mean by how they stand to each other."""

import json

import pytest

from ingest.files.errors import FileError
from ingest.records import Reject
from tests.ingest.decoding import denver
from tests.ingest.files.saving import as_text, as_workbook, read, read_and_warn

REPORT = ["appointment_id", "calendar", "date", "time", "status"]


def report(*rows):
    return [REPORT, *([*(row or [""] * 4), "seen" if row and row[0] else ""] for row in rows)]


GROUPED = {
    "first rows": report(
        ["1", "ames", "2026-03-02", "09:00"],
        ["2", "\xa0", "", "09:30"],
        ["3", "", "2026-03-03", "09:00"],
        ["4", "boyd", "", "10:00"],
    ),
    "headings": report(
        ["", "ames", "2026-03-02", ""],
        ["1", "", "", "09:00"],
        ["2", "", "", "09:30"],
        None,
        ["", "", "2026-03-03", ""],
        ["3", "", "", "09:00"],
        ["", "boyd", "", ""],
        ["4", "", "", "10:00"],
    ),
}


@pytest.mark.parametrize("save", [as_text, lambda rows: as_workbook(Report=rows)])
@pytest.mark.parametrize("rows", GROUPED.values(), ids=GROUPED)
def test_what_is_written_once_holds_for_its_group(rows, save):
    records, warnings = read_and_warn(save(rows))
    assert [(each.calendar, each.start) for each in records] == [
        ("ames", denver("2026-03-02 09:00")),
        ("ames", denver("2026-03-02 09:30")),
        ("ames", denver("2026-03-03 09:00")),
        ("boyd", denver("2026-03-03 10:00")),
    ]
    assert "fill_down" in warnings


def test_an_empty_provider_among_repeated_ones_stays_empty():
    names = ["ames", "ames", "", "", "boyd"]
    text = as_text(report(*([str(n), who, "2026-03-02", "09:00"] for n, who in enumerate(names))))
    assert [each.calendar or "" for each in read(text)] == names
    assert [each.calendar for each in read(text, fill_down=("calendar",))] == [
        *4 * ["ames"],
        "boyd",
    ]


@pytest.mark.parametrize(
    ("rows", "is_series"),
    [
        ("03 booked 01, 10 booked 01", True),
        ("03 booked -, 05 booked -, 09 booked -", True),
        ("10 noshow 10, 03 seen 03", True),
        ("03 booked -, 10 booked -", False),
        ("03 booked 01, 05 booked 02, 09 seen 09", False),
        ("03 booked 01, 03 cancelled 02, 09 booked 02", False),
    ],
)
def test_a_series_is_told_from_a_log_of_moves(rows, is_series):
    items = [
        {"appointment_id": 7, "start": f"2026-03-{day} 09:00", "status": status}
        | {"updated_at": stamp.strip("-") and f"2026-03-{stamp}"}
        for day, status, stamp in map(str.split, rows.split(", "))
    ]
    for content in (as_text([list(items[0]), *(i.values() for i in items)]), json.dumps(items)):
        records, warnings = read_and_warn(content)
        assert len({each.series_number for each in records}) == (len(items) if is_series else 1)
        assert ("series = false" in warnings) == is_series
        assert not any(each.series_number for each in read(content, series=False))
        assert all(each.series_number for each in read(content, series=True))


FIRST_PART = (
    "appointment_id,name,start,status,complaint,mrn\n1,Jo Doe,2026-03-02 09:00,seen,rash,3\n"
)


def test_a_second_header_is_followed():
    second = (
        "MRN,Complaint,Start,Status,Name,Appointment ID\n555,cough,2026-03-03 09:00,seen,Roe,2\n"
    )
    found = [(each.appointment_id, each.complaint) for each in read(FIRST_PART + second)]
    assert found == [("1", "rash"), ("2", "cough")]


@pytest.mark.parametrize(
    "header",
    ["mrn,complaint,start,status,name,ward", "Chart,Reason,Appt time,Outcome,Patient,Ward"],
)
def test_rows_under_a_header_that_lacks_a_column_are_set_aside_unread(header):
    text = f"{FIRST_PART}{header}\n555,cough,2026-03-03 09:00,seen,Roe,2\n{FIRST_PART}"
    first, bad, last = read(text)
    assert first == last
    assert isinstance(bad, Reject)
    assert "under the header on line 3, which has no column appointment_id" in bad.reason
    assert b"555" not in bad.payload
    assert b"Roe" not in bad.payload


@pytest.mark.parametrize("header", ["MRN", "Patient ID", "Medical Record No."])
def test_a_patients_number_cannot_be_mapped_as_the_id(header):
    with pytest.raises(FileError, match="the patient's number"):
        read(f"{header},start,status\n1,2026-03-02,seen\n", columns={"appointment_id": (header,)})


@pytest.mark.parametrize("error", ["#DIV/0!", "#VALUE!", "#REF!", "########"])
def test_a_spreadsheets_error_costs_only_its_cell(error):
    header = ["appointment_id", "start", "status", "complaint", "revenue", "consult_end"]
    rows = [header, ["1", "2026-03-02 09:00", "seen", *3 * [error]], ["2", error, "seen"]]
    (good, bad), warnings = read_and_warn(as_text(rows))
    assert (good.status, good.complaint, good.revenue) == ("fulfilled", None, None)
    assert bad.reason == "start is missing"
    assert "in revenue (1) were read as empty" in warnings


@pytest.mark.parametrize("tag", ["b'e28011fb'", r"b'\xe2\x80\x11\xfb'", "bytearray(b'E28011FB')"])
def test_a_tag_printed_by_python(tag):
    assert read(f"reader,tag,time\nhall,{tag},2026-03-02 09:00\n")[0].tag == "E28011FB"
