"""A day's static template as a table that a spreadsheet opens safely."""

import csv
import io
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, get_args

from clinicloop.booking.layout import clock
from clinicloop.booking.requests import RequestClass
from clinicloop.common.terminal import one_line
from ingest.records import Channel

if TYPE_CHECKING:
    from clinicloop.booking.day import DayPolicy

_CHANNELS = get_args(Channel)
_HEADER = ("date", "start", "end", "places", "double_booked", *_CHANNELS, "held", "held_for")
# A spreadsheet set to another separator starts a new cell after any of these.
_FORMULA_START = re.compile(r"""(^|[,;\t\r\n])(?=[\s"]*[=+\-@])""")


def template_csv(day: "DayPolicy") -> bytes:
    """The template as CSV, with the byte-order mark without which Excel garbles accents."""
    layout = day.layout
    text = io.StringIO()
    table = csv.writer(text)
    table.writerow(_HEADER)
    for entry in day.policy.template.slots:
        if entry.slot in layout.closed_slots or not day.exists[entry.slot - 1]:
            continue
        start = layout.slot_starts[entry.slot - 1]
        classes = [RequestClass.named(name) for name in entry.classes]
        table.writerow(
            [
                day.day,
                clock(start),
                clock(start + layout.slot_minutes),
                entry.capacity,
                "yes" if entry.capacity > layout.providers else "no",
                *(_cell(name for way, name in classes if way == each) for each in _CHANNELS),
                entry.held,
                _cell(entry.held_for),
            ]
        )
    return text.getvalue().encode("utf-8-sig")


def _cell(names: Iterable[str]) -> str:
    return _FORMULA_START.sub(
        r"\1'", " | ".join(one_line(name).replace("|", "\\|") for name in names)
    )
