"""Rows of CSV and its relatives, where one stray quote costs one row."""

import csv
from collections import deque
from collections.abc import Iterable, Iterator, Sequence

DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
MAX_COLUMNS = 1000
MAX_LINES_IN_A_ROW = 200

# None in place of the cells of a line that cannot be split.
Cells = Sequence[object] | None


def split_rows(lines: Iterator[tuple[int, str]], delimiter: str) -> Iterator[tuple[int, Cells]]:
    feed = _Feed(lines)
    reader = csv.reader(feed, delimiter=delimiter, skipinitialspace=True)
    while True:
        feed.start_row()
        cells: list[str] | None
        try:
            cells = next(reader)
        except StopIteration:
            return
        except csv.Error:
            cells = None
        number = feed.taken[0][0]
        if cells is None or feed.ran_out or _swallowed_rows(feed.taken, cells, delimiter):
            feed.give_back_all_but_first()
            cells = None
        yield number, cells


def split_again(rows: Iterable[tuple[int, Cells]], delimiter: str) -> Iterator[tuple[int, Cells]]:
    """Split rows that a spreadsheet kept in one cell each, as it expected another delimiter."""
    for number, cells in rows:
        texts = [str(cell) for cell in cells or () if cell not in (None, "")]
        if cells is None or len(texts) > 1:
            yield number, None
        else:
            yield from split_rows(((number, text) for text in texts), delimiter)


def _swallowed_rows(taken: list[tuple[int, str]], cells: list[str], delimiter: str) -> bool:
    """Whether a stray quote joined several rows, as against a quoted line break in a cell."""
    if len(taken) == 1:
        return False
    lines = (line for _, line in taken)
    try:
        next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return True
    whole_rows = sum(line.count(delimiter) >= max(len(cells) - 1, 2) for _, line in taken)
    return whole_rows == sum(bool(line.strip()) for _, line in taken)


class _Feed:
    """Gives the CSV reader lines, and can take back those that an unclosed quote ran over."""

    def __init__(self, lines: Iterator[tuple[int, str]]) -> None:
        self._lines = lines
        self._returned: deque[tuple[int, str]] = deque()
        self.start_row()

    def start_row(self) -> None:
        self.taken: list[tuple[int, str]] = []
        self.ran_out = False

    def give_back_all_but_first(self) -> None:
        self._returned.extendleft(reversed(self.taken[1:]))

    def __iter__(self) -> "_Feed":
        return self

    def __next__(self) -> str:
        line = None
        if len(self.taken) < MAX_LINES_IN_A_ROW:
            line = self._returned.popleft() if self._returned else next(self._lines, None)
        if line is None:
            self.ran_out = True
            raise StopIteration
        self.taken.append(line)
        return line[1]
