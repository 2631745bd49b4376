"""A file to records. Its format is told from its content, never from its name.

A file is gone through twice. The first pass settles how it is written and finds any fault of the
whole file, so that none comes to light after some records are stored.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Literal

from ingest.files.charsets import Charset, check_decoded, detect_charset, is_undecoded
from ingest.files.delimited import DELIMITERS, Cells, split_again, split_rows
from ingest.files.errors import FileError
from ingest.files.headings import is_heading_column
from ingest.files.json_items import JsonDocument, JsonItems
from ingest.files.layout import filled_down
from ingest.files.made_up_ids import MadeUpIds
from ingest.files.source import Source
from ingest.files.survey import FileSurvey, survey
from ingest.files.tables import Grid, Table, best_table, find_table
from ingest.files.workbook import Sheets, read_sheets
from ingest.hl7.segments import Message, is_hl7, split_messages
from ingest.hl7.siu import HL7, reduce_message
from ingest.mapping import MappingError, Mappings, Options, chosen_for
from ingest.payloads import decode_hl7
from ingest.records import Record, Reject
from ingest.rows.columns import Columns, Row
from ingest.rows.decoding import RowDecoder
from ingest.values.fields import spelling

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected workbook; save it as xlsx with no password",
    b"SQLite format 3": "a database; export CSV or xlsx",
    b"%PDF": "a PDF; export CSV or xlsx",
    b"BZh9": "packed with bzip2; unpack it",
    b"\xfd7zXZ": "packed with xz; unpack it",
    b"7z\xbc\xaf": "packed with 7-Zip; unpack it",
    b"\x1f\x8b": "packed twice; unpack it",
}
_ROWS_TO_COMPARE = 20
_LINES_NAMED = 5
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
    survey: FileSurvey = field(default_factory=FileSurvey)
    doubts: dict[str, None] = field(default_factory=dict)  # warnings, found as it is read
    digest: str = ""  # of the file's content, and of the options that it is read with
    skipped: int = 0  # rows under the header that are no record, such as headings and totals
    unlisted: Mapping[str, set[int]] = field(default_factory=dict)  # see `RowDecoder`

    def header_of(self, name: str) -> str:
        """A field's column, as a message names it."""
        at = self.columns.positions.get(name, ()) if self.columns else ()
        return " and ".join(repr(self.columns.headers[each]) for each in at if self.columns)

    def warnings(self) -> list[str]:
        """Warnings about how the file was read, complete once all its records are read."""
        survey, warnings = self.survey, [*self.doubts]
        if self.charset and self.charset.assumed:
            encoding = self.charset.encoding.replace("utf-8", "partly cp1252")
            warnings.append(
                f"it is not UTF-8 and was read as {encoding}; if accents come out wrong, "
                "give --encoding"
            )
        if survey.grouped and self.options.fill_down is None:
            warnings.append(
                f"an empty {' or '.join(survey.grouped)} was taken from the row above; "
                "if that is wrong, set fill_down = [] under [imports.NAME] in clinic.toml"
            )
        if survey.series and self.options.series is None:
            warnings.append(
                f"ids with rows on several days ({len(survey.series):,}) were read as series "
                "of visits; if they are moves, set series = false under [imports.NAME] in "
                "clinic.toml, and if they are patients' numbers, export the appointments' own"
            )
        warnings += self.unlisted_warnings(self.unlisted)
        return warnings + [
            f"spreadsheet errors such as #DIV/0! in {name} ({cells:,}) were read as empty"
            for name, cells in survey.errors
        ]

    def unlisted_warnings(self, fields: Iterable[str]) -> Iterator[str]:
        """A warning for each of these fields whose values gave way to the mapping's `others`."""
        for name in fields:
            if not (lines := self.unlisted.get(name)):
                continue
            first = ", ".join(map(str, sorted(lines)[:_LINES_NAMED]))
            remedy = f"add it to values.{name} under [imports.NAME]"
            if name == "calendar":
                remedy = "list the provider in the aliases of their own [calendars.NAME]"
            yield (
                f"{len(lines):,} of the values in {self.header_of(name) or name} are not listed, "
                f"and were stored as {self.options.others[name]!r} ({self.source} line {first}"
                f"{', ...' * (len(lines) > _LINES_NAMED)}); to keep one, {remedy} "
                "in clinic.toml, withdraw this import and make it again"
            )


