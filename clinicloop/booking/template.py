"""A day's static template within the rules, and as a table that a spreadsheet opens safely."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import TYPE_CHECKING, get_args

from clinicloop.booking.layout import DayLayout, clock
from clinicloop.booking.requests import RequestClass
from clinicloop.booking.rules import Placement, Rules
from clinicloop.common.terminal import one_line
from ingest.records import Channel

if TYPE_CHECKING:
    from clinicloop.booking.day import DayPolicy
    from solver.template import TemplateSlot

_CHANNELS = get_args(Channel)
_HEADER = ("date", "start", "end", "places", "double_booked", *_CHANNELS, "held", "held_for")
# A spreadsheet set to another separator starts a new cell after any of these.
_FORMULA_START = re.compile(r"""(^|[,;\t\r\n])(?=[\s"]*[=+\-@])""")
_LONG_BEFORE = 10_000  # days, at which no reserved time has been released

Listing = tuple[int, str]
"""A slot of a template, and a class of request that it takes."""


def barred_listings(
    rules: Rules,
    calendar: str,
    day: date,
    layout: DayLayout,
    blocks: Sequence[tuple[int, int]],
    minutes: Mapping[str, int],
) -> frozenset[Listing]:
    """The listings that break a rule even on an empty day. `minutes` has each visit type's."""
    room = rules.room_on(day, {calendar: blocks})
    proposed = {
        (slot, name): Placement(calendar, name, start, length)
        for slot, start in enumerate(layout.slot_starts, 1)
        if slot not in layout.closed_slots
        for name, length in minutes.items()
    }
    return frozenset(
        (slot, RequestClass(channel, name).name)
        for channel in _CHANNELS
        for lead in [_LONG_BEFORE if channel == "advance" else 0]
        for (slot, name), rule in zip(
            proposed, rules.broken(day, room, proposed.values(), lead), strict=True
        )
        if rule
    )


def without_listings(
    slots: Iterable["TemplateSlot"], barred: Collection[Listing]
) -> tuple["TemplateSlot", ...]:
    """A template's slots without some listings. A slot that loses all of them takes nobody."""
    kept = []
    for each in slots:
        classes = tuple(name for name in each.classes if (each.slot, name) not in barred)
        held_for = tuple(name for name in each.held_for if name in classes)
        if classes != each.classes:
            capacity, held = each.capacity if classes else 0, each.held if held_for else 0
            each = replace(each, capacity=capacity, classes=classes, held=held, held_for=held_for)
        kept.append(each)
    return tuple(kept)


def template_csv(
    day: "DayPolicy", rules: Rules | None = None, blocks: Sequence[tuple[int, int]] = ()
) -> bytes:
    """The template as CSV, with the byte-order mark without which Excel garbles accents.

    The rules and blocks are today's, which may be stricter than those of the policy's night.
    """
    layout, usual = day.layout, day.plan.booked_minutes
    minutes = {
        name: usual.get(name) or layout.slot_minutes * layout.slots_taken(visit.minutes)
        for name, visit in day.visits.items()
    }
    barred = barred_listings(rules, day.calendar, day.day, layout, blocks, minutes) if rules else ()
    text = io.StringIO()
    table = csv.writer(text)
    table.writerow(_HEADER)
    for entry in without_listings(day.policy.template.slots, barred):
        if entry.slot in layout.closed_slots or not day.exists[entry.slot - 1]:
            continue
        start = layout.slot_starts[entry.slot - 1]
        if any(first <= start < end for first, end in blocks):
            continue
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
