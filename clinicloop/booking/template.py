"""Templates within today's rules, and as tables that a spreadsheet opens safely."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import TYPE_CHECKING

from clinicloop.booking.layout import clock, span_text
from clinicloop.booking.requests import RequestClass
from clinicloop.booking.rules import Placement, Rules
from clinicloop.booking.weekly import CHANNELS, DAY_NAMES, Block, Sheet, WeeklyTemplate
from clinicloop.common.spreadsheets import as_text

if TYPE_CHECKING:
    from clinicloop.booking.day import DayPolicy

_OF_A_SLOT = ("start", "end", "places", "double_booked", *CHANNELS, "held", "held_for")
_LONG_BEFORE = 10_000  # days, at which no reserved time has been released

Listing = tuple[int, RequestClass]
"""The start of a slot, and a request that it takes."""


def barred_listings(
    rules: Rules,
    calendar: str,
    day: date,
    starts: Iterable[int],
    minutes: Mapping[str, int],
    blocks: Sequence[tuple[int, int]] = (),
) -> set[Listing]:
    """The listings that break a rule even on an empty day. `minutes` has each visit type's."""
    room = rules.room_on(day, {calendar: blocks})
    proposed = [
        Placement(calendar, name, at, own) for at in starts for name, own in minutes.items()
    ]
    return {
        (visit.start, RequestClass(channel, str(visit.complaint)))
        for channel in CHANNELS
        for lead in [_LONG_BEFORE if channel == "advance" else 0]
        for visit, rule in zip(proposed, rules.broken(day, room, proposed, lead), strict=True)
        if rule
    }


def lawful_sheet(sheet: Sheet, rules: Rules, calendar: str, minutes: Mapping[str, int]) -> Sheet:
    """A sheet without its `barred_listings`."""
    barred = barred_listings(rules, calendar, sheet.day, sheet.starts, minutes)
    places = {
        name: tuple(
            tuple(
                0 if (start, RequestClass(channel, name)) in barred else count
                for start, count in zip(sheet.starts, own, strict=True)
            )
            for channel, own in zip(CHANNELS, ways, strict=True)
        )
        for name, ways in sheet.places.items()
    }
    return sheet.model_copy(update={"places": places})


def template_csv(
    day: "DayPolicy", rules: Rules | None = None, blocks: Sequence[tuple[int, int]] = ()
) -> bytes:
    """A date's template, with a row for each open slot.

    The rules and blocks are today's, which may be stricter than those of the policy's night.
    """
    layout, weekly = day.layout, day.plan.template
    minutes = {name: day.minutes_of(name) for name in day.visits}
    barred = set()
    if rules:
        barred = barred_listings(rules, day.calendar, day.day, layout.slot_starts, minutes, blocks)
    lengths, rows = minutes | (weekly.minutes if weekly else {}), []
    for entry, start in zip(day.policy.template.slots, layout.slot_starts, strict=True):
        is_blocked = any(first <= start < end for first, end in blocks)
        if is_blocked or entry.slot in layout.closed_slots or not day.exists[entry.slot - 1]:
            continue
        listed = {
            kind: entry.places_for(kind.name)
            for kind in map(RequestClass.named, entry.classes)
            if (start, kind) not in barred and entry.places_for(kind.name)
        }
        longest = max((lengths.get(each.complaint, 0) for each in listed), default=0)
        slot = Block(start, start + layout.slot_minutes, listed)
        rows.append([day.day, *_cells(slot, layout.providers), longest])
    return _table(("date", *_OF_A_SLOT, "minutes"), rows)


def week_csv(templates: Mapping[str, WeeklyTemplate]) -> bytes:
    """The weeks of these calendars, with a row for each block and for each one just removed."""
    rows = []
    for calendar, template in templates.items():
        for sheet in template.sheets:
            changed = template.changed_starts(sheet)
            blocks = {start: Block(start, start, {}) for start in changed}
            blocks |= {each.start: each for each in sheet.blocks(template.minutes)}
            hours = " ".join(map(span_text, sheet.hours))
            day = _cell([calendar]), DAY_NAMES[sheet.day.weekday()], hours, sheet.providers
            rows += [
                [*day, *_cells(block, sheet.providers), template.since, _yes(start in changed)]
                for start, block in sorted(blocks.items())
            ]
    header = "calendar", "weekday", "hours", "providers", *_OF_A_SLOT, "since", "changed"
    return _table(header, rows)


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    """CSV, with the byte-order mark without which Excel garbles accents."""
    text = io.StringIO()
    csv.writer(text).writerows([header, *rows])
    return text.getvalue().encode("utf-8-sig")


def _cells(block: Block, providers: int) -> list[object]:
    return [
        clock(block.start),
        clock(block.end),
        block.places,
        _yes(block.places > providers),
        *(_cell(block.takes(channel)) for channel in CHANNELS),
        block.held,
        _cell(each.name for each in block.held_for),
    ]


def _yes(is_so: bool) -> str:
    return "yes" if is_so else "no"


def _cell(names: Iterable[str]) -> str:
    return as_text(" | ".join(name.replace("|", "\\|") for name in names))
