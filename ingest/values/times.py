"""Dates and times in their usual spellings, to UTC."""

import re
import unicodedata
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import lru_cache

from ingest.values.fields import FieldError, is_missing, trim

# Wide enough for a reader whose clock restarts in 1970, in any zone.
FIRST_YEAR, LAST_YEAR = 1969, 2199

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "januar februar marz april mai juni juli august september oktober november dezember",
    "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "januari februari maart april mei juni juli augustus september oktober november december",
)
_MONTHS = {"mrz": 3, "mrt": 3} | {
    spelling: number
    for names in _MONTH_NAMES
    for number, name in enumerate(names.split(), 1)
    for spelling in (name, name[:3], name[:4])
    if spelling != "jui"  # juin or juillet
}
# In order, these bring a lower-case spelling to one of the few shapes that are parsed.
_REWRITES = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"^(?:[a-z-]{2,13}\.?,|(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?|[a-z]+di|dimanche) ", ""),
        (r" del? ", " "),
        (r" (?:uhr|hrs?\.?)$|(?<=\d{4}) \([a-z ]+ time\)$", ""),
        (r"([+-]\d\d:\d\d|z)\[[a-z_/-]+\]$", r"\1"),  # Java adds the zone to the offset
        (r"^([a-z]{3} \d\d?) (\d\d:\d\d:\d\d(?: utc| gmt)?) (\d{4})$", r"\1 \3 \2"),  # ctime
        (r"^(\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?),? (\d+[/.-]\d+[/.-]\d+)$", r"\2 \1"),
        (r"(?:\u4e0a\u5348|\u5348\u524d) ?([\d:]+)$", r"\1 am"),
        (r"(?:\u4e0b\u5348|\u5348\u5f8c) ?([\d:]+)$", r"\1 pm"),
    )
]
_NUMERIC_DAY = re.compile(r"(\d{1,2})([/.-]) ?(\d{1,2})\2 ?(\d{4}|\d\d)(?!\d)\.?")
_NAMED_DAYS = [
    re.compile(pattern)
    for pattern in (
        r"(?P<year>\d{4})[/.\-\u5e74] ?(?P<month>\d\d?|[a-z]{3,9})[/.\-\u6708] ?(?P<day>\d\d?)"
        r"(?!\d)[.\u65e5]?",
        r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[ /-]?(?P<month>[a-z]{3,10})\.?,?[ /-]?"
        r"(?P<year>\d{4}(?!\d)|\d\d(?![\d:]))",
        r"(?P<month>[a-z]{3,9})\.?[ /-](?P<day>\d\d?)(?:st|nd|rd|th)?,?[ /-]"
        r"(?P<year>\d{4}|\d\d)(?![\d:])",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
    )
]
_UNIX_TIME = re.compile(r"(1\d{9}(?:\d{3}){0,3}(?:\.\d+)?)|/Date\((1\d{12})(?:[+-]\d{4})?\)/")
_BEFORE_CLOCK = re.compile(r"^(?:t|,? at |, ?| - |[ _:])")
_CLOCK = re.compile(
    r"(?:(?P<hour>\d\d?)(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d))?|(?= ?[ap])|h)"
    r"|(?P<hhmm>\d{3,4})|(?P<hhmmss>\d{6}))"
    r"(?:[.,](?P<fraction>\d{1,9}))? ?(?:(?P<half>[ap])\.? ?m?\.?)? ?"
    r"(?P<utc>z|utc|gmt)?(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>[0-5]\d)?)?"
)


def iso_time(value: object) -> datetime | None:
    """Reads a time in the usual ISO spelling quickly. Anything else is None."""
    if type(value) is not str:
        return value if type(value) is datetime else None
    # fromisoformat alone would take "09.15" for a fraction of a second past nine.
    if value[4:5] == "-" and value[13:14] == ":" and value[10] in "T ":
        try:
            return datetime.fromisoformat(value)
        except ValueError:
            pass
    return None


def optional_time(field: str, value: object, zone: tzinfo) -> datetime | None:
    """Reads a time as UTC. A date alone is the local midnight that starts it."""
    if moment := iso_time(value):
        return to_utc(field, moment, zone)
    if is_missing(value):
        return None
    return to_utc(field, as_written(field, value), zone)


def required_instant(field: str, value: object, zone: tzinfo) -> datetime:
    """Reads the time of something that happens at a moment, where a date alone says too little."""
    if type(value) is str and len(value) > 15 and value[13] == ":":  # what readers send
        try:
            moment = datetime.fromisoformat(value)
        except ValueError:
            pass
        else:
            if moment.tzinfo and FIRST_YEAR <= moment.year <= LAST_YEAR:
                return moment.astimezone(UTC)
    if is_missing(value):
        raise FieldError(field, "is missing")
    written = as_written(field, value)
    if not isinstance(written, datetime):
        raise FieldError(field, "has no time of day", str(written))
    return to_utc(field, written, zone)


