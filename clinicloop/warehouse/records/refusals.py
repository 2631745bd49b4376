"""Values that a database cannot hold. Checked here, so that both databases refuse the same."""

import json
from operator import attrgetter

from ingest.records import (
    ID_FIELDS,
    Appointment,
    ReaderSignal,
    Record,
    Reject,
    StageEvent,
    TagRead,
    fields_holding,
)

REFUSED = "record"  # the kind of a reject that holds a decoded record, not a payload
LONGEST_KEY = 256  # two of these, at four bytes a character, fit an entry of a PostgreSQL index
_LARGEST_INTEGER = 2**31 - 1
_ids_of = attrgetter(*ID_FIELDS)
_texts_of = attrgetter(*fields_holding("text"))
_numbers_of = attrgetter(*fields_holding("number"))
_TOO_LONG = f"an id, tag or reader's name is longer than {LONGEST_KEY} characters"


def refusal_of(record: Record) -> str | None:
    if isinstance(record, TagRead):
        return (
            _key_refusal(record.reader, record.tag)
            or _antenna_refusal(record.antenna)
            or _number_refusal(record.rssi)
        )
    if isinstance(record, StageEvent):
        return _key_refusal(record.appointment_id or "", record.tag or "")
    if isinstance(record, Appointment):
        return _appointment_refusal(record)
    if isinstance(record, ReaderSignal):
        return _key_refusal(record.reader, "") or _antenna_refusal(record.antenna)
    return None


def set_aside(record: Record, reason: str) -> Reject:
    payload = json.dumps(record._asdict(), default=str).encode()
    return Reject(type(record).__name__, reason, payload)


def in_ascii(reject: Reject) -> Reject:
    """The reject for a database whose encoding lacks a character of the topic or the reason."""
    source, reason = (text.encode("ascii", "backslashreplace").decode() for text in reject[:2])
    return reject._replace(source=source, reason=reason)


def _appointment_refusal(record: Appointment) -> str | None:
    texts = "".join(filter(None, _texts_of(record) + (record.other_calendars or ())))
    if len(texts) > LONGEST_KEY and any(len(each or "") > LONGEST_KEY for each in _ids_of(record)):
        return _TOO_LONG
    for number in _numbers_of(record):
        if number and (refusal := _number_refusal(number)):
            return refusal
    return _text_refusal(texts)


def _key_refusal(first: str, second: str) -> str | None:
    if len(first) > LONGEST_KEY or len(second) > LONGEST_KEY:
        return _TOO_LONG
    return _text_refusal(first + second)


def _text_refusal(text: str) -> str | None:
    if "\0" in text:
        return "a text holds a NUL character"
    if not text.isascii():
        try:
            text.encode()
        except UnicodeEncodeError:
            return "a text is not valid Unicode"
    return None


def _antenna_refusal(antenna: int) -> str | None:
    return None if abs(antenna) <= _LARGEST_INTEGER else "the antenna's number is too large"


def _number_refusal(number: float | None) -> str | None:
    if number is None or abs(number) < 2**63:  # false for NaN too
        return None
    return "a number is too large or not a number"
