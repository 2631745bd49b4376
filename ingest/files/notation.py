"""How one file writes its dates and numbers, learnt from all its rows before any is read."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

from ingest.fields import FieldError, is_missing
from ingest.files.charsets import check_decoded
from ingest.files.columns import NUMBER_FIELDS, TIME_FIELDS, Row
from ingest.files.date_damage import DateDamage
from ingest.files.options import FileError, Options
from ingest.times import AmbiguousDateError, as_written, clock_time, shows_day_first, to_utc

_SERIAL_EPOCH = datetime.fromisoformat("1899-12-30")
_SERIAL = re.compile(r"(?:0|[2-9]\d{4})(?:[.,]\d+)?")
_MIDNIGHT_UTC = re.compile(r"\d{4}-\d\d-\d\d[T ]00:00(?::00(?:\.0+)?)? ?(?:Z|UTC|\+00(?::?00)?)")
_UNIT = r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽₺₪]|[A-Z]{3}|kr\.?|zł|Kč|(?i:dbm|min(?:ute)?s?\.?))"
_AMOUNT = re.compile(rf"(-?){_UNIT}?(-?[\d.,]+(?:[eE][-+]?\d+)?){_UNIT}?")
_ACCOUNTANTS_MINUS = re.compile(r"^\((.+)\)$|^(.*\d)-$")
_ACCOUNTANTS_ZERO = re.compile(rf"{_UNIT}[-\u2013]|[-\u2013]{_UNIT}")
_GROUPED = re.compile(r"-?[1-9]\d{0,2}(?:([.,])\d{2,3}(?=\1))*[.,]\d{3}")
# So many appointments all at midnight UTC are no coincidence, whatever the clinic's hours.
_ROWS_THAT_PROVE_DATES = 20


class Notation(NamedTuple):
    day_first: bool | None = None
    decimal_comma: bool | None = None
    dates_only: tuple[str, ...] = ()  # fields whose dates are written as midnight UTC


def survey(rows: Iterable[Row], options: Options, *, semicolons: bool = False) -> Notation:
    """Raises where the file leaves a choice open that would change its meaning."""
    order = _Evidence("--date-order day-first or --date-order month-first")
    decimal = _Evidence("--decimal point or --decimal comma")
    times: Counter[str] = Counter()
    midnights: dict[str, list[str]] = {}
    damage = DateDamage()
    for row in rows:
        for field, cell in () if row.fault else row.cells.items():
            text = cell[0] if type(cell) is tuple else cell
            if isinstance(text, date):
                damage.add_date(field, text, row.line)
            if type(text) is not str:
                continue
            check_decoded(text, row.line)
            if field in TIME_FIELDS and text and not row.in_doubt:
                times[field] += 1
                if text[4:5] != "-" or not text[:4].isdigit():
                    order.add(shows_day_first(text), _is_ambiguous_date, row.line, text)
                    damage.add_text(field, text, row.line)
                elif "00:00" in text and _MIDNIGHT_UTC.fullmatch(text.strip()):
                    midnights.setdefault(field, []).append(text)
            elif field in NUMBER_FIELDS and ("," in text or "." in text) and not row.in_doubt:
                doubt = _is_ambiguous_number if semicolons or "," in text else _never
                decimal.add(_shows_decimal_comma(_digits(text)), doubt, row.line, text)
    damage.check()
    return Notation(
        options.date_order == "day-first" if options.date_order else order.verdict(),
        options.decimal == "comma" if options.decimal else decimal.verdict(mixed_is_fine=True),
        tuple(
            field
            for field, texts in midnights.items()
            if _are_dates(field, texts, times[field], options)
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


def _never(text: str) -> bool:
    return False


def _is_ambiguous_date(text: str) -> bool:
    try:
        as_written("", text)
    except FieldError as error:
        return isinstance(error, AmbiguousDateError)
    return False


def _are_dates(field: str, midnights: list[str], total: int, options: Options) -> bool:
    if field not in ("start", "requested_at") or len(midnights) < 0.95 * total:
        return False
    if total >= _ROWS_THAT_PROVE_DATES or field in options.columns:
        return True
    try:
        first = to_utc(field, as_written(field, midnights[0]), options.zone)
    except FieldError:
        return False
    return not 6 <= first.astimezone(options.zone).hour < 20


def read_time(field: str, cell: object, notation: Notation, day: date | None = None) -> date | None:
    """As written. A time of day alone falls on `day`."""
    if isinstance(cell, tuple):
        return _join(field, cell[0], cell[1], notation)
    if is_missing(cell):
        return None
    if day and (clock := _clock(cell)) is not None:
        return datetime.combine(day, clock)
    if field == "start" and isinstance(cell, datetime):
        return _to_second(cell)  # a spreadsheet's sums of times drift by milliseconds
    if isinstance(cell, str) and not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell)
    serial = _serial(cell)
    if serial is not None and serial >= 1:
        moment = _SERIAL_EPOCH + timedelta(days=serial)
        return _to_second(moment) if serial % 1 else moment.date()
    written = as_written(field, cell, notation.day_first)
    if field in notation.dates_only and _MIDNIGHT_UTC.fullmatch(str(cell).strip()):
        return _day(written)
    return written


def _join(field: str, day_cell: object, clock_cell: object, notation: Notation) -> date | None:
    day = read_time(field, day_cell, notation)
    if is_missing(clock_cell):
        if day and field == "start" and not isinstance(day, datetime):
            raise FieldError(field, "has a date but no time of day")
        return day
    if day is None and _clock(clock_cell) is not None:
        raise FieldError(field, "has a time of day but no date")
    try:
        return read_time(field, clock_cell, notation, day and _day(day))
    except FieldError:
        raise FieldError(field, "is not a time of day such as 09:15", str(clock_cell)) from None


def _day(written: date) -> date:
    return written.date() if isinstance(written, datetime) else written


def _clock(cell: object) -> time | None:
    if isinstance(cell, time):
        return cell
    if isinstance(cell, datetime):  # Excel puts a bare time on its day zero
        return cell.time() if cell.year <= 1904 else None
    if isinstance(cell, timedelta):
        cell = cell / timedelta(days=1)
    serial = _serial(cell)
    if serial is not None and serial < 1:
        return _to_second(_SERIAL_EPOCH + timedelta(days=serial)).time()
    text = re.sub(r"^(?:1899-12-3[01]|1900-01-01)[T ]", "", str(cell))
    return clock_time(f"{cell:.2f}" if isinstance(cell, float) else text)


def _serial(cell: object) -> float | None:
    """A spreadsheet's count of days."""
    text = str(cell).strip() if type(cell) in (str, int, float) else ""
    return float(text.replace(",", ".")) if _SERIAL.fullmatch(text) else None


