"""Columns of dates in which every value can be read, and would be read wrongly."""

import re
from collections import defaultdict
from datetime import date

from ingest.files.errors import FileError

_NUMERIC = re.compile(r"\s*(\d\d?)[/.-](\d\d?)[/.-](\d{4}|\d\d)(?!\d)")
# More "years" than this, beside fewer "days", are days.
_MOST_YEARS = 4


class DateDamage:
    def __init__(self) -> None:
        self._swappable: dict[str, int] = {}  # by field, a line whose day could be its month
        self._left_as_text: dict[str, int] = {}
        self._sound: set[str] = set()
        self._firsts: defaultdict[str, set[str]] = defaultdict(set)
        self._lasts: defaultdict[str, set[str]] = defaultdict(set)

    def add_date(self, field: str, cell: date, line: int) -> None:
        """Note a cell that the spreadsheet holds as a date."""
        if cell.day > 12:
            self._sound.add(field)
        elif cell.day != cell.month:
            self._swappable.setdefault(field, line)

    def add_text(self, field: str, text: str, line: int) -> None:
        if not (match := _NUMERIC.match(text)):
            return
        if max(int(match[1]), int(match[2])) > 12:
            self._left_as_text.setdefault(field, line)
        else:
            self._sound.add(field)
        if len(match[3]) == 2:
            self._firsts[field].add(match[1])
            self._lasts[field].add(match[3])

    def check(self) -> None:
        # A spreadsheet that expects the other order converts 02/03 and gives up on 13/03.
        for field, line in self._left_as_text.items():
            if field in self._swappable and field not in self._sound:
                raise FileError(
                    f"{field} is a date on line {self._swappable[field]} but text on line {line}, "
                    "as when a spreadsheet has swapped days and months; "
                    "import the original export, or correct the cells"
                )
        for field, lasts in self._lasts.items():
            firsts = self._firsts[field]
            if len(lasts) > max(_MOST_YEARS, len(firsts)) and min(map(int, firsts)) > 12:
                raise FileError(
                    f"{field} seems to begin with a two-digit year; export years with four digits"
                )
