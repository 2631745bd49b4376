import contextlib
import gzip
import json
from datetime import date, datetime, time
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ingest.files.errors import FileError
from ingest.records import Reject, StageEvent, TagRead
from ingest.values.fields import is_missing
from tests.ingest.decoding import denver
from tests.ingest.files.saving import (
    EXPECTED,
    HEADER,
    ROWS,
    as_text,
    as_workbook,
    read,
    with_column,
)
from tests.ingest.hl7.test_siu import BOOKED, message
from tests.ingest.test_fhir import resource
from tests.ingest.test_readers import READ, zebra

CLEAN = as_text()
OBJECTS = [dict(zip(ROWS[0], row, strict=True)) for row in ROWS[1:]]
ARRAY = json.dumps(OBJECTS, indent=1, ensure_ascii=False)
LINES = "".join(f"{json.dumps(item)}\n" for item in OBJECTS)


def apart(*days_and_times):
    pairs = zip(ROWS, [("Date", "Time"), *days_and_times], strict=True)
    return [[row[0], *pair, *row[2:]] for row, pair in pairs]


SAVED = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    **{f"delimiter {mark!r}": as_text(delimiter=mark) for mark in ",;\t|"},
    "old Mac lines": as_text(lineterminator="\r"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "sep line": "sep=;\r\n" + as_text(delimiter=";", lineterminator="\r\n"),
    "titles and totals": f"Visits, March\n\n{CLEAN},,,,\nTotal,,,,1170.25\nPage 1 of 1\n",
    "counts in a footer": f"{CLEAN}Total appointments:,2013\nSeen:,12,Missed:,3\n2 records\n",
    "a sum under the start": f'{CLEAN}Grand total,"$1,170.25",,,\nNumber of visits,2\n',
    "how it was made": f"{CLEAN}Printed on:,2026-03-20 05:02\n*** End of report ***\n",
    "two pages": as_text([*ROWS[:2], [], ROWS[0], ROWS[2]]),
    "second header": as_text([*ROWS[:2], [n.upper() for n in ROWS[0][::-1]], ROWS[2][::-1]]),
    "header in commas": ",".join(ROWS[0]) + "\n" + as_text(ROWS[1:], delimiter=";"),
    "units": as_text([ROWS[0], ["", "", "", "", "USD"], *ROWS[1:]]),
    "query tool": as_text([ROWS[0], ["---"] * 5, *ROWS[1:]]) + "\n(2 rows affected)\n",
    "headers": as_text(
        [[" Appointment ID", "START", "Status ", "Complaint", "revenue"], *ROWS[1:]]
    ),
    "words": as_text(with_column("status", " No Show", "BOOKED.")),
    "ids": as_text(with_column("appointment_id", "1.0", '="2"')),
    "index column": as_text([[index or "", *row] for index, row in enumerate(ROWS)]),
    "decimal commas": as_text(with_column("revenue", "1.250,50 €", "-80,25"), delimiter=";"),
    "accountants": as_text(with_column("revenue", "$1,250.50", "($80.25)")),
    "trailing minus": as_text(with_column("revenue", "1 250.50", "80.25-")),
    "day first": as_text(with_column("start", "02/03/2026 09:15", "16/03/2026 14:30")),
    "month first": as_text(with_column("start", "3/2/26 9:15 AM", "3/16/26 2:30 PM")),
    "zone names": as_text(with_column("start", "2026-03-02 09:15 MST", "2026-03-16 14:30 MDT")),
    "serial days": as_text(with_column("start", "46083.3854166667", "46097.6041666667")),
    "apart": as_text(apart(("2 Mar 2026", "915"), ("16 Mar 2026", "2:30 pm"))),
    "slots": as_text(apart(("2026-03-02", "09:15-09:30"), ("2026-03-16", "2:30 - 2:45 PM"))),
    "slot or offset": as_text(
        with_column("start", "2026-03-02 09:15-09:30", "2026-03-16 13:30-07:00")
    ),
    "lines in one cell": as_text([[line] for line in CLEAN.splitlines()]),
    "xlsx": as_workbook(
        Notes=[["Exported in March"]],
        Visits=with_column(
            "start", datetime(2026, 3, 2, 9, 14, 59, 997000), datetime(2026, 3, 16, 14, 30)
        ),
    ),
    "xlsx apart": as_workbook(
        Visits=apart((date(2026, 3, 2), time(9, 15)), (date(2026, 3, 16), time(14, 30)))
    ),
    "xlsx sheets": as_workbook(Early=ROWS[:2], Late=[ROWS[0], ROWS[2]]),
    "xlsx one column": as_workbook(Visits=[[line] for line in CLEAN.splitlines()]),
    "JSON": ARRAY.encode("cp1252"),
    "JSON wrapped": json.dumps({"count": 2, "appointments": OBJECTS}),
    "JSON wrapped twice, pasted": f"```\n{json.dumps({'data': {'rows': OBJECTS}})}\n```",
    "JSON pages": "\n".join(json.dumps({"rows": [item]}) for item in OBJECTS),
    "JSON pasted": f"```json\n// March\n{ARRAY[:-2]},\n]\n```\n",
    "JSON end to end": "".join(json.dumps(item, indent=1) for item in OBJECTS),
    "JSON Lines": LINES.replace("\n", "\r\n\r\n").encode("utf-16"),
    "JSON Lines from pandas": LINES.replace("}", ', "diagnosis": NaN}'),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_each_way_of_saving_gives_the_clean_result(content):
    assert read(content) == EXPECTED


def test_mending_json_leaves_its_strings_alone():
    text = 'NaN, } { // "a",]'
    assert read(json.dumps([OBJECTS[0] | {"complaint": text}])[:-1] + ",]")[0].complaint == text


@pytest.mark.parametrize(
    ("word", "page", "zone"),
    [
        ("кашель", "cp1251", "Europe/Kyiv"),
        ("ból głowy", "cp1250", "Europe/Warsaw"),
        ("咳嗽头痛", "gbk", "Asia/Shanghai"),
        ("頭痛と表", "cp932", "Asia/Tokyo"),
    ],
)
def test_a_code_page_is_the_local_one_or_must_be_named(word, page, zone):
    content = as_text(with_column("complaint", word, "")).encode(page)
    assert read(content, ZoneInfo(zone))[0].complaint == word
    assert read(content, encoding=page)[0].complaint == word
    with pytest.raises(FileError, match=r"line 2 .* --encoding"):
        read(content)


def test_an_accounting_formats_dash_is_zero():
    rows = read(as_text(with_column("revenue", " $-   ", " -   € ")))
    assert [row.revenue for row in rows] == [0, 0]


def test_ambiguous_dates_and_numbers_name_their_option():
    dates = as_text(with_column("start", "02/03/2026 09:15", "04/03/2026 14:30"))
    with pytest.raises(FileError, match=r"'02/03/2026 09:15' on line 2 is ambiguous.*--date-order"):
        read(dates)
    assert read(dates, date_order="day-first")[0] == EXPECTED[0]
    assert read(dates, date_order="month-first")[0].start == denver("2026-02-03 09:15")
    numbers = as_text(with_column("revenue", "1,250", "80"))
    with pytest.raises(FileError, match="--decimal"):
        read(numbers)
    assert [read(numbers, decimal=mark)[0].revenue for mark in ("point", "comma")] == [1250, 1.25]


REFUSED = {
    "is empty": b"",
    "opposite ways": as_text(with_column("start", "13/03/2026 09:15", "03/16/2026 14:30")),
    "swapped days and months": as_workbook(
        Visits=with_column("start", datetime(2026, 2, 3, 9, 15), "16/03/2026 14:30")
    ),
    "two-digit year": HEADER + "".join(f"{n},26-03-1{n} 09:00,booked\n" for n in range(6)),
    "no column status": "appointment_id,start\n1,2026-03-02\n",
    "no column stage": "appointment_id,tag,time\n1,E28011FB,2026-03-02 09:15\n",
    "no column reader or tag or time": "trial,seconds,antenna,rssi\np01,0,1,-63.5\n",
    "it has 'No.', 'Day', 'Outcome'": "Visits\nNo.,Day,Outcome\n1,2026-03-02,seen\n",
    "was found; add one": "1,Jane Roe,2026-03-02,booked\n",
    "two columns named 'status'": "appointment_id,start,status,status\n",
    "line 1 has more than 1,000 columns": as_text([[*"x" * 1000, *row] for row in ROWS]),
    "more than 1,000 columns": as_workbook(Visits=[[*row, *"x" * 1000] for row in ROWS]),
    "give --reader": json.dumps(zebra()),
    "not valid JSON.* line 10": ARRAY[: ARRAY.index('"2"') + 2],
    "32 levels": "[" * 5000,
    "gzip data is damaged": gzip.compress(CLEAN.encode())[:-9],
    "200 times its size": gzip.compress(bytes(18 * 2**20), 1),
    "longer than 4 MiB": "a" * (4 * 2**20 + 1),
    "workbook is damaged": SAVED["xlsx"][:-100],
    "old or password-protected": b"\xd0\xcf\x11\xe0" + bytes(99),
    "XML or HTML": "<html><table></table></html>",
    "not text": b"\x89PNG" + bytes(range(256)) * 4,
}


@pytest.mark.parametrize(("reason", "content"), REFUSED.items(), ids=REFUSED)
def test_a_file_that_cannot_be_read_rightly_is_refused_whole(reason, content):
    with pytest.raises(FileError, match=reason):
        read(content)


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("3,2026-02-30 09:00,booked,,", "start '2026-02-30 09:00' is not a date"),
        ('3,2026-03-02 09:00,booked,"cough,1', "a quote is not closed"),
        ("3,2026-03-02 09:00,booked,cough, dry,1", "has 6 cells where the header has 5"),
        ("#3,2026,booked,,", "start '2026'"),
        ("1.2E+17,2026-03-02 09:00,booked,,", "rounded by a spreadsheet"),
        ("3,2026-03-02 09:00,booked,,free", "revenue 'free' is not a number"),
    ],
)
def test_a_bad_row_costs_only_itself_and_names_its_line(row, reason):
    header, first, last = CLEAN.splitlines()
    before, bad, after = read("\n".join([header, first, "", row, last]))
    assert ([before, after], bad.line) == (EXPECTED, 4)
    assert reason in bad.reason