def _to_second(moment: datetime) -> datetime:
    return (moment + timedelta(milliseconds=500)).replace(microsecond=0)


def read_number(field: str, cell: object, notation: Notation) -> object:
    """Without its unit and thousands marks. What is no number is left for the record to refuse."""
    if not isinstance(cell, str) or not (digits := _digits(cell)):
        return cell
    comma = _shows_decimal_comma(digits)
    point, group = ",." if (notation.decimal_comma if comma is None else comma) else ".,"
    whole, _, fraction = digits.partition(point)
    if group in fraction or (group in whole and not _GROUPED.fullmatch(whole)):
        raise FieldError(field, "is not a number such as 12.5", cell)
    return f"{whole.replace(group, '')}.{fraction}" if fraction else whole.replace(group, "")


def _digits(text: str) -> str:
    compact = re.sub("[\\s'\u2019]", "", unicodedata.normalize("NFKC", text[:60]))
    if _ACCOUNTANTS_ZERO.fullmatch(compact):
        return "0"
    signed = _ACCOUNTANTS_MINUS.sub(r"-\1\2", compact.replace("\u2212", "-"))
    match = _AMOUNT.fullmatch(signed)
    return match[1] + match[2] if match else ""


def _shows_decimal_comma(digits: str) -> bool | None:
    marks = re.findall("[.,]", digits)
    if not marks or _is_ambiguous_number(digits):
        return None
    return bool(marks[-1] == ",") == (marks.count(marks[-1]) == 1)


def _is_ambiguous_number(text: str) -> bool:
    return bool(re.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}", _digits(text)))
