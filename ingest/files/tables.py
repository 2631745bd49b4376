"""Finding a table's header under its titles, and its rows among blanks and totals."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from ingest.fields import is_missing
from ingest.files.charsets import Charset, check_decoded
from ingest.files.columns import Columns, Row, best_columns, fit
from ingest.files.delimited import Cells
from ingest.files.options import FileError, Options

MAX_TITLE_ROWS = 50
MAX_COLUMNS = 1000

_LISTED_HEADERS = 20
_NO_RECORD = re.compile(
    r"(?:(?:grand |sub-?)?totals?|sum|summe|count|average|page \d+)\b|#|```|\(\d+ rows?\b", re.I
)
_RULE = re.compile(r"[-=+:| ]+")
_CHECKED_FIELDS = ("start", "status", "stage", "time")


@dataclass(frozen=True)
class Grid:
    """One way to see a file as rows: a sheet, or a text split at one delimiter."""

    description: str
    rows: Callable[[], Iterator[tuple[int, Cells]]]
    candidates: Sequence[Options]
    charset: Charset | None = None
    sheet: str | None = None
    split: bool = True  # cells come from splitting text, and so can slip


@dataclass(frozen=True)
class Table:
    grid: Grid
    header_line: int
    columns: Columns
    rivals: tuple[Columns, ...]  # other mappings that fit as well

    def rows(self) -> Iterator[Row]:
        columns = self.columns
        width, needs_ids = len(columns.headers), columns.needs_ids
        named = max(index for index, name in enumerate(columns.headers) if name) + 1
        shortest = _shortest_safe_row(columns, named) if self.grid.split else 0
        private = bool(columns.unused)
        for line, cells in self.grid.rows():
            if line <= self.header_line or cells == []:
                continue
            if cells is None:
                yield Row(line, columns.kind, {}, fault="a quote is not closed, or a cell is huge")
                continue
            filled = [index for index, cell in enumerate(cells) if _is_filled(cell)]
            picked = columns.pick([*cells, *[None] * (width - len(cells))])
            if not filled or self._is_furniture(cells, cells[filled[0]], picked):
                continue
            if line == self.header_line + 1 and _is_units(cells, picked):
                continue
            is_short = len(cells) < named and self.grid.split
            if len(cells) < shortest or (filled[-1] >= width and self.grid.split):
                fault = f"has {len(cells)} cells where the header has {width}; check its quotes"
                yield Row(line, columns.kind, picked, in_doubt=True, fault=fault)
            else:
                in_doubt = len(filled) == 1 or (private and (is_short or filled[-1] >= named))
                yield Row(line, columns.kind, picked, needs_ids, in_doubt)

    def _is_furniture(
        self, cells: Sequence[object], first: object, picked: dict[str, object]
    ) -> bool:
        """A total, a comment, a rule, or the header again on a new page."""
        if not isinstance(first, str):
            return False
        if _RULE.fullmatch(first) and _RULE.fullmatch("".join(str(cell or "") for cell in cells)):
            return True
        if _NO_RECORD.match(first.lstrip()):
            checked = _checked_cells(picked)
            if all(cell is first or is_missing(cell) for cell in checked):
                return True
        headers = self.columns.headers
        return first.strip() in headers and all(
            str(cell or "").strip() == name for cell, name in zip(cells, headers, strict=False)
        )


def find_table(grid: Grid) -> Table | None:
    """The first row that has every required column; failing that, the nearest to it."""
    nearest = None
    for line, cells in islice(grid.rows(), MAX_TITLE_ROWS + 1):
        if not cells or not any(map(_is_filled, cells)):
            continue
        columns, *rivals = best_columns(cells[:MAX_COLUMNS], grid.candidates)
        table = Table(grid, line, columns, tuple(rivals))
        if not columns.missing:
            return table
        if nearest is None or fit(columns) > fit(nearest.columns):
            nearest = table
    return nearest


def best_table(tables: Iterable[Table | None]) -> Table:
    """Raises unless one of them can be read."""
    found = list(filter(None, tables))
    if not found:
        raise FileError("it is empty; export it again")
    table = max(found, key=lambda table: fit(table.columns))
    headers: list[str] = []
    if table.columns.missing:
        check_decoded("".join(table.columns.headers), table.header_line)
        headers = max((_likely_headers(each.grid) for each in found), key=len)
    check_columns(table.columns, table.rivals, table.header_line, headers)
    return table


def _likely_headers(grid: Grid) -> list[str]:
    """To show beside a refusal. Every record has a date, so no patient's row is mistaken for it."""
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
        raise FileError(
            f"no header with appointment_id, start and status was found{its_own}; "
            "add one, or map the file's own columns under [imports.NAME] in clinic.toml"
        )
    if columns.missing:
        remedy = f"correct [imports.{mapping}]" if mapping else "map it under [imports.NAME]"
        if columns.missing == ("reader",):
            remedy = f"give --reader, or {remedy}"
        missing = " or ".join(columns.missing)
        raise FileError(f"it has no column {missing}{its_own}; {remedy} in clinic.toml")
    if columns.repeated:
        raise FileError(f"line {line} has two columns named {columns.repeated[0]!r}; rename one")
    if rivals:
        names = " and ".join(f"imports.{each.options.mapping}" for each in (columns, *rivals))
        raise FileError(f"{names} fit it equally well; choose one with --mapping")


def _checked_cells(picked: dict[str, object]) -> Iterator[object]:
    for field in _CHECKED_FIELDS:
        cell = picked.get(field)
        yield from cell if isinstance(cell, tuple) else (cell,)


def _is_units(cells: Sequence[object], picked: dict[str, object]) -> bool:
    """Under the header, words such as "min" or "USD" and nothing that a record must have."""
    needed = (picked.get("appointment_id"), picked.get("tag"), *_checked_cells(picked))
    return all(map(is_missing, needed)) and _has_only_words(cells)


def _has_only_words(cells: Sequence[object]) -> bool:
    return not any(re.search(r"\d\d|^\d", str(cell).strip()) for cell in cells)


def _is_filled(cell: object) -> bool:
    return bool(cell.strip(" \t\r\n\xa0\x00")) if type(cell) is str else cell is not None


def _shortest_safe_row(columns: Columns, named: int) -> int:
    """Programs leave out empty cells at a row's end, and a row that lost one looks the same.

    Up to the last field whose value is checked, a slip would show. Past it, an unused column,
    perhaps a name, could slip into one that is stored.
    """
    checked = (at for field in _CHECKED_FIELDS for at in columns.positions.get(field, ()))
    last_checked, last_unused = max(checked, default=-1), max(columns.unused, default=-1)
    used = (at for positions in columns.positions.values() for at in positions)
    return named if any(last_checked < at < last_unused for at in used) else 0
