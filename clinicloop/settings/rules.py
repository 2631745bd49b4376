"""Shared resources, and the check that the rules leave every visit type somewhere to be booked."""

from collections.abc import Iterator, Mapping

from pydantic import Field

from clinicloop.common.complaints import complaint_key
from clinicloop.settings.calendars import CalendarSettings
from clinicloop.settings.hours import WEEKDAYS, Spans, Weekday, WeeklyHours, spans_on
from clinicloop.settings.policy import MEASURED, ComplaintSettings
from clinicloop.settings.section import Section


class ResourceSettings(Section):
    """Rooms, machines or nurses of one kind, which all calendars share."""

    count: int = Field(1, ge=1, le=1000)
    hours: WeeklyHours | None = None  # None is always


def check_rules(
    name: str,
    complaint: ComplaintSettings,
    calendars: Mapping[str, CalendarSettings],
    resources: Mapping[str, ResourceSettings],
    key: str,
) -> None:
    """Refuse a visit type's rules if they leave it no slot on `calendars`, which may see it.

    `key` is its table in clinic.toml. The error names the first setting that leaves none.
    """
    for resource in complaint.needs.keys() - resources.keys():
        raise ValueError(
            f'{key}.needs: there is no resource {resource[:80]!r}; add [resources."NAME"] for it, '
            f"or name one of: {', '.join(resources) or 'none so far'}"
        )
    spellings = {complaint_key(each) for each in (name, *complaint.aliases)}
    slots = [(own, *slot) for own in calendars.values() for slot in _slots(own)]

    def keep(setting: str, left: list[bool]) -> None:
        if not any(left):
            raise ValueError(
                f"{key}.{setting}: this leaves the visit type no slot on any calendar that may see "
                "it; widen the hours, or let more calendars see it"
            )
        slots[:] = [slot for slot, is_left in zip(slots, left, strict=True) if is_left]

    keep("hours", [_holds(spans_on(complaint.hours, day), start, 1) for _, day, start in slots])
    for resource, minutes in complaint.needs.items():
        hours, length = resources[resource].hours, 1 if minutes == MEASURED else int(minutes)
        keep("needs", [_holds(spans_on(hours, day), start, length) for _, day, start in slots])
    if all(
        any(
            each.release_days is None
            and spellings.isdisjoint(map(complaint_key, each.complaints))
            and _holds(spans_on(each.hours, day), start, 1)
            for each in own.reserved
        )
        for own, day, start in slots
    ):
        raise ValueError(
            f"{key}: calendars.NAME.reserved keeps every slot that it could have for other visit "
            "types; add it to their complaints, or give them release_days"
        )


def _slots(calendar: CalendarSettings) -> Iterator[tuple[Weekday, int]]:
    """Each weekday and minute at which a slot can start. A rota's hours may fall on any day."""
    of_rota = [spans_on(each.hours, "mon") for each in calendar.repeats if each.hours]
    for weekday in WEEKDAYS:
        for sessions in (calendar.usual_opening(weekday).sessions, *of_rota):
            for opens, closes in sessions:
                starts = range(opens, closes - calendar.slot_minutes + 1, calendar.slot_minutes)
                yield from ((weekday, start) for start in starts)


def _holds(spans: Spans, start: int, minutes: int) -> bool:
    return any(opens <= start and start + minutes <= closes for opens, closes in spans)
