"""Rows of an Excel workbook."""

import warnings
import zipfile
from typing import IO, Any

from ingest.files.delimited import MAX_COLUMNS, Cells
from ingest.files.errors import FileError
from ingest.files.source import MIB, Source, check_unpacked_size

MAX_WORKBOOK_BYTES = 256 * MIB
MAX_ROWS = 1_048_576
MAX_CELLS = 20_000_000

# By name: whether the sheet is visible, and its rows that hold anything.
Sheets = dict[str, tuple[bool, list[tuple[int, Cells]]]]


def read_sheets(source: Source) -> Sheets:
    import openpyxl

    with source.open() as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not concern us
        try:
            _check_archive(file, source.size)
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            return {
                sheet.title: (sheet.sheet_state == "visible", _rows(sheet))
                for sheet in book.worksheets
            }
        except FileError:
            raise
        except Exception:  # openpyxl lets through whatever its parsers raise
            raise FileError("the workbook is damaged; open it in Excel and save it again") from None


def _check_archive(file: IO[bytes], size: int) -> None:
    with zipfile.ZipFile(file) as archive:
        members = archive.infolist()
    # zipfile never gives more of a member than its stated size.
    check_unpacked_size(sum(member.file_size for member in members), size, MAX_WORKBOOK_BYTES)
    if not any(member.filename == "xl/workbook.xml" for member in members):
        raise FileError("it is a zip archive but no xlsx workbook; unpack it, or save it as xlsx")


def _rows(sheet: Any) -> list[tuple[int, Cells]]:
    sheet.reset_dimensions()  # many programs state them wrongly
    rows: list[tuple[int, Cells]] = []
    cells = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(row)
        if number > MAX_ROWS or cells > MAX_CELLS:
            raise FileError(
                f"a sheet has more than {MAX_ROWS:,} rows or {MAX_CELLS:,} cells; save it as CSV"
            )
        if row.count(None) < len(row):
            # One cell past the limit stands for all, so that the table can be told of it.
            past = [cell for cell in row[MAX_COLUMNS:] if cell is not None][:1]
            rows.append((number, (*row[:MAX_COLUMNS], *past)))
    return rows
