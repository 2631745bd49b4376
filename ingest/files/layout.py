"""What a report says only by the arrangement of its rows: groups, and series under one id."""

from collections.abc import Callable, Iterable, Iterator
from datetime import date

from ingest.mapping import Options
from ingest.records import STATUSES
from ingest.rows.columns import Row
from ingest.values.fields import is_missing

# What reports group by. Of a start, only a date that has its own column.
GROUPING_FIELDS = ("calendar", "start")
_FEWEST_BLANKS = 2
_VISITS_THAT_PROVE_A_SERIES = 3

_Entry = tuple[object, object, object]  # a row's start, updated_at and status, as written


def _heading(row: Row, field: str) -> object:
    cell = row.cells.get(field)
    return cell[0] if type(cell) is tuple else cell


def _is_blank(cell: object) -> bool:
    return cell is None or (type(cell) is str and not cell.strip())


class GroupFinder:
    """Finds the columns whose value is written only where it changes."""

    def __init__(self, options: Options) -> None:
        self._stated = options.fill_down
        # An empty provider has a meaning where there is a default, or only one calendar.
        has_meaning = "calendar" in options.defaults or options.calendar_of(None)
        self._blanks = dict.fromkeys(GROUPING_FIELDS[1:] if has_meaning else GROUPING_FIELDS, 0)
        self._above: dict[str, object] = {}
        self._rows = 0

    def add(self, row: Row) -> None:
        self._rows += 1
        for field in tuple(self._blanks):
            cell = _heading(row, field)
            if field == "start" and type(row.cells.get(field)) is not tuple:
                del self._blanks[field]
            elif _is_blank(cell):
                self._blanks[field] += 1
                if field not in self._above:
                    del self._blanks[field]
            elif cell == self._above.get(field):
                del self._blanks[field]
            self._above[field] = cell

    def fields(self) -> tuple[str, ...]:
        if self._stated is not None:
            return self._stated
        least = max(_FEWEST_BLANKS, self._rows / 3)
        return tuple(field for field, blanks in self._blanks.items() if blanks >= least)


def filled_down(rows: Iterable[Row], fields: tuple[str, ...]) -> Iterator[Row]:
    """Fill empty `fields` from the row above, and drop the rows that are only a group's heading."""
    above: dict[str, object] = {}
    for row in rows:
        cells, has_own = dict(row.cells), False
        for field, cell in row.cells.items():
            first, *rest = cell if type(cell) is tuple else (cell,)
            has_own |= not all(map(_is_blank, rest if field in fields else (first, *rest)))
            if field in fields and not _is_blank(first):
                above[field] = first
            elif field in above:
                cells[field] = (above[field], *rest) if rest else above[field]
        if has_own or row.fault:
            yield row._replace(cells=cells)


class SeriesFinder:
    """Finds the ids that stand for several visits, and not for one that was moved."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._first: dict[object, _Entry] = {}
        self._later: dict[object, list[_Entry]] = {}

    def add(self, row: Row) -> None:
        cell = row.cells.get
        name = cell("appointment_id")
        if type(name) in (str, int, float) and "series_number" not in row.cells:
            entry = (cell("start"), cell("updated_at"), cell("status"))
            if self._first.setdefault(name, entry) is not entry:
                self._later.setdefault(name, []).append(entry)

    def ids(self, day_of: Callable[[object], date | None]) -> frozenset[object]:
        """The ids of the series, as the file writes them."""
        if self._options.series is not None:
            return frozenset(self._first if self._options.series else ())
        return frozenset(
            name
            for name, later in self._later.items()
            if self._is_series([self._first[name], *later], day_of)
        )

    def _is_series(self, entries: list[_Entry], day_of: Callable[[object], date | None]) -> bool:
        """Whether an id's rows are several visits, and not a log of one visit's changes."""
        # A log of changes has a day twice or a stamp for each row, and ends in one outcome.
        days = [day for start, _, _ in entries if (day := day_of(start))]
        if len(set(days)) < max(len(days), 2):
            return False
        stamps = [str(stamp) for _, stamp, _ in entries if not is_missing(stamp)]
        words = [str(status) for _, _, status in entries]
        statuses = [STATUSES.find(self._options.meaning("status", [w]) or w) for w in words]
        return (
            len(set(stamps)) < len(stamps)
            or (not stamps and len(days) >= _VISITS_THAT_PROVE_A_SERIES)
            or statuses.count("fulfilled") + statuses.count("noshow") > 1
        )
