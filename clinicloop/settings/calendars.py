"""Calendars: their providers, opening hours and closures."""

import re
from collections.abc import Iterable
from datetime import date
from functools import lru_cache
from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from clinicloop.common.dates import days_between, span_minutes
from clinicloop.settings.policy import GoalSettings
from clinicloop.settings.section import Section, Texts

MOST_PROVIDERS = 16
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


class Opening(NamedTuple):
    """One day's hours and staff."""

    sessions: tuple[tuple[int, int], ...]  # in local minutes after midnight; none if closed
    providers: int


class DateSettings(Section):
    """How some dates differ from the usual week. No hours, or no providers, closes the day."""

    hours: Texts | None = None
    providers: int | None = Field(None, ge=0, le=MOST_PROVIDERS)


class CalendarSettings(Section):
    """One provider, or a pool of interchangeable ones."""

    # Only shown, so it stays out of what a policy records and is compared by.
    display_name: str | None = Field(None, min_length=1, max_length=200, exclude=True)
    providers: int = Field(1, ge=1, le=MOST_PROVIDERS)
    slot_minutes: int = Field(15, ge=5, le=240)
    hours: dict[Weekday, Texts]
    closed: tuple[Closure, ...] = ()
    dates: dict[Closure, DateSettings] = Field(default_factory=dict, max_length=2000)
    booking_limit: int | None = Field(None, ge=1, le=32)
    default_visit_minutes: float | None = Field(None, ge=1, le=240)
    default_no_show: float = Field(0.1, gt=0, lt=1)
    aliases: tuple[str, ...] = ()
    # A policy records its goals beside its figures.
    goals: GoalSettings = Field(GoalSettings(), exclude=True)

    @field_validator("hours", mode="before")
    @classmethod
    def _accept_capitals(cls, hours: Any) -> Any:
        if not isinstance(hours, dict):
            return hours
        return {str(weekday).lower(): spans for weekday, spans in hours.items()}

    @model_validator(mode="after")
    def _check_hours(self) -> Self:
        if not any(self.hours.values()):
            raise ValueError('hours has no open day; add one such as mon = ["08:00-12:00"]')
        stated = {f"hours.{weekday}": spans for weekday, spans in self.hours.items()}
        stated |= {f"dates.{key}.hours": each.hours or () for key, each in self.dates.items()}
        for key, spans in stated.items():
            sessions = _sessions(spans)
            if any(later[0] < earlier[1] for earlier, later in pairwise(sessions)):
                raise ValueError(f"{key} has spans that overlap")
            if any(end - start < self.slot_minutes for start, end in sessions):
                raise ValueError(f"{key} has a span shorter than slot_minutes")
        for key in (key for key, each in self.dates.items() if ".." in key and each.hours):
            first, last = map(date.fromisoformat, key.split(".."))
            if not any(self.hours.get(weekday_of(day)) for day in days_between(first, last)):
                raise ValueError(
                    f"dates.{key} covers no day that is usually open, and a range changes only "
                    "those; name each date to open it"
                )
        return self

    def sessions(self, weekday: Weekday) -> list[tuple[int, int]]:
        """The usual opening spans in local minutes after midnight, in order."""
        return list(_sessions(self.hours.get(weekday, ())))

    def usual_opening(self, weekday: Weekday) -> Opening:
        return Opening(_sessions(self.hours.get(weekday, ())), self.providers)

    def opening(self, day: date) -> Opening:
        """A date's hours and staff. Where entries of `dates` overlap, the later one wins."""
        usual = sessions, providers = self.usual_opening(weekday_of(day))
        for key, change in self.dates.items():
            if covers([key], day) and (usual.sessions or ".." not in key):
                sessions = sessions if change.hours is None else _sessions(change.hours)
                providers = providers if change.providers is None else change.providers
        return Opening(sessions if providers and not covers(self.closed, day) else (), providers)


@lru_cache(maxsize=1024)
def _sessions(spans: tuple[str, ...]) -> tuple[tuple[int, int], ...]:
    return tuple(sorted(map(span_minutes, spans)))
