"""A file to records. Its format is told from its content, never from its name.

A file is gone through twice. The first pass settles how it is written and finds any fault of the
whole file, so that none comes to light after some records are stored.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from ingest.fields import spelling
from ingest.files.charsets import Charset, check_decoded, detect_charset
from ingest.files.columns import Columns, Row
from ingest.files.delimited import DELIMITERS, Cells, split_again, split_rows
from ingest.files.json_items import JsonItems
from ingest.files.made_up_ids import MadeUpIds
from ingest.files.notation import Notation, survey
from ingest.files.options import FileError, Options
from ingest.files.rows import RowDecoder
from ingest.files.source import Source
from ingest.files.tables import Grid, Table, best_table, find_table
from ingest.files.workbook import read_sheets
from ingest.payloads import decode_hl7
from ingest.records import Record, Reject
from ingest.siu import is_hl7, reduce_messages

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected workbook; save it as xlsx with no password",
    b"SQLite format 3": "a database; export CSV or xlsx",
    b"%PDF": "a PDF; export CSV or xlsx",
    b"BZh9": "packed with bzip2; unpack it",
    b"\xfd7zXZ": "packed with xz; unpack it",
    b"7z\xbc\xaf": "packed with 7-Zip; unpack it",
    b"\x1f\x8b": "packed twice; unpack it",
}
_CONTROL_CHARACTERS = re.compile("[\x01-\x08\x0e-\x19]")


@dataclass
class Reading:
    """How a file, or one sheet of it, is read."""

    source: str
    format: str
    options: Options
    entries: Callable[[], Iterator[Row | Record]]
    charset: Charset | None = None
    columns: Columns | None = None
    header_line: int | None = None
    notation: Notation = field(default_factory=Notation)


def read_file(path: Path, candidates: Sequence[Options]) -> list[Reading]:
    """Reads with whichever of the candidates fits the file's columns best."""
    source = Source(path)
    name = path.name.encode(errors="replace").decode()
    for start, problem in _OTHER_FORMATS.items():
        if source.head.startswith(start):
            raise FileError(f"it is {problem}")
    if source.head.startswith(b"PK\x03\x04"):
        readings = _read_workbook(source, name, candidates)
    else:
        readings = [_read_text(source, name, candidates)]
    packing = ", gzipped" if source.gzipped else ""
    return [replace(reading, format=reading.format + packing) for reading in readings]


def records_of(readings: Iterable[Reading]) -> Iterator[Record]:
    for reading in readings:
        decoder = RowDecoder(reading.source, reading.options, reading.notation)
        without_ids = MadeUpIds(decoder)
        for entry in reading.entries():
            if not isinstance(entry, Row):
                yield entry
            elif entry.needs_id:
                without_ids.add(entry)
            else:
                yield decoder.decode(entry)
        yield from without_ids.records()


def _read_workbook(source: Source, name: str, candidates: Sequence[Options]) -> list[Reading]:
    sheets = read_sheets(source)
    found = []
    for title, (visible, rows) in sheets.items():
        wanted = [
            options
            for options in candidates
            if (spelling(options.sheet) == spelling(title) if options.sheet else visible)
        ]
        if wanted:
            found.append(
                _find_packed_or_not(Grid("xlsx", rows.__iter__, wanted, sheet=title, split=False))
            )
    if not found:
        raise FileError(f"it has no such sheet; give --sheet one of: {', '.join(sheets)}")
    best_table(found)
    tables = [best_table([table]) for table in found if table and not table.columns.missing]
    return [
        _read_table(table, f"{name}[{table.grid.sheet}]" if tables[1:] else name)
        for table in tables
    ]


def _read_text(source: Source, name: str, candidates: Sequence[Options]) -> Reading:
    by_encoding: dict[tuple[str | None, str], list[Options]] = {}
    for options in candidates:
        by_encoding.setdefault((options.encoding, options.zone.key), []).append(options)
    groups: dict[Charset, list[Options]] = {}
    for group in by_encoding.values():
        groups.setdefault(detect_charset(source, group[0]), []).extend(group)
    charset = next(iter(groups))
    with source.open_text(*charset[:2]) as text:
        start = text.read(65536).lstrip("\ufeff \t\r\n")
    if len(_CONTROL_CHARACTERS.findall(start[:1000])) > 20 or start.startswith("{\\rtf"):
        raise FileError("it is not text or an xlsx workbook; export CSV, xlsx or JSON")
    if re.match(r"(?:(?:```|//).*+\s*+)*+(?:\{|\[\s*[\[\]{])", start):
        return _read_json(source, name, charset, candidates)
    if is_hl7(start):
        return _read_hl7(source, name, charset, candidates[0])
    if re.match(r"<(?:\?xml|!doctype|html|table|Bundle|Appointment)", start, re.I):
        raise FileError("it is XML or HTML; export CSV, xlsx or JSON")
    grids = [
        Grid(f"text with {word}", partial(_split, source, charset, delimiter), group, charset)
        for charset, group in groups.items()
        for delimiter, word in DELIMITERS.items()
    ]
    return _read_table(best_table(_tables_among(grids)), name)


def _tables_among(grids: Sequence[Grid]) -> list[Table | None]:
    tables = [find_table(grid) for grid in grids]
    if any(table and not table.columns.missing for table in tables):
        return tables
    return [_find_packed_or_not(grid) for grid in grids]


def _find_packed_or_not(grid: Grid) -> Table | None:
    table = find_table(grid)
    if table and table.columns.missing and sum(map(bool, table.columns.headers)) == 1:
        for delimiter, word in DELIMITERS.items():
            if any(delimiter in header for header in table.columns.headers):
                unpacked = find_table(_unpacked(grid, delimiter, word))
                if unpacked and not unpacked.columns.missing:
                    return unpacked
    return table


def _unpacked(grid: Grid, delimiter: str, word: str) -> Grid:
    description = f"{'xlsx' if grid.sheet else 'text'}, each row one cell with {word}"
    return replace(
        grid, description=description, rows=lambda: split_again(grid.rows(), delimiter), split=True
    )


def _split(source: Source, charset: Charset, delimiter: str) -> Iterator[tuple[int, Cells]]:
    return split_rows(source.lines(*charset[:2]), delimiter)


def _read_table(table: Table, name: str) -> Reading:
    grid, options = table.grid, table.columns.options
    notation = survey(table.rows(), options, semicolons=DELIMITERS[";"] in grid.description)
    return Reading(
        name,
        grid.description,
        options,
        table.rows,
        grid.charset,
        table.columns,
        table.header_line,
        notation,
    )


def _read_json(
    source: Source, name: str, charset: Charset, candidates: Sequence[Options]
) -> Reading:
    items = JsonItems(source, name, charset, candidates)
    notation = survey(items.rows(), items.options)
    return Reading(
        name,
        items.description,
        items.options,
        items.entries,
        charset,
        items.columns,
        None,
        notation,
    )


def _read_hl7(source: Source, name: str, charset: Charset, options: Options) -> Reading:
    def entries() -> Iterator[Record]:
        for line, message in reduce_messages(source.lines(*charset[:2])):
            for record in decode_hl7(name, message, options.zone):
                yield record._replace(line=line) if isinstance(record, Reject) else record

    for line, message in reduce_messages(source.lines(*charset[:2])):
        check_decoded(message, line)
    return Reading(name, "HL7 v2", options, entries, charset)
