"""A provider's weekly template, to print and to type into a practice system."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from clinicloop.advice.templates import current_weeks
from clinicloop.booking.weekly import CHANNELS, DAY_NAMES, Block, Sheet, WeeklyTemplate
from clinicloop.clinic import Clinic
from clinicloop.common.errors import NotFoundError
from clinicloop.dashboard.policy import gains
from clinicloop.planning.gains import verdict_on
from clinicloop.policies.catalog import live_week
from clinicloop.settings.hours import Spans


class Line(NamedTuple):
    """Places of a block that take the same visits. A block with held places has two lines."""

    start: int
    end: int
    places: int
    is_further: bool
    visit_types: list[list[str]]
    """Those booked ahead, the further ones on the day, and the further walk-ins."""
    is_changed: bool


class Table(NamedTuple):
    hours: Spans
    providers: int
    lines: tuple[Line, ...]

    @property
    def columns(self) -> list[int]:
        """Which of a line's `visit_types` are worth a column."""
        used = {n for line in self.lines for n, names in enumerate(line.visit_types) if names}
        return sorted(used | {0})


def weekly_view(clinic: Clinic, calendar: str, query: Mapping[str, str]) -> dict[str, Any]:
    try:
        template = current_weeks(clinic, [calendar])[calendar]
    except NotFoundError:
        return {"template": None}
    tables: list[tuple[Table, list[str]]] = []
    for sheet in template.sheets:
        table = Table(sheet.hours, sheet.providers, tuple(_lines(template, sheet)))
        if (days := next((days for each, days in tables if each == table), None)) is None:
            tables.append((table, days := []))
        days.append(DAY_NAMES[sheet.day.weekday()])
    listed = {name for sheet in template.sheets for name in sheet.places}
    lengths = {name: minutes for name, minutes in template.minutes.items() if name in listed}
    loses = _loses(clinic, calendar)
    return {"template": template, "tables": tables, "lengths": lengths, "loses": loses}


def _loses(clinic: Clinic, calendar: str) -> bool:
    """Whether the Booking plan calls the template a loss. Nobody should type it in unwarned."""
    if not (week := live_week(clinic, calendar)):
        return False
    *_, gain = gains(week["evaluation"].get("group", week["evaluation"]), None)
    return gain is not None and verdict_on(gain) == "worse"


def _lines(template: WeeklyTemplate, sheet: Sheet) -> Iterator[Line]:
    changed = template.changed_starts(sheet)
    blocks = {each.start: each for each in sheet.blocks(template.minutes)}
    for start in sorted(blocks.keys() | changed):
        if (block := blocks.get(start)) is None:
            yield Line(start, start, 0, False, [[], [], []], True)
            continue
        first = block.places - block.held
        for place, count in ((1, first), (block.places, block.held)):
            if count:
                visit_types = _further_types(block, place)
                end = start + max(template.minutes[name] for each in visit_types for name in each)
                yield Line(start, end, count, place > first, visit_types, start in changed)


def _further_types(block: Block, place: int) -> list[list[str]]:
    takes = [block.takes(channel, place) for channel in CHANNELS]
    return [
        [name for name in own if name not in earlier]
        for own, earlier in zip(takes, [[], *takes], strict=False)
    ]