@pytest.mark.parametrize(
    "row",
    [
        "1,Jane Roe,2026-03-02 09:15,maybe,cough,555",
        "1,Roe, Jane,2026-03-02 09:15,booked,cough,555",
        "1,Roe, Jane,2026-03-02 09:15,booked,cough",
        "1,Jane Roe,2026-03-02 09:15,booked,555",
        "Jane Roe,2026-03-02 09:15,booked,cough,555",
        "Printed for Jane Roe",
    ],
)
def test_slipped_cells_leak_no_patient(row):
    (bad,) = read(f"appointment_id,name,start,status,complaint,phone\n{row}\n")
    assert isinstance(bad, Reject)
    assert not any(detail in repr(bad) for detail in ("Jane", "Roe", "555"))


def test_the_other_kinds_of_record():
    time = denver("2026-03-02 09:15")
    stages = read("Tag;Stage;Date;Time\nab;Check-in;02.03.2026;09:15\n")
    assert stages == [StageEvent("check_in", time, None, "AB")]
    reads = read("reader,antenna,tag,time,rssi\nhall,2,ab,2026-03-02 09:15,-58 dBm\n")
    assert reads == [TagRead("hall", 2, "AB", time, -58.0)]
    assert read(json.dumps(zebra()), defaults={"reader": "hall"}) == [READ]
    assert read(f"{message()}\r{message()}".encode("utf-16")) == [BOOKED, BOOKED]
    ndjson = "\n".join(json.dumps(resource(id=name)) for name in "ab")
    assert [record.appointment_id for record in read(ndjson)] == ["a", "b"]


