"""A calendar's weekly template as it is published, and what changed in it."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import NamedTuple

from pydantic import BaseModel, ConfigDict

from clinicloop.booking.layout import clock
from clinicloop.booking.requests import RequestClass
from clinicloop.settings.hours import Spans
from ingest.records import Channel

CHANNELS: tuple[Channel, ...] = ("advance", "call_in", "walk_in")
DAY_NAMES = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")

Listed = Mapping[RequestClass, int]
"""For each request that a slot takes, the bookings at which it stops taking it."""


class Block(NamedTuple):
    """A slot and whom it takes. It ends when the longest visit that it lists would."""

    start: int
    end: int
    listed: Listed

    @property
    def places(self) -> int:
        return max(self.listed.values(), default=0)

    @property
    def held(self) -> int:
        """The last places, which go only to those `held_for`."""
        return self.places - min(self.listed.values(), default=0)

    @property
    def held_for(self) -> list[RequestClass]:
        return [kind for kind, most in self.listed.items() if self.held and most == self.places]

    def takes(self, channel: Channel, place: int = 1) -> list[str]:
        """The visit types that may have this place, counted from 1, when they ask that way."""
        listed = self.listed.items()
        return [
            kind.complaint for kind, most in listed if kind.channel == channel and most >= place
        ]


class Sheet(BaseModel):
    """The template of a weekday. Under a rota, a weekday has one for each of its openings."""

    model_config = ConfigDict(frozen=True)

    day: date
    """One of the dates that it was designed for."""
    hours: Spans
    providers: int
    starts: tuple[int, ...]
    places: dict[str, tuple[tuple[int, ...], ...]]
    """By visit type, then by CHANNELS, then by start."""

    @property
    def key(self) -> tuple[int, Spans, int]:
        return self.day.weekday(), self.hours, self.providers

    def blocks(self, minutes: Mapping[str, int]) -> Iterator[Block]:
        for slot, start in enumerate(self.starts):
            listed = {
                RequestClass(channel, name): ways[way][slot]
                for way, channel in enumerate(CHANNELS)
                for name, ways in self.places.items()
                if ways[way][slot]
            }
            if listed:
                yield Block(start, start + max(minutes[each.complaint] for each in listed), listed)


class WeeklyTemplate(BaseModel):
    """A calendar's weekly grid. It stays the same until another is clearly worth retyping."""

    model_config = ConfigDict(frozen=True)

    minutes: dict[str, int]
    """The length of each visit type's block."""
    sheets: tuple[Sheet, ...]
    usual_provider_days: int | None
    """In a group, the days that a patient is asked to wait for their usual provider."""
    since: date
    """The night that last changed it."""
    changes: tuple[str, ...] = ()
    """Why that night changed it, and where, in sentences. There are none for a first template."""
    before: tuple[Sheet, ...] = ()
    """The sheets that that night replaced."""

    def changed_starts(self, sheet: Sheet) -> set[int]:
        """The slots of a sheet that differ from the template before."""
        if not self.before:
            return set()
        earlier = [each for each in self.before if each.key[0] == sheet.key[0]]
        was = _listings(sheet_for(earlier, sheet.key[0], sheet.starts, sheet.providers))
        now = _listings(sheet)
        return {start for start in was.keys() | now.keys() if was.get(start) != now.get(start)}

    def what_to_retype(self) -> list[str]:
        """A sentence for each set of weekdays that changed alike."""
        days: dict[tuple[int, ...], list[str]] = {}
        for sheet in self.sheets:
            if starts := tuple(sorted(self.changed_starts(sheet))):
                days.setdefault(starts, []).append(DAY_NAMES[sheet.day.weekday()])
        gone = {each.key[0] for each in self.before} - {each.key[0] for each in self.sheets}
        return [
            *(
                f"Retype {', '.join(dict.fromkeys(names))} at {', '.join(map(clock, starts))}."
                for starts, names in days.items()
            ),
            *(f"Remove {DAY_NAMES[weekday]}." for weekday in sorted(gone)),
        ]


def sheet_for(
    sheets: Sequence[Sheet], weekday: int, starts: Sequence[int], providers: int
) -> Sheet | None:
    """The sheet that a date follows: its weekday's, with the hours that are most like its own."""

    def likeness(sheet: Sheet) -> tuple[bool, int, bool]:
        differing = len(set(starts) ^ set(sheet.starts))
        return sheet.day.weekday() == weekday, -differing, sheet.providers == providers

    return max(sheets, key=likeness, default=None)


def _listings(sheet: Sheet | None) -> dict[int, Listed]:
    blocks = sheet.blocks(dict.fromkeys(sheet.places, 0)) if sheet else ()
    return {each.start: each.listed for each in blocks}
