"""How schedules write a local time: with its slot's end or zone, as a number, or with no PM."""

import re
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

from ingest.mapping import Clock
from ingest.values.times import clock_time

_CLOCK = r"\d\d?[:.h]\d\d"
_HALF = r" ?[ap]\.?m\.?"
_SLOT = re.compile(
    rf"(?:^|(?<= ))({_CLOCK})({_HALF})? ?(?:[-\u2013]|to) ?({_CLOCK})({_HALF})?$", re.IGNORECASE
)
NUMBER_OF_HOURS = re.compile(r"([1-9]|[01]\d|2[0-3])(?:[.,](\d+))?")
_SAYS_HALF = re.compile(r"(?i)\d ?[ap]\.?m?\b")
_HALF_DAY = timedelta(hours=12)


class LocalTimes:
    def __init__(
        self, zone: ZoneInfo, clock: Clock | None = None, first_hour: int | None = None
    ) -> None:
        self.clock, self.first_hour = clock, first_hour
        # Only the clinic's own abbreviations: CST alone is Chicago, Havana or Shanghai.
        seasons = (datetime(2026, month, 1, tzinfo=zone).tzname() or "" for month in (1, 7))
        self._names = tuple(f" {name}" for name in (zone.key, *seasons) if name[:1].isalpha())

    def plain(self, field: str, cell: object) -> object:
        if isinstance(cell, tuple):
            return tuple(self.plain(field, part) for part in cell)
        if self.clock and (number := NUMBER_OF_HOURS.fullmatch(str(cell).strip())):
            per_hour = 60 if self.clock == "decimal" else 100
            return f"{number[1]}:{round(float(f'0.{number[2] or 0}') * per_hour):02}"
        if type(cell) is not str:
            return cell
        text = cell.strip().removeprefix("'")  # a spreadsheet's mark for "keep this as text"
        if text.endswith(self._names) and not text.endswith((" UTC", " GMT")):
            text = text.rpartition(" ")[0]
        is_slot = field in ("start", "end")
        return _side_of_slot(text, field, bool(self.first_hour)) if is_slot else text

    def by_day(self, written: datetime, cell: object = "", near: object = None) -> datetime:
        """A time with no AM or PM, in the half of the day that is `near` or else worked."""
        if written.tzinfo or not 0 < written.hour < 12 or _SAYS_HALF.search(str(cell)):
            return written
        if isinstance(near, datetime) and near.hour and not near.tzinfo:
            return min(written, written + _HALF_DAY, key=lambda each: abs(each - near))
        return written + _HALF_DAY * (written.hour < (self.first_hour or 0))


def _side_of_slot(text: str, side: str, may_pass_noon: bool) -> str:
    """The start or end of a slot such as 09:15-09:30, whose end would pass for an offset."""
    slot = _SLOT.search(text) if len(text) < 100 else None
    end = slot and clock_time(slot[3] + (slot[4] or ""))
    if not slot or end is None:
        return text
    halves = [slot[2]] if slot[2] else ["pm", "am"] if slot[4] else [""]
    starts: list[time | None] = [clock_time(slot[1] + half) for half in halves]
    may_pass_noon &= not slot[4]
    start = next((s for s in starts if s is not None and (s < end or may_pass_noon)), None)
    if start is None:
        return text
    return f"{text[: slot.start()]}{start if side == 'start' else end:%H:%M}"