def to_utc(field: str, written: date, zone: tzinfo) -> datetime:
    """Converts to UTC. A repeated local time is its first occurrence; a skipped one moves on."""
    if not FIRST_YEAR <= written.year <= LAST_YEAR:
        problem = f"is outside the years {FIRST_YEAR} to {LAST_YEAR}"
        raise FieldError(field, problem, written.isoformat())
    moment = written if isinstance(written, datetime) else datetime.combine(written, time())
    return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).astimezone(UTC)


def as_written(field: str, value: object, day_first: bool | None = None) -> date:
    """A date, or a datetime that has an offset only if the value does."""
    if isinstance(value, date):
        return value
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise FieldError(field, "must be a date and time such as 2026-03-02T09:15")
    try:
        if isinstance(value, str):
            return _from_text(field, trim(value), day_first)
        return _from_number(value)
    except FieldError:
        raise
    except (ValueError, OverflowError, KeyError):
        raise FieldError(field, "is not a date and time such as 2026-03-02T09:15", value) from None


def shows_day_first(text: str) -> bool | None:
    """What this one value proves about the order of day and month."""
    match = _NUMERIC_DAY.match(_tidy(text))
    if not match:
        return None
    first, second = int(match[1]), int(match[3])
    if second <= 12 < first <= 31:
        return True
    return False if first <= 12 < second <= 31 else None


def clock_time(text: str) -> time | None:
    """A time of day such as 9:15, 09.15, 9h15, 0915 or 9:15 pm, with any offset."""
    match = _CLOCK.fullmatch(_tidy(text))
    if not match:
        return None
    if digits := match["hhmm"] or match["hhmmss"]:
        digits = digits.zfill(4)
        hour, minute, second = int(digits[:2]), int(digits[2:4]), int(digits[4:] or 0)
    else:
        hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "second"))
    if match["half"]:
        if hour > 12 and match["half"] == "a":
            return None
        hour = hour if hour > 12 else hour % 12 + (12 if match["half"] == "p" else 0)
    microsecond = int((match["fraction"] or "").ljust(6, "0")[:6])
    try:
        return time(hour, minute, second, microsecond, _offset(match))
    except ValueError:
        return None


def _offset(match: re.Match[str]) -> tzinfo | None:
    if not match["sign"]:
        return UTC if match["utc"] else None
    offset = timedelta(hours=int(match["hours"]), minutes=int(match["minutes"] or 0))
    return timezone(-offset if match["sign"] == "-" else offset)


def _tidy(text: str) -> str:
    return _tidy_short(text[:100])


@lru_cache(maxsize=4096)  # a file repeats its days and times of day
def _tidy_short(text: str) -> str:
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text.replace("\u2212", "-"))
        text = "".join(letter for letter in letters if not unicodedata.combining(letter))
    text = " ".join(text.lower().split())
    for pattern, replacement in _REWRITES:
        text = pattern.sub(replacement, text)
    return text


def _from_text(field: str, text: str, day_first: bool | None) -> date:
    if moment := iso_time(text):
        return moment
    if unix := _UNIX_TIME.fullmatch(text):
        number = unix[1] or unix[2]
        return _from_number(float(number) if "." in number else int(number))
    day, rest = _leading_day(field, _tidy(text), day_first)
    if not rest:
        return day
    clock = clock_time(_BEFORE_CLOCK.sub("", rest))
    if clock is None:
        raise ValueError(rest)
    return datetime.combine(day, clock)


def _leading_day(field: str, text: str, day_first: bool | None) -> tuple[date, str]:
    if match := _NUMERIC_DAY.match(text):
        first, second = int(match[1]), int(match[3])
        if day_first is None:
            # Dates with dots are day-first wherever they are customary.
            if first != second and 0 < first <= 12 and 0 < second <= 12 and match[2] != ".":
                problem = "could be day-first or month-first; write it as 2026-03-02"
                raise FieldError(field, problem, text, "ambiguous_date")
            day_first = second <= 12
        day, month = (first, second) if day_first else (second, first)
        return date(_year(match[4]), month, day), text[match.end() :]
    for pattern in _NAMED_DAYS:
        if match := pattern.match(text):
            month = int(match["month"]) if match["month"].isdigit() else _MONTHS[match["month"]]
            return date(_year(match["year"]), month, int(match["day"])), text[match.end() :]
    raise ValueError(text)


def _year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) == 4 else year + (2000 if year < 69 else 1900)


def _from_number(number: float) -> date:
    """Reads digits such as 20260302 or 202603020915; else Unix time, in the unit its size shows."""
    digits = str(int(number))
    if number == int(number) and len(digits) in (8, 12, 14) and digits[:2] in ("19", "20", "21"):
        return _from_text("", digits, None)
    if number < 1e8:
        raise ValueError(number)
    if number >= 1e17:
        return _EPOCH + timedelta(microseconds=int(number) // 1000)
    per_unit = 1 if number >= 1e14 else 1000 if number >= 1e11 else 1_000_000
    return _EPOCH + timedelta(microseconds=round(number * per_unit))
