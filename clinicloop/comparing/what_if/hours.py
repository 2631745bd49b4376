"""A day's opening hours as people type them, such as "8-12, 1:00-5:00" or "9am to 5pm"."""

import re
from itertools import product

from clinicloop.booking.layout import span_text
from clinicloop.common.dates import MINUTES_PER_DAY

_TIME = r"(\d{1,2})(?:[:.h]?([0-5]\d))?\s*(?:([ap])\.?m?\.?|h)?"
_SPAN = re.compile(rf"{_TIME}\s*(?:[-\u2010-\u2015]|to|until)\s*{_TIME}", re.ASCII)
_HALF_DAY = 12 * 60
# A time that leaves open its half of the day is taken to be within these.
_EARLIEST, _LATEST = 6 * 60, 21 * 60

Span = tuple[int, int]


def read_hours(text: str) -> tuple[str, ...]:
    """The spans as the settings write them. One with two sensible readings is a ValueError."""
    spans = list[Span]()
    for part in filter(None, map(str.strip, re.split(r"[,;&]|\band\b", text.lower()))):
        spans.append(_span(part, spans[-1][1] if spans else 0))
    return tuple(map(span_text, spans))


def _span(text: str, after: int) -> Span:
    """Read one span of hours. `after` is the end of the span that was typed before it."""
    match = _SPAN.fullmatch(text.replace("noon", "12pm"))
    if not match:
        raise ValueError(f'{text[:40]!r} is not a span of hours such as "08:00-12:00" or "1-5pm"')
    ends = match.groups("")[:3], match.groups("")[3:]
    pairs = product(*(_readings(hour, minute, half, after) for hour, minute, half in ends))
    possible = [(opens, closes) for opens, closes in pairs if opens < closes <= MINUTES_PER_DAY]
    if not possible:
        raise ValueError(f"{text!r} must end after it starts, and by 24:00")
    for is_likely in (
        lambda span: span[0] >= _EARLIEST,
        lambda span: span[1] <= _LATEST,
        lambda span: span[1] - span[0] <= _HALF_DAY,
        lambda span: span[0] >= after,
    ):
        possible = list(filter(is_likely, possible)) or possible
    if possible[1:]:
        raise ValueError(f"does {text!r} mean {' or '.join(map(span_text, possible))}? Write which")
    return possible[0]


def _readings(hour: str, minute: str, half: str, after: int) -> list[int]:
    """The minutes of the day that a time may mean."""
    written = 60 * int(hour) + int(minute or 0)
    morning = written % _HALF_DAY
    if int(hour) > 12:
        return [] if half == "a" else [written]
    if half:
        return [morning + _HALF_DAY] if half == "p" else [morning or MINUTES_PER_DAY]
    # A leading zero is the 24-hour clock, but not in "08:00-12:00, 01:00-05:00".
    if int(hour) in (0, 12) or (hour.startswith("0") and not written < min(after, _EARLIEST)):
        return [written]
    return [morning, morning + _HALF_DAY]
