"""Finding a table's header under its titles, and its rows among blanks and totals."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from ingest.files.charsets import Charset, check_decoded
from ingest.files.delimited import MAX_COLUMNS, Cells
from ingest.files.errors import FileError, UnmappedError
from ingest.files.headings import (
    DATE_HEADING,
    SHEET,
    heading_columns,
    heading_of,
    is_heading_column,
)
from ingest.files.short_rows import mended
from ingest.mapping import Options
from ingest.rows.columns import Columns, Row, best_columns, fit, match_columns
from ingest.values.fields import is_missing, spelling

MAX_TITLE_ROWS = 50

_LISTED_HEADERS = 20
_NO_RECORD = re.compile(
    r"(?:(?:grand |sub-?)?totals?|sum|summe|count|average|page \d+)\b|#|```|\(\d+ rows?\b", re.I
)
# A report's last lines: how it was made, or a label with its count or sum.
_COLOPHON = re.compile(
    r"(?:printed|generated|exported|run) (?:on|at|by)\b|(?:printed|generated|exported)(?::| \d)"
    r"|report (?:date|run|printed|generated)\b|\W*end of report\b"
    r"|(?:number|no\.) of \w+|(?:record|row) count\b|\d[\d,]* (?:rows|records|appointments)\b",
    re.I,
)
_MOST_COLOPHON_CELLS = 4
_FIGURE = re.compile(r"\W{0,2}(?:\d{1,6}|\d{1,3}(?:[,. ]\d{3})+)(?:[.,]\d\d?)?\W{0,2}")
_RULE = re.compile(r"[-=+:| ]+")
_CHECKED_FIELDS = ("start", "status", "stage", "time")
_BLANK = " \t\r\n\xa0\x00"
_DIGIT = re.compile(r"\d")
_HEADER_WORD = re.compile(
    r"(?i)\b(?:id|mrn|patient|name|date|time|status|outcome|provider|reason|type|appt)\b"
)


@dataclass(frozen=True)
class Grid:
    """One way to see a file as rows: a sheet, or a text split at one delimiter."""

    description: str
    rows: Callable[[], Iterator[tuple[int, Cells]]]
    candidates: Sequence[Options]
    charset: Charset | None = None
    sheet: str | None = None
    split: bool = True  # cells come from splitting text, and so can slip


@dataclass
class Table:
    grid: Grid
    header_line: int
    columns: Columns
    rivals: tuple[Columns, ...]  # other mappings that fit as well
    too_wide: bool = False
    filled_rows: int = 0  # under the header, once they have been gone through

    def rows(self) -> Iterator[Row]:
        """Yield the rows, following any later header. Under an incomplete one, all are faulty."""
        block = _HeaderBlock(self.columns, self.header_line, self.grid.split)
        wanted = heading_columns([self.columns.options])
        above: dict[str, object] = {SHEET: self.grid.sheet}
        self.filled_rows = 0
        for line, cells in self.grid.rows():
            is_filled = cells is None or any(map(_is_filled, cells))
            self.filled_rows += is_filled and line > self.header_line
            if wanted and cells and (heading := heading_of(cells)):
                above[heading[0]] = heading[1]
                if heading[0] in wanted or heading[0] != DATE_HEADING:  # else it fills down
                    continue
            if line <= self.header_line or not is_filled:
                continue
            if cells is None:
                fault = "a quote is not closed, or a cell is huge"
                yield Row(line, self.columns.kind, {}, fault=fault)
            elif block.may_be_header(cells) and (
                columns := self._later_header(cells, block.columns)
            ):
                block = _HeaderBlock(columns, line, self.grid.split)
            elif row := block.row(line, cells, above):
                yield row

    def _later_header(self, cells: Sequence[object], before: Columns) -> Columns | None:
        words = [str(cell).strip() for cell in cells[:MAX_COLUMNS] if _is_filled(cell)]
        if len(words) < 2:
            return None
        options = self.columns.options
        columns = match_columns([*cells[:MAX_COLUMNS], *heading_columns([options])], options)
        if not columns.missing:
            return columns
        known = set(map(spelling, before.headers))
        likely = sum(spelling(word) in known or bool(_HEADER_WORD.search(word)) for word in words)
        return columns if likely >= 2 and _has_only_words(words) else None


class _HeaderBlock:
    """The rows under one header."""

    def __init__(self, columns: Columns, header_line: int, split: bool) -> None:
        self.columns, self._header_line, self._split = columns, header_line, split
        self._headings = list(filter(is_heading_column, columns.headers))
        self._width, self._needs_ids = len(columns.headers) - len(self._headings), columns.needs_ids
        self._named = max(at for at, name in enumerate(columns.headers[: self._width]) if name) + 1
        self._may_mend = split and bool(columns.options.others)
        self._shortest = _shortest_safe_row(columns, self._named) if split else 0
        self._private = bool(columns.unused)
        times = columns.positions.get("start") or columns.positions.get("time") or ()
        self._time_at = next((at for at in times if at < self._width), 0)
        lacks = f"has no column {' or '.join(columns.missing)}" if columns.missing else ""
        problem = lacks or (columns.repeated and f"has {columns.repeated[0]!r} twice")
        self._fault = problem and f"is under the header on line {header_line}, which {problem}"

    def may_be_header(self, cells: Sequence[object]) -> bool:
        """Whether a row could be a header. A record has digits where its time belongs."""
        if self._fault or self._time_at >= len(cells):
            return True
        cell = cells[self._time_at]
        if type(cell) is str and cell[:1].isdigit():
            return False
        if type(cell) is str and cell.strip():
            return not _DIGIT.search(cell) or (cell[0].isalpha() and _has_only_words([cell]))
        return not _is_filled(cell) and _has_only_words(cells)

    def row(self, line: int, cells: Sequence[object], above: dict[str, object]) -> Row | None:
        """`above` has what the sheet's name and the latest headings say."""
        columns, width, split = self.columns, self._width, self._split
        whole = mended(cells, columns) if self._may_mend and len(cells) == width - 1 > 1 else cells
        has_slipped, cells = whole is None, cells if whole is None else whole
        filled = [
            index
            for index, cell in enumerate(cells)
            if (cell.strip(_BLANK) if type(cell) is str else cell is not None)
        ]
        whole = cells if len(cells) >= width else [*cells, *[None] * width]
        if self._headings:
            whole = [*whole[:width], *map(above.get, self._headings)]
        picked = columns.pick(whole)
        if not filled or _is_decoration(cells, cells[filled[0]], picked):
            return None
        if self._fault:
            return Row(line, columns.kind, {}, in_doubt=True, fault=self._fault)
        if line == self._header_line + 1 and _is_units(cells, picked):
            return None
        if len(filled) == 1 and len(cells) >= self._named and filled[0] in columns.unused:
            return None  # a remark on the row above
        if has_slipped or len(cells) < self._shortest or (filled[-1] >= width and split):
            fault = f"has {len(cells)} cells where the header has {width}; check its quotes"
            return Row(line, columns.kind, picked, in_doubt=True, fault=fault)
        is_odd = (len(cells) < self._named and split) or filled[-1] >= self._named
        in_doubt = len(filled) == 1 or (self._private and is_odd)
        return Row(line, columns.kind, picked, self._needs_ids, in_doubt)