def test_made_up_ids_keep_equal_rows_apart_whatever_their_order_or_outcome():
    def ids(*rows):
        return sorted(r.appointment_id for r in read(as_text(rows), mapping="old"))

    header, booked, missed = ["start", "status"], ["2026-03-02", "booked"], ["2026-03-02", "noshow"]
    stored_for_ever = ["row-611ff034c34a0094-1", "row-611ff034c34a0094-2"]
    assert ids(header, booked, booked) == ids(header, missed, booked) == stored_for_ever


WORDS = st.text(st.sampled_from("ab é,;|\t\n\"'"), min_size=1, max_size=8).map(str.strip)


@given(
    st.lists(WORDS.filter(lambda word: not is_missing(word)), min_size=2, max_size=2),
    st.sampled_from(",;\t|"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_text_survives_any_delimiter_and_encoding(words, delimiter, encoding):
    content = as_text(with_column("complaint", *words), delimiter=delimiter).encode(encoding)
    assert [record.complaint for record in read(content)] == words


@settings(max_examples=200)
@given(st.sampled_from(list(SAVED)), st.floats(0, 1), st.binary(max_size=3), st.integers(0, 9))
def test_any_damage_gives_records_or_a_reason(name, where, noise, lost):
    content = SAVED[name] if isinstance(SAVED[name], bytes) else SAVED[name].encode()
    cut = int(where * len(content))
    with contextlib.suppress(FileError):
        records = read(content[:cut] + noise + content[cut + lost :])
        assert not any("decoded" in getattr(record, "reason", "") for record in records)
