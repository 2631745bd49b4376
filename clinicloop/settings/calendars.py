"""Calendars: their providers, opening hours and closures."""

import re
from collections.abc import Iterable
from datetime import date
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from clinicloop.common.dates import span_minutes
from clinicloop.settings.section import Section

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")


def _closure(value: Any) -> str:
    """A date, `first..last`, or `MM-DD` for every year, in a spelling that compares as text."""
    text = str(value).strip()
    try:
        if re.fullmatch(r"\d\d-\d\d", text):
            date.fromisoformat(f"2000-{text}")
            return text
        days = [date.fromisoformat(part.strip()) for part in text.split("..")]
    except ValueError:
        days = []
    if len(days) not in (1, 2) or days[0] > days[-1]:
        raise ValueError(
            f'{text!r} is not a date (2026-12-24), a range ("2026-12-24..2026-12-31") '
            'or a day of every year ("12-25")'
        )
    return "..".join(day.isoformat() for day in days)


Closure = Annotated[str, BeforeValidator(_closure)]


def covers(closures: Iterable[Closure], day: date) -> bool:
    text = day.isoformat()
    spans = (closure.partition("..") for closure in closures)
    return any(first == text[5:] or first <= text <= (last or first) for first, _, last in spans)


def weekday_of(day: date) -> Weekday:
    return WEEKDAYS[day.weekday()]


class CalendarSettings(Section):
    """One provider, or a pool of interchangeable ones."""

    providers: int = Field(1, ge=1, le=16)
    slot_minutes: int = Field(15, ge=5, le=240)
    hours: dict[Weekday, tuple[str, ...]]
    closed: tuple[Closure, ...] = ()
    booking_limit: int | None = Field(None, ge=1, le=32)
    default_visit_minutes: float | None = Field(None, ge=1, le=240)
    default_no_show: float = Field(0.1, gt=0, lt=1)
    aliases: tuple[str, ...] = ()

    @field_validator("hours", mode="before")
    @classmethod
    def _accept_loose_spellings(cls, hours: Any) -> Any:
        if not isinstance(hours, dict):
            return hours
        return {
            str(weekday).lower(): [spans] if isinstance(spans, str) else spans
            for weekday, spans in hours.items()
        }

    @model_validator(mode="after")
    def _check_hours(self) -> Self:
        if not any(self.hours.values()):
            raise ValueError('hours has no open day; add one such as mon = ["08:00-12:00"]')
        for weekday in self.hours:
            sessions = self.sessions(weekday)
            if any(later[0] < earlier[1] for earlier, later in pairwise(sessions)):
                raise ValueError(f"hours.{weekday} has spans that overlap")
            if any(end - start < self.slot_minutes for start, end in sessions):
                raise ValueError(f"hours.{weekday} has a span shorter than slot_minutes")
        return self

    def sessions(self, weekday: Weekday) -> list[tuple[int, int]]:
        """Opening spans in local minutes after midnight, in order."""
        return sorted(map(span_minutes, self.hours.get(weekday, ())))