class Export:
    """A file that can be gone through more than once, even if it is a pipe."""

    def __init__(self, path: Path) -> None:
        self._source = Source(path)
        self.name = path.name.encode(errors="replace").decode()
        for start, problem in _OTHER_FORMATS.items():
            if self._source.head.startswith(start):
                raise FileError(f"it is {problem}")
        is_workbook = self._source.head.startswith(b"PK\x03\x04")
        self._sheets = read_sheets(self._source) if is_workbook else None

    def read(self, candidates: Sequence[Options]) -> list[Reading]:
        """Read the file with whichever of the candidates fits its columns best."""
        source = self._source
        try:
            if self._sheets is not None:
                readings = _read_workbook(_sheet_grids(self._sheets, candidates), self.name)
            else:
                readings = [_read_text(source, self.name, candidates)]
                if "sheet" in readings[0].options.stated:
                    raise readings[0].options.misfit("sheet", "a file that is no workbook")
        except MappingError as error:
            raise FileError(str(error)) from None
        packing = ", gzipped" if source.gzipped else ""
        content = source.digest()
        return [
            replace(each, format=each.format + packing, digest=content + each.options.digest())
            for each in readings
        ]

    def grids(self, options: Options) -> list[Grid] | None:
        """Each way to see the file as rows, whatever its headers. None for FHIR and HL7."""
        if self._sheets is not None:
            grids = _sheet_grids(self._sheets, [options])
        else:
            charset = detect_charset(self._source, options)
            form = _form_of_text(self._source, charset)
            if form == "json":
                rows = JsonDocument(self._source, charset, _mappings([options], {})).as_rows()
                return [Grid("JSON", rows.__iter__, [options], charset)] if rows else None
            if form == "hl7":
                return None
            grids = _text_grids(self._source, {charset: [options]})
        return grids + [_unpacked(grid, *each) for grid in grids for each in DELIMITERS.items()]


def read_file(path: Path, candidates: Sequence[Options]) -> list[Reading]:
    return Export(path).read(candidates)


def records_of(readings: Iterable[Reading]) -> Iterator[Record]:
    without_ids = MadeUpIds()
    for reading in readings:
        decoder = RowDecoder(reading.source, reading.options, reading.survey.notation)
        reading.unlisted = decoder.unlisted
        series = reading.survey.series
        for entry in reading.entries():
            if not isinstance(entry, Row):
                yield entry
            elif entry.needs_id:
                without_ids.add(entry, decoder)
            elif series and _written_id(entry) in series:
                yield decoder.decode(entry._replace(in_series=True))
            else:
                yield decoder.decode(entry)
    yield from without_ids.records()


def _written_id(row: Row) -> object:
    name = row.cells.get("appointment_id")
    return None if isinstance(name, dict | list) else name


def _sheet_grids(sheets: Sheets, candidates: Sequence[Options]) -> list[Grid]:
    grids = []
    for title, (visible, rows) in sheets.items():
        wanted = [
            options
            for options in candidates
            if (spelling(options.sheet) == spelling(title) if options.sheet else visible)
        ]
        if wanted:
            grids.append(Grid("xlsx", rows.__iter__, wanted, sheet=title, split=False))
    if not grids:
        raise FileError(f"it has no such sheet; give --sheet one of: {', '.join(sheets)}")
    return grids


def _read_workbook(grids: Sequence[Grid], name: str) -> list[Reading]:
    found = list(map(_find_packed_or_not, grids))
    best_table(found)
    tables = [best_table([table]) for table in found if table and not table.columns.missing]
    readings = [
        _read_table(table, f"{name}[{table.grid.sheet}]" if tables[1:] else name)
        for table in tables
    ]
    for table in filter(None, found):
        if table.columns.missing and len(table.columns.positions) > 1:
            lacks = " or ".join(table.columns.missing)
            readings[0].doubts[f"sheet {table.grid.sheet!r} has no {lacks}, and was not read"] = (
                None
            )
    return readings


def _read_text(source: Source, name: str, candidates: Sequence[Options]) -> Reading:
    by_encoding: dict[tuple[str | None, str], list[Options]] = {}
    for options in candidates:
        by_encoding.setdefault((options.encoding, options.zone.key), []).append(options)
    groups: dict[Charset, list[Options]] = {}
    for group in by_encoding.values():
        groups.setdefault(detect_charset(source, group[0]), []).extend(group)
    charset = next(iter(groups))
    form = _form_of_text(source, charset)
    if form == "json":
        return _read_json(source, name, charset, candidates)
    if form == "hl7":
        return _read_hl7(source, name, charset, candidates)
    grids = _text_grids(source, groups)
    return _read_table(_with_rows_own_delimiter(best_table(_tables_among(grids)), grids), name)