def _is_decoration(cells: Sequence[object], first: object, picked: dict[str, object]) -> bool:
    """Whether a row is a total, a footer, a comment or a ruled line."""
    if not isinstance(first, str):
        return False
    if _RULE.fullmatch(first) and _RULE.fullmatch("".join(str(cell or "") for cell in cells)):
        return True
    label = first.strip()
    is_total, is_colophon = _NO_RECORD.match(label), _COLOPHON.match(label)
    if not (is_total or is_colophon or label.endswith(":")):
        return False
    checked = [cell for cell in _checked_cells(picked) if not (cell is first or is_missing(cell))]
    if is_total and not checked:
        return True
    rest = [str(cell).strip() for cell in cells if _is_filled(cell)][1:]
    if is_colophon and len(rest) < _MOST_COLOPHON_CELLS:
        # Its date may fall under the start's header, but a record has more than that.
        return len(checked) < 2 or len(cells) < len(picked)
    # A total's figure falls under whichever header comes next. An id may begin with "#".
    return not label.startswith("#") and all(
        _FIGURE.fullmatch(text) or text.endswith(":") for text in rest
    )


def find_table(grid: Grid) -> Table | None:
    """Find the first row that has every required column, or else the nearest to it."""
    nearest, headings = None, heading_columns(grid.candidates)
    for line, cells in islice(grid.rows(), MAX_TITLE_ROWS + 1):
        if not cells or not any(map(_is_filled, cells)):
            continue
        columns, *rivals = best_columns([*cells[:MAX_COLUMNS], *headings], grid.candidates)
        table = Table(grid, line, columns, tuple(rivals), any(map(_is_filled, cells[MAX_COLUMNS:])))
        if not columns.missing:
            return table
        if nearest is None or fit(columns) > fit(nearest.columns):
            nearest = table
    return nearest


