"""The kinds of value that a record's field can hold, each with how it is read."""

import re
from collections.abc import Callable
from datetime import date, datetime, time
from typing import Any, Literal, NamedTuple
from zoneinfo import ZoneInfo

from ingest.values.fields import (
    MAX_NAME_LENGTH,
    FieldError,
    Vocabulary,
    is_missing,
    optional_number,
    optional_text,
)
from ingest.values.tags import optional_tag
from ingest.values.times import as_written, optional_time, required_instant, to_utc

# What a value is once it has been read. Each form has one type in SQL, pandas and JSON.
Form = Literal["text", "number", "time", "day", "names"]

MOST_NAMES = 50
_BETWEEN_NAMES = re.compile(r"""[;|\r\n]|["']\s*,\s*["']|^\s*\[["']?|["']?\]\s*$""")


class ValueKind(NamedTuple):
    """`read` takes the field's name, the value as sent and the clinic's zone.

    It returns None for a missing value, and raises FieldError for a wrong one.
    """

    form: Form
    read: Callable[[str, object, ZoneInfo], object]
    words: tuple[str, ...] = ()  # the only values allowed, if there is such a list


def text(longest: int = MAX_NAME_LENGTH) -> ValueKind:
    return ValueKind("text", lambda name, value, _: optional_text(name, value, longest))


def one_of(words: Vocabulary[Any]) -> ValueKind:
    return ValueKind(
        "text",
        lambda _, value, __: None if is_missing(value) else words.require(value),
        words.words,
    )


def number(lowest: float, highest: float) -> ValueKind:
    return ValueKind("number", lambda name, value, _: optional_number(name, value, lowest, highest))


def length(longest: float) -> ValueKind:
    """A length of time, where 0 means that none is known."""
    return ValueKind(
        "number", lambda name, value, _: optional_number(name, value, 0, longest) or None
    )


def _instant(name: str, value: object, zone: ZoneInfo) -> datetime | None:
    return None if is_missing(value) else required_instant(name, value, zone)


def _instant_if_timed(name: str, value: object, zone: ZoneInfo) -> datetime | None:
    written = None if is_missing(value) else as_written(name, value)
    return to_utc(name, written, zone) if isinstance(written, datetime) else None


def _day(name: str, value: object, zone: ZoneInfo) -> date | None:
    if is_missing(value):
        return None
    written = as_written(name, value)
    local = to_utc(name, written, zone).astimezone(zone)
    if isinstance(written, datetime) and (
        written.time() == time() or written.time() >= time(23, 59)
    ):
        return written.date()  # a day's first or last moment means that day, in any zone
    return local.date()


def read_names(name: str, value: object) -> tuple[str, ...] | None:
    """A list of names, or a cell that parts them with ";" or "|". A name may hold a comma."""
    if is_missing(value):
        return None
    parts = _BETWEEN_NAMES.split(value) if isinstance(value, str) else value
    listed = parts if isinstance(parts, list | tuple) else [parts]
    names = tuple(dict.fromkeys(filter(None, (optional_text(name, each) for each in listed))))
    if len(names) > MOST_NAMES:
        raise FieldError(name, f"has more than {MOST_NAMES} names")
    return names


NAMES = ValueKind("names", lambda name, value, _: read_names(name, value))
TAG = ValueKind("text", lambda name, value, _: optional_tag(name, value))
DAY = ValueKind("day", _day)
TIME = ValueKind("time", optional_time)  # a date alone is its local midnight
INSTANT = ValueKind("time", _instant)  # a date alone is an error
INSTANT_IF_TIMED = ValueKind("time", _instant_if_timed)  # a date alone counts as missing