def _form_of_text(source: Source, charset: Charset) -> Literal["json", "hl7", "table"]:
    with source.open_text(*charset[:2]) as text:
        start = text.read(65536).lstrip("\ufeff \t\r\n")
    if len(_CONTROL_CHARACTERS.findall(start[:1000])) > 20 or start.startswith("{\\rtf"):
        raise FileError("it is not text or an xlsx workbook; export CSV, xlsx or JSON")
    if re.match(r"(?:(?:```|//).*+\s*+)*+(?:\{|\[\s*[\[\]{])", start):
        return "json"
    if is_hl7(start):
        return "hl7"
    if re.match(r"<(?:\?xml|!doctype|html|table|Bundle|Appointment)", start, re.I):
        raise FileError("it is XML or HTML; export CSV, xlsx or JSON")
    return "table"


def _text_grids(source: Source, groups: dict[Charset, list[Options]]) -> list[Grid]:
    return [
        Grid(f"text with {word}", partial(_split, source, charset, delimiter), group, charset)
        for charset, group in groups.items()
        for delimiter, word in DELIMITERS.items()
    ]


def _with_rows_own_delimiter(table: Table, grids: Sequence[Grid]) -> Table:
    """Switch to the rows' delimiter, since some programs write the header with another."""
    header_line = table.header_line
    headers = [name for name in table.columns.headers if not is_heading_column(name)]

    def fitting_rows(grid: Grid) -> int:
        rows = (cells for line, cells in grid.rows() if line > header_line and cells != [])
        return sum(len(cells or ()) == len(headers) for cells in islice(rows, _ROWS_TO_COMPARE))

    if fitting_rows(table.grid):
        return table
    best = max((grid for grid in grids if grid.charset == table.grid.charset), key=fitting_rows)
    return replace(table, grid=best) if fitting_rows(best) else table


def _tables_among(grids: Sequence[Grid]) -> list[Table | None]:
    tables = [find_table(grid) for grid in grids]
    if any(table and not table.columns.missing for table in tables):
        return tables
    return [_find_packed_or_not(grid) for grid in grids]


def _find_packed_or_not(grid: Grid) -> Table | None:
    table = find_table(grid)
    named = [h for h in table.columns.headers if h and not is_heading_column(h)] if table else []
    if table and table.columns.missing and len(named) == 1:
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
    semicolons = DELIMITERS[";"] in grid.description
    found = survey(table.rows(), options, semicolons=semicolons)

    def rows() -> Iterator[Row]:
        return filled_down(table.rows(), found.grouped) if found.grouped else table.rows()

    if found.grouped:  # its dates may have stood on rows of their own
        found = survey(rows(), options, semicolons=semicolons)._replace(grouped=found.grouped)
    reading = Reading(
        name, grid.description, options, rows, grid.charset, table.columns, table.header_line, found
    )
    reading.skipped = table.filled_rows - found.rows
    return reading


def _read_json(
    source: Source, name: str, charset: Charset, candidates: Sequence[Options]
) -> Reading:
    doubts: dict[str, None] = {}
    items = JsonItems(source, name, charset, _mappings(candidates, doubts))
    if items.options.fill_down:
        raise items.options.misfit("fill_down", "JSON")
    found = survey(items.rows(), items.options)._replace(grouped=())
    return Reading(
        name,
        items.description,
        items.options,
        items.entries,
        charset,
        items.columns,
        None,
        found,
        doubts,
    )


def _read_hl7(
    source: Source, name: str, charset: Charset, candidates: Sequence[Options]
) -> Reading:
    """Read HL7 messages. Each may name its character set, so bytes that are not UTF-8 are kept."""
    doubts: dict[str, None] = {}
    mappings = _mappings(candidates, doubts)
    options = chosen_for(HL7, mappings.hl7)
    is_wide = charset.errors == "strict"
    opened = charset if is_wide else Charset("utf-8")
    assumed = charset.encoding.replace("utf-8", "cp1252") if charset.assumed else None

    def entries() -> Iterator[Record]:
        for lines in split_messages(source.lines(*opened[:2], newline="")):
            for record in decode_hl7(name, lines, mappings, assumed):
                yield record._replace(line=lines.first) if isinstance(record, Reject) else record

    was_assumed = False
    for lines in split_messages(source.lines(*opened[:2], newline="")):
        if any(map(is_undecoded, lines.segments)):
            kept = reduce_message(Message(lines, options.encoding, None), options)
            text = kept.decode(errors="surrogateescape")
            was_assumed |= is_undecoded(text)
            if not assumed:
                check_decoded(text, lines.first)
    shown = charset if was_assumed or options.encoding or is_wide else None
    return Reading(name, "HL7 v2", options, entries, shown, doubts=doubts)


def _mappings(candidates: Sequence[Options], doubts: dict[str, None]) -> Mappings:
    each = tuple(candidates)
    return Mappings(each, each, each, doubts.setdefault)
