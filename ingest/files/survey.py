"""How one file is written, learnt from all its rows before any is read."""

from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import date
from typing import NamedTuple

from ingest.files.charsets import check_decoded
from ingest.files.date_damage import DateDamage
from ingest.files.errors import FileError
from ingest.files.layout import GroupFinder, SeriesFinder
from ingest.mapping import Options
from ingest.rows.cells import (
    MIDNIGHT_UTC,
    Notation,
    digits_of,
    is_ambiguous_number,
    read_time,
    shows_decimal_comma,
)
from ingest.rows.columns import NUMBER_FIELDS, TIME_FIELDS, Row
from ingest.rows.local_times import LocalTimes
from ingest.values.fields import SPREADSHEET_ERRORS, FieldError
from ingest.values.times import as_written, shows_day_first, to_utc

# So many appointments all at midnight UTC are no coincidence, whatever the clinic's hours.
_ROWS_THAT_PROVE_DATES = 20


class FileSurvey(NamedTuple):
    notation: Notation = Notation()
    grouped: tuple[str, ...] = ()  # fields that are written only on a group's first row
    series: frozenset[object] = frozenset()  # ids, as written
    errors: tuple[tuple[str, int], ...] = ()  # fields, with their cells such as #DIV/0!
    rows: int = 0


def survey(rows: Iterable[Row], options: Options, *, semicolons: bool = False) -> FileSurvey:
    """Learn how a file is written, and refuse it if a choice that changes its meaning is open."""
    cells, groups, series = _NotationFinder(semicolons), GroupFinder(options), SeriesFinder(options)
    count = 0
    for row in rows:
        count += 1
        if not row.fault:
            cells.add(row)
            if row.kind == "appointments":
                groups.add(row)
                series.add(row)
    notation, local_times = cells.notation(options), LocalTimes(options.zone, options.clock)

    def day_of(start: object) -> date | None:
        with suppress(FieldError):
            if written := read_time("start", local_times.plain("start", start), notation):
                return date(written.year, written.month, written.day)
        return None

    errors = tuple(cells.errors.items())
    return FileSurvey(notation, groups.fields(), series.ids(day_of), errors, count)


class _NotationFinder:
    def __init__(self, semicolons: bool) -> None:
        self.errors: Counter[str] = Counter()
        self._semicolons = semicolons
        self._order = _Evidence("--date-order day-first or --date-order month-first")
        self._decimal = _Evidence("--decimal point or --decimal comma")
        self._times: Counter[str] = Counter()
        self._midnights: dict[str, list[str]] = {}
        self._damage = DateDamage()

    def add(self, row: Row) -> None:
        for field, cell in row.cells.items():
            text = cell[0] if type(cell) is tuple else cell
            if type(text) is not str:
                if isinstance(text, date):
                    self._damage.add_date(field, text, row.line)
                continue
            if not text.isascii():
                check_decoded(text, row.line)
            if not text or row.in_doubt:
                continue
            if text[0] == "#" and text.lower() in SPREADSHEET_ERRORS:
                self.errors[field] += 1
            elif field in TIME_FIELDS:
                self._add_time(field, text, row.line)
            elif field in NUMBER_FIELDS and ("," in text or "." in text):
                doubt = is_ambiguous_number if self._semicolons or "," in text else lambda _: False
                self._decimal.add(shows_decimal_comma(digits_of(text)), doubt, row.line, text)

    def _add_time(self, field: str, text: str, line: int) -> None:
        self._times[field] += 1
        if text[4:5] != "-" or not text[:4].isdigit():
            self._order.add(shows_day_first(text), _is_ambiguous_date, line, text)
            self._damage.add_text(field, text, line)
        elif "00:00" in text and MIDNIGHT_UTC.fullmatch(text.strip()):
            self._midnights.setdefault(field, []).append(text)

    def notation(self, options: Options) -> Notation:
        self._damage.check()
        order, decimal = options.date_order, options.decimal
        return Notation(
            order == "day-first" if order else self._order.verdict(),
            decimal == "comma" if decimal else self._decimal.verdict(mixed_is_fine=True),
            tuple(
                field
                for field, texts in self._midnights.items()
                if _are_dates(field, texts, self._times[field], options)
            ),
        )


class _Evidence:
    """The first line that shows each of two readings, and the first that could be either."""

    def __init__(self, remedy: str) -> None:
        self._remedy = remedy
        self._first: dict[bool | None, str] = {}

    def add(
        self, shown: bool | None, in_doubt: Callable[[str], bool], line: int, text: str
    ) -> None:
        if shown not in self._first and (shown is not None or in_doubt(text)):
            self._first[shown] = f"{text.strip()[:40]!r} on line {line}"

    def verdict(self, *, mixed_is_fine: bool = False) -> bool | None:
        shown = [reading for reading in self._first if reading is not None]
        if len(shown) == 1:
            return shown[0]
        if shown and (None in self._first or not mixed_is_fine):
            raise FileError(
                f"{self._first[True]} and {self._first[False]} are written in opposite ways; "
                f"give {self._remedy}"
            )
        if None in self._first:
            raise FileError(
                f"{self._first[None]} is ambiguous and no other row settles it; give {self._remedy}"
            )
        return None


def _is_ambiguous_date(text: str) -> bool:
    try:
        as_written("", text)
    except FieldError as error:
        return error.fault.code == "ambiguous_date"
    return False


def _are_dates(field: str, midnights: list[str], total: int, options: Options) -> bool:
    if field not in ("start", "requested_at", "cancelled_at") or len(midnights) < 0.95 * total:
        return False
    if total >= _ROWS_THAT_PROVE_DATES or field in options.columns:
        return True
    try:
        first = to_utc(field, as_written(field, midnights[0]), options.zone)
    except FieldError:
        return False
    return not 6 <= first.astimezone(options.zone).hour < 20
