"""One small table, and ways to save and read it."""

import csv
import io
from pathlib import Path
from tempfile import TemporaryDirectory

import openpyxl

from ingest.files.reading import read_file, records_of
from ingest.mapping import Options
from ingest.records import Appointment
from tests.ingest.decoding import DENVER, denver

HEADER = "appointment_id,start,status\n"
ROWS = [
    ["appointment_id", "start", "status", "complaint", "revenue"],
    ["1", "2026-03-02 09:15", "noshow", "céphalée", "1250.5"],
    ["2", "2026-03-16 14:30", "booked", "cough, dry", "-80.25"],
]
EXPECTED = [
    Appointment("1", denver("2026-03-02 09:15"), "noshow", None, "céphalée", revenue=1250.5),
    Appointment("2", denver("2026-03-16 14:30"), "booked", None, "cough, dry", revenue=-80.25),
]


def as_text(rows=ROWS, **dialect):
    text = io.StringIO()
    csv.writer(text, **{"lineterminator": "\n"} | dialect).writerows(rows)
    return text.getvalue()


def as_workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def with_column(name, *cells):
    at = ROWS[0].index(name)
    changed = zip(ROWS[1:], cells, strict=True)
    return [ROWS[0], *([*row[:at], cell, *row[at + 1 :]] for row, cell in changed)]


def read(content, zone=DENVER, **options):
    return read_and_warn(content, zone, **options)[0]


def read_and_warn(content, zone=DENVER, **options):
    with TemporaryDirectory() as folder:
        path = Path(folder, "export")
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        readings = read_file(path, [Options(zone, **options)])
        records = list(records_of(readings))
        return records, "\n".join(text for reading in readings for text in reading.warnings())
