"""An export's columns, before anything is known of what they hold."""

import re
from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, pairwise

from ingest.files.charsets import check_decoded
from ingest.files.delimited import MAX_COLUMNS
from ingest.files.errors import FileError
from ingest.files.headings import SHEET, heading_of, is_heading_column
from ingest.files.reading import Export
from ingest.files.tables import MAX_TITLE_ROWS, Grid
from ingest.guessing.words import answer_of, senses, status_of, words_of
from ingest.mapping import Options, value_key
from ingest.values.fields import is_missing, spelling

MAX_ROWS = 200_000

_SAMPLE, _MOST_HEADINGS = 60, 10
# The first of these senses that a header has tells which moment its column holds.
_ROLES = ("updated", "arrived", "departed", "end", "seen", "start", "requested")
_FIGURE = re.compile(r"\d\s*[-/.:h]\s*\d|\d{4}|^\W*\d+\W*$")
# A line, its cells by header, and whether it is a record and not a heading or a total.
_Row = tuple[int, dict[str, object], bool]


@dataclass(eq=False)
class Column:
    header: str
    position: int
    cells: Sequence[object]
    lines: Sequence[int]

    @cached_property
    def keys(self) -> list[str]:
        """Each cell as a mapping looks it up; "" where it is empty."""
        known = {cell: "" if is_missing(cell) else value_key(cell) for cell in set(self.cells)}
        return [known[cell] for cell in self.cells]

    @cached_property
    def counts(self) -> Counter[str]:
        return Counter(filter(None, self.keys))

    @cached_property
    def written(self) -> dict[str, str]:
        """Each key as the file most often writes it."""
        ranked = Counter(zip(self.keys, self.cells, strict=True)).most_common()
        usual = dict(pair for pair, _ in reversed(ranked))
        return {key: cell.strip() if type(cell) is str else key for key, cell in usual.items()}

    @cached_property
    def rows(self) -> dict[str, list[int]]:
        """The rows that have each key."""
        rows = defaultdict(list)
        for row, key in enumerate(self.keys):
            rows[key].append(row)
        return dict(rows)

    @cached_property
    def repeats(self) -> list[tuple[int, int]]:
        """Each row that repeats a key, after the last that had it."""
        return [pair for key, rows in self.rows.items() if key for pair in pairwise(rows)]

    @cached_property
    def sample(self) -> list[object]:
        filled = [cell for cell, key in zip(self.cells, self.keys, strict=True) if key]
        return filled[:: len(filled) // _SAMPLE | 1]

    @cached_property
    def words(self) -> set[str]:
        return {word for key in self.counts for word in words_of(key)}

    @cached_property
    def answers(self) -> dict[str, str]:
        """Each key as "yes" or "no", if the column is a flag."""
        answers = {key: answer for key, _ in self.ranked[:6] if (answer := answer_of(key))}
        is_flag = sum(map(self.counts.__getitem__, answers)) > 0.98 * self.counts.total()
        return answers if is_flag else {}

    @cached_property
    def role(self) -> str | None:
        if status_of(self.header) == "cancelled":
            return "cancelled"
        return next((role for role in _ROLES if self.says(role)), None)

    @property
    def is_heading(self) -> bool:
        return is_heading_column(self.header)

    @cached_property
    def has_digits(self) -> bool:
        return share(any(map(str.isdigit, key)) for key in self.keys[:200] if key) > 0.9

    @cached_property
    def ranked(self) -> list[tuple[str, int]]:
        """Each key with its count, the commonest first."""
        return self.counts.most_common()

    @cached_property
    def filled(self) -> float:
        return self.counts.total() / len(self.cells)

    def says(self, *wanted: str) -> bool:
        """Whether its header has a word of any of these senses."""
        return not set(wanted).isdisjoint(senses("headers", self.header))

    def changes_within(self, other: "Column") -> float:
        """How often its value changes where that of the other column repeats."""
        return share(self.keys[one] != self.keys[later] for one, later in other.repeats)

    def line_of(self, keys: Container[str]) -> int:
        return next(line for line, key in zip(self.lines, self.keys, strict=True) if key in keys)

    def only(self, rows: Sequence[int]) -> "Column":
        lines = [self.lines[row] for row in rows]
        return replace(self, cells=[self.cells[row] for row in rows], lines=lines)


def share(flags: Iterable[object]) -> float:
    counted = Counter(map(bool, flags))
    return counted[True] / max(counted.total(), 1)


def read_columns(export: Export, options: Options) -> list[Column] | None:
    """Read an export's columns; None for FHIR and HL7, which have none."""
    grids = export.grids(options)
    if grids is None:
        return None
    found = [(grid, *header) for grid in grids if (header := _header(grid))]
    if not found:
        raise FileError(
            "it has no row of headers with appointments under it; export it with the columns' "
            "names, in at most the first 50 rows"
        )
    best, line, headers, _ = max(found, key=lambda each: each[-1])
    check_decoded("".join(headers), line)
    # A workbook may have a sheet for each month or provider.
    parts = [
        (grid, at, own)
        for grid, at, own, _ in found
        if grid is best or (grid.sheet and grid.split == best.split and {*own} == {*headers})
    ]
    rows = list(islice((row for part in parts for row in _rows(*part)), MAX_ROWS))
    repeated = Counter(spelling(name) or name for name in headers)
    names = [name for name in headers if name and repeated[spelling(name) or name] == 1]
    names += sorted({name for _, cells, _ in rows for name in cells} - {*headers})[:_MOST_HEADINGS]
    lines, kept = [line for line, _, _ in rows], [at for at, row in enumerate(rows) if row[2]]
    columns = [
        Column(name, at, _filled_down([cells.get(name) for _, cells, _ in rows]), lines).only(kept)
        for at, name in enumerate(names if kept else ())
    ]
    # A lone heading is the report's title, unless it names a provider.
    return [c for c in columns if not c.is_heading or len(c.counts) > 1 or c.says("provider")]


def _rows(grid: Grid, header_line: int, headers: list[str]) -> Iterator[_Row]:
    above: dict[str, object] = {SHEET: grid.sheet} if grid.sheet else {}
    seen: list[set[object]] = [set() for _ in headers]
    for _, cells in islice(grid.rows(), 1000):
        for own, cell in zip(
            seen, cells if cells and len(cells) == len(seen) else (), strict=False
        ):
            own.add(cell)
    for line, cells in grid.rows():
        if cells and len(cells) == len(headers) - 1 > 1 and _has_slipped(cells, seen):
            continue
        if cells and (heading := heading_of(cells)):
            above[heading[0]] = heading[1]
        if cells and line > header_line and all(map(is_missing, cells[len(headers) :])):
            is_record = _has_figures(cells) and sum(map(bool, cells)) >= min(len(headers), 2)
            yield line, dict(zip(headers, cells, strict=False), **above), is_record


def _has_slipped(cells: Sequence[object], seen: list[set[object]]) -> bool:
    """Whether a short row has a value that whole rows have only in the next column."""
    return any(
        cell in seen[at + 1] and cell not in seen[at] for at, cell in enumerate(cells) if cell
    )


def _texts(cells: Sequence[object]) -> list[str]:
    return ["" if cell is None else str(cell).strip() for cell in cells[:MAX_COLUMNS]]


def _header(grid: Grid) -> tuple[int, list[str], int] | None:
    """The widest row of words, and how many cells stand under it.

    Every appointment has a date or a time, so no patient's row is mistaken for it.
    """
    top = [
        (line, _texts(cells)) for line, cells in islice(grid.rows(), 4 * MAX_TITLE_ROWS) if cells
    ]
    rows = [(line, texts, sum(map(bool, texts)), _has_figures(texts)) for line, texts in top]
    worded = [row for row in rows[: MAX_TITLE_ROWS + 1] if not row[3]]
    if not worded:
        return None
    line, texts, width, _ = max(worded, key=lambda row: row[2])
    below = sorted(filled for at, _, filled, figures in rows if at > line and figures)
    above = sum(at < line and figures and filled >= width for at, _, filled, figures in rows)
    if not below or below[len(below) // 2] > width + 2 or above > 2:
        return None
    if width == 1 and not senses("headers", "".join(texts)):
        return None
    while not texts[-1]:
        texts.pop()
    return line, texts, width * len(below)


def _has_figures(cells: Sequence[object]) -> bool:
    return any(cell is not None and _FIGURE.search(str(cell)[:100]) for cell in cells)


def _filled_down(cells: Sequence[object]) -> Sequence[object]:
    """Fill empty cells from above, if the column is written only where a long run begins."""
    written = [cell for cell in cells if cell not in (None, "")]
    is_grouped = (
        not all(map(is_missing, cells[:2]))
        and len(written) <= len(cells) * 2 / 3
        and all(one != other for one, other in pairwise(written))
        and len(written) * 3 <= len(cells)
        and not any(":" in str(cell) and "00:00" not in str(cell) for cell in written[:20])
    )
    if not is_grouped:
        return cells
    above: object = None
    return [above := (above if cell in (None, "") else cell) for cell in cells]
