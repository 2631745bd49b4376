"""What schedules add to a local time: the end of its slot, or the name of its zone."""

import re
from datetime import datetime, time
from zoneinfo import ZoneInfo

from ingest.values.times import clock_time

_CLOCK = r"\d\d?[:.h]\d\d"
_HALF = r" ?[ap]\.?m\.?"
_SLOT = re.compile(
    rf"(?:^|(?<= ))({_CLOCK})({_HALF})? ?(?:[-\u2013]|to) ?({_CLOCK})({_HALF})?$", re.IGNORECASE
)


class LocalTimes:
    def __init__(self, zone: ZoneInfo) -> None:
        # Only the clinic's own abbreviations: CST alone is Chicago, Havana or Shanghai.
        seasons = (datetime(2026, month, 1, tzinfo=zone).tzname() or "" for month in (1, 7))
        self._names = tuple(f" {name}" for name in (zone.key, *seasons) if name[:1].isalpha())

    def plain(self, field: str, cell: object) -> object:
        if isinstance(cell, tuple):
            return tuple(self.plain(field, part) for part in cell)
        if type(cell) is not str:
            return cell
        text = cell.strip().removeprefix("'")  # a spreadsheet's mark for "keep this as text"
        if text.endswith(self._names) and not text.endswith((" UTC", " GMT")):
            text = text.rpartition(" ")[0]
        return _side_of_slot(text, field) if field in ("start", "end") else text


def _side_of_slot(text: str, side: str) -> str:
    """The start or end of a slot such as 09:15-09:30, whose end would pass for an offset."""
    slot = _SLOT.search(text) if len(text) < 100 else None
    end = slot and clock_time(slot[3] + (slot[4] or ""))
    if not slot or end is None:
        return text
    halves = [slot[2]] if slot[2] else ["pm", "am"] if slot[4] else [""]
    starts: list[time | None] = [clock_time(slot[1] + half) for half in halves]
    start = next((start for start in starts if start is not None and start < end), None)
    if start is None:
        return text
    return f"{text[: slot.start()]}{start if side == 'start' else end:%H:%M}"
