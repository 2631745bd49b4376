"""Hours of the day, as clinic.toml gives them for every day or by weekday."""

from collections.abc import Mapping
from datetime import date
from functools import lru_cache
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from clinicloop.common.dates import MINUTES_PER_DAY, span_minutes
from clinicloop.settings.section import Texts

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
Spans = tuple[tuple[int, int], ...]
"""Stretches of a day in local minutes after midnight, each from and up to, in order."""


def weekday_of(day: date) -> Weekday:
    return WEEKDAYS[day.weekday()]


@lru_cache(maxsize=1024)
def parse_spans(spans: tuple[str, ...]) -> Spans:
    return tuple(sorted(map(span_minutes, spans)))


def _by_weekday(hours: Any) -> Any:
    by_day = hours if isinstance(hours, dict) else dict.fromkeys(WEEKDAYS, hours)
    for spans in by_day.values():
        for span in spans if isinstance(spans, list | tuple) else [spans]:
            span_minutes(str(span))
    return {str(weekday).lower(): spans for weekday, spans in by_day.items()}


WeeklyHours = Annotated[dict[Weekday, Texts], BeforeValidator(_by_weekday)]
"""A list of spans holds on every day. In a table, a weekday that is left out has none."""


def spans_on(hours: Mapping[Weekday, Texts] | Texts | None, weekday: Weekday) -> Spans:
    """The spans that a setting gives a weekday. Hours that are not stated are the whole day."""
    if hours is None:
        return ((0, MINUTES_PER_DAY),)
    return parse_spans(hours.get(weekday, ()) if isinstance(hours, Mapping) else hours)
