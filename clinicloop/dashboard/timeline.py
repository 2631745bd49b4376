"""A day's template as lanes along the clock: its places, its bookings, and whom each slot suits."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Literal, NamedTuple

from clinicloop.booking.layout import DayLayout
from clinicloop.booking.requests import RequestClass

if TYPE_CHECKING:
    from solver.template import TemplateSlot

Use = Literal["any", "ahead", "same_day", "none", "closed", "blocked"]
Allows = Callable[[str, int, bool], bool]
"""Whether the rules allow a visit type in a slot, booked ahead or else on the day."""


class Run(NamedTuple):
    """Neighbouring slots with the same use. Times are minutes after midnight."""

    use: Use
    slots: int
    start: int
    end: int


class Column(NamedTuple):
    start: int
    closed: bool
    places: int
    held: int
    booked: int
    blocked: bool = False


class LaneChart(NamedTuple):
    headings: list[tuple[int, int]]
    """A time, and the number of slots under it."""
    columns: list[Column]
    lanes: dict[str, list[Run]]


def day_timeline(
    layout: DayLayout,
    template: Sequence["TemplateSlot"],
    complaints: Iterable[str],
    booked_minutes: Iterable[int],
    blocked: Collection[int] = (),
    allows: Allows = lambda complaint, slot, ahead: True,
) -> LaneChart:
    """`booked_minutes` are when the date's visits start, and `blocked` are its blocked slots."""
    shut: dict[int, Use] = dict.fromkeys(blocked, "blocked")
    shut.update(dict.fromkeys(layout.closed_slots, "closed"))
    booked = Counter(layout.slot_of(minute) for minute in booked_minutes)
    columns = [
        Column(start, True, 0, 0, booked[each.slot], shut[each.slot] == "blocked")
        if each.slot in shut
        else Column(start, False, each.capacity, each.held, booked[each.slot])
        for start, each in zip(layout.slot_starts, template, strict=True)
    ]
    lanes = {
        complaint: _runs(
            layout, [shut.get(each.slot) or _use(each, complaint, allows) for each in template]
        )
        for complaint in complaints
    }
    return LaneChart(_headings(layout), columns, lanes)


def _headings(layout: DayLayout) -> list[tuple[int, int]]:
    starts, step = layout.slot_starts, max(1, round(60 / layout.slot_minutes))
    return [(starts[at], len(starts[at : at + step])) for at in range(0, len(starts), step)]


def _use(slot: "TemplateSlot", complaint: str, allows: Allows) -> Use:
    def takes(channel: str) -> bool:
        has_place = slot.places_for(RequestClass(channel, complaint).name) > 0
        return has_place and allows(complaint, slot.slot, channel == "advance")

    same_day = takes("call_in") or takes("walk_in")
    if takes("advance"):
        return "any" if same_day else "ahead"
    return "same_day" if same_day else "none"


def _runs(layout: DayLayout, uses: Sequence[Use]) -> list[Run]:
    edges = (*layout.slot_starts, layout.closing_minute)
    runs, first = [], 0
    for use, alike in groupby(uses):
        slots = len(list(alike))
        runs.append(Run(use, slots, edges[first], edges[first + slots]))
        first += slots
    return runs