def best_table(tables: Iterable[Table | None]) -> Table:
    """Choose the table whose columns fit best, or raise if none can be read."""
    found = list(filter(None, tables))
    if not found:
        raise FileError("it is empty; export it again")
    table = max(found, key=lambda table: fit(table.columns))
    if wide := next((t for t in (found if table.columns.missing else [table]) if t.too_wide), None):
        raise FileError(
            f"line {wide.header_line} has more than {MAX_COLUMNS:,} columns; "
            "export only those that clinicloop reads"
        )
    headers: list[str] = []
    if table.columns.missing:
        check_decoded("".join(table.columns.headers), table.header_line)
        headers = max((_likely_headers(each.grid) for each in found), key=len)
    check_columns(table.columns, table.rivals, table.header_line, headers)
    return table


def _likely_headers(grid: Grid) -> list[str]:
    """The headers to show in a refusal. A patient's row, having a date, is never among them."""
    widest: list[str] = []
    for _, cells in islice(grid.rows(), MAX_TITLE_ROWS + 1):
        texts = [str(cell).strip() for cell in (cells or ())[:MAX_COLUMNS] if _is_filled(cell)]
        if len(texts) > len(widest):
            if _has_only_words(texts):
                widest = texts
            elif len(texts) > 2:
                return widest if len(widest) * 2 > len(texts) else []
        elif len(widest) > 2:
            break
    return widest if len(widest) > 1 else []


def check_columns(
    columns: Columns, rivals: Sequence[Columns], line: int, headers: Sequence[str] = ()
) -> None:
    listed = ", ".join(repr(header[:40]) for header in headers[:_LISTED_HEADERS])
    its_own = f" (it has {listed}{', ...' if headers[_LISTED_HEADERS:] else ''})" if listed else ""
    mapping = columns.options.mapping
    if columns.missing and not columns.positions and not mapping:
        raise UnmappedError(
            f"no header with appointment_id, start and status was found{its_own}; "
            "add one, or map the file's own columns under [imports.NAME] in clinic.toml"
        )
    if columns.missing:
        remedy = f"correct [imports.{mapping}]" if mapping else "map it under [imports.NAME]"
        if columns.missing == ("reader",):
            remedy = f"give --reader, or {remedy}"
        missing = " or ".join(columns.missing)
        raise UnmappedError(f"it has no column {missing}{its_own}; {remedy} in clinic.toml")
    if columns.repeated:
        raise FileError(f"line {line} has two columns named {columns.repeated[0]!r}; rename one")
    if rivals:
        names = " and ".join(f"imports.{each.options.mapping}" for each in (columns, *rivals))
        raise FileError(f"{names} fit it equally well; choose one with --mapping")
    columns.check_mapping()


def _checked_cells(picked: dict[str, object]) -> Iterator[object]:
    for field in _CHECKED_FIELDS:
        cell = picked.get(field)
        yield from cell if isinstance(cell, tuple) else (cell,)


def _is_units(cells: Sequence[object], picked: dict[str, object]) -> bool:
    """Whether a row holds only units, such as "min" or "USD", and nothing that a record needs."""
    needed = (picked.get("appointment_id"), picked.get("tag"), *_checked_cells(picked))
    return all(map(is_missing, needed)) and _has_only_words(cells)


def _has_only_words(cells: Sequence[object]) -> bool:
    return not any(re.search(r"\d\d|^\d", str(cell).strip()) for cell in cells)


def _is_filled(cell: object) -> bool:
    return bool(cell.strip(_BLANK)) if type(cell) is str else cell is not None


def _shortest_safe_row(columns: Columns, named: int) -> int:
    """The fewest cells that a row needs: a lost cell looks like an empty one left off its end.

    Up to the last field whose value is checked, a slip would show. Past it, an unused column,
    perhaps a name, could slip into one that is stored.
    """
    checked = (at for f in _CHECKED_FIELDS for at in columns.positions.get(f, ()) if at < named)
    last_checked, last_unused = max(checked, default=-1), max(columns.unused, default=-1)
    used = (at for positions in columns.positions.values() for at in positions)
    return named if any(last_checked < at < last_unused for at in used) else 0
