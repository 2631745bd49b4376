"""One cell's date or number, as its file writes them."""

import re
import unicodedata
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

from ingest.values.fields import FieldError, is_missing
from ingest.values.times import as_written, clock_time

_SERIAL_EPOCH = datetime.fromisoformat("1899-12-30")
_SERIAL = re.compile(r"(?:0|[2-9]\d{4})(?:[.,]\d+)?")
MIDNIGHT_UTC = re.compile(r"\d{4}-\d\d-\d\d[T ]00:00(?::00(?:\.0+)?)? ?(?:Z|UTC|\+00(?::?00)?)")
_UNIT = r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽₺₪]|[A-Z]{3}|kr\.?|zł|Kč|(?i:dbm|min(?:ute)?s?\.?))"
_AMOUNT = re.compile(rf"(-?){_UNIT}?(-?[\d.,]+(?:[eE][-+]?\d+)?){_UNIT}?")
_ACCOUNTANTS_MINUS = re.compile(r"^\((.+)\)$|^(.*\d)-$")
_ACCOUNTANTS_ZERO = re.compile(rf"{_UNIT}[-\u2013]|[-\u2013]{_UNIT}")
_HOURS_AND_MINUTES = re.compile(r"(0?\d):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_GROUPED = re.compile(r"-?[1-9]\d{0,2}(?:([.,])\d{2,3}(?=\1))*[.,]\d{3}")


class Notation(NamedTuple):
    day_first: bool | None = None
    decimal_comma: bool | None = None
    dates_only: tuple[str, ...] = ()  # fields whose dates are written as midnight UTC


def read_time(field: str, cell: object, notation: Notation, day: date | None = None) -> date | None:
    """A cell's date or time, in no zone but its own. A time of day alone falls on `day`."""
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
    if field in notation.dates_only and MIDNIGHT_UTC.fullmatch(str(cell).strip()):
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
    """A cell's number without unit or thousands marks. Other text is left to be refused."""
    if field.endswith("_minutes") and (span := _HOURS_AND_MINUTES.fullmatch(str(cell).strip())):
        return 60 * int(span[1]) + int(span[2]) + float(span[3] or 0) / 60
    if not isinstance(cell, str) or not (digits := digits_of(cell)):
        return cell
    comma = shows_decimal_comma(digits)
    point, group = ",." if (notation.decimal_comma if comma is None else comma) else ".,"
    whole, _, fraction = digits.partition(point)
    if group in fraction or (group in whole and not _GROUPED.fullmatch(whole)):
        raise FieldError(field, "is not a number such as 12.5", cell)
    return f"{whole.replace(group, '')}.{fraction}" if fraction else whole.replace(group, "")


def digits_of(text: str) -> str:
    compact = re.sub("[\\s'\u2019]", "", unicodedata.normalize("NFKC", text[:60]))
    if _ACCOUNTANTS_ZERO.fullmatch(compact):
        return "0"
    signed = _ACCOUNTANTS_MINUS.sub(r"-\1\2", compact.replace("\u2212", "-"))
    match = _AMOUNT.fullmatch(signed)
    return match[1] + match[2] if match else ""


def shows_decimal_comma(digits: str) -> bool | None:
    marks = re.findall("[.,]", digits)
    if not marks or is_ambiguous_number(digits):
        return None
    return bool(marks[-1] == ",") == (marks.count(marks[-1]) == 1)


def is_ambiguous_number(text: str) -> bool:
    return bool(re.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}", digits_of(text)))
