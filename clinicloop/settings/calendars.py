"""Calendars: their providers, opening hours and closures."""

import re
from collections.abc import Iterable
from datetime import date, datetime, time
from functools import lru_cache
from itertools import pairwise
from typing import Annotated, Any, NamedTuple, Self

from dateutil.rrule import rrulestr
from pydantic import BeforeValidator, ConfigDict, Field, field_validator, model_validator

from clinicloop.common.dates import FIRST_YEAR, LAST_YEAR, days_between
from clinicloop.settings.hours import Spans, Weekday, WeeklyHours, parse_spans, weekday_of
from clinicloop.settings.policy import GoalSettings
from clinicloop.settings.section import Section, Texts

MOST_PROVIDERS = 16

_BY_THE_DAY = re.compile(r"(?i)\bFREQ=(DAI|WEEK|MONTH|YEAR)LY\b")
# An interval of 0 would never end, and the first date is the setting `from`.
_WITHIN_A_DAY = re.compile(
    r"(?i)BYHOUR|BYMINUTE|BYSECOND|DTSTART|INTERVAL=[-+]?0*(;|$)|INTERVAL=-|\s"
)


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
Day = Annotated[date, Field(ge=date(FIRST_YEAR, 1, 1), le=date(LAST_YEAR, 1, 1))]


def covers(closures: Iterable[Closure], day: date) -> bool:
    text = day.isoformat()
    spans = (closure.partition("..") for closure in closures)
    return any(first == text[5:] or first <= text <= (last or first) for first, _, last in spans)


class Opening(NamedTuple):
    """One day's hours and staff."""

    sessions: Spans  # none if closed
    providers: int

    def changed_by(self, changes: Iterable["DateSettings"]) -> "Opening":
        sessions, providers = self
        for change in changes:
            sessions = sessions if change.hours is None else parse_spans(change.hours)
            providers = providers if change.providers is None else change.providers
        return Opening(sessions if providers else (), providers)


class DateSettings(Section):
    """How some dates differ from the usual week. No hours, or no providers, closes the day."""

    hours: Texts | None = None
    providers: int | None = Field(None, ge=0, le=MOST_PROVIDERS)


class RepeatSettings(DateSettings):
    """How the dates of a rota differ from the usual week. `rule` is an RFC 5545 recurrence."""

    model_config = ConfigDict(populate_by_name=True, serialize_by_alias=True)

    rule: str = Field(max_length=500)
    first: Day = Field(alias="from")

    @field_validator("rule")
    @classmethod
    def _check_rule(cls, rule: str) -> str:
        try:
            if not _BY_THE_DAY.search(rule) or _WITHIN_A_DAY.search(rule):
                raise ValueError("it must repeat by the day, week, month or year")
            rrulestr(rule, ignoretz=True)
        except (ValueError, KeyError, TypeError) as error:
            raise ValueError(
                f'{rule[:80]!r} is not a rule such as "FREQ=WEEKLY;INTERVAL=2;BYDAY=FR": {error}'
            ) from None
        return rule

    @model_validator(mode="after")
    def _check_change(self) -> Self:
        if self.hours is None and self.providers is None:
            raise ValueError("give the hours or providers of its dates; hours = [] closes them")
        return self

    def falls_on(self, day: date) -> bool:
        return day in _dates_of_rota(self.rule, self.first, day.year)


@lru_cache(maxsize=1024)
def _dates_of_rota(rule: str, first: date, year: int) -> frozenset[date]:
    dates = rrulestr(rule, dtstart=datetime.combine(first, time()), ignoretz=True)
    ends = (datetime.combine(day, time()) for day in (date(year, 1, 1), date(year, 12, 31)))
    return frozenset(each.date() for each in dates.between(next(ends), next(ends), inc=True))


class ReservedSettings(Section):
    """Hours that only some visit types may have, until `release_days` before the date."""

    hours: WeeklyHours
    complaints: Texts = Field(min_length=1)
    release_days: int | None = Field(None, ge=0, le=365)  # None is never


class CalendarSettings(Section):
    """One provider, or a pool of interchangeable ones."""

    # Only shown, so it stays out of what a policy records and is compared by.
    display_name: str | None = Field(None, min_length=1, max_length=200, exclude=True)
    providers: int = Field(1, ge=1, le=MOST_PROVIDERS)
    slot_minutes: int = Field(15, ge=5, le=240)
    hours: WeeklyHours
    closed: tuple[Closure, ...] = ()
    dates: dict[Closure, DateSettings] = Field(default_factory=dict, max_length=2000)
    repeats: tuple[RepeatSettings, ...] = Field((), max_length=50)
    reserved: tuple[ReservedSettings, ...] = Field((), max_length=50)
    booking_limit: int | None = Field(None, ge=1, le=32)
    default_visit_minutes: float | None = Field(None, ge=1, le=240)
    default_no_show: float = Field(0.1, gt=0, lt=1)
    aliases: tuple[str, ...] = ()
    went_live: Day | None = Field(None, exclude=True)  # It has no bearing on a policy.
    # A policy records its goals beside its figures.
    goals: GoalSettings = Field(GoalSettings(), exclude=True)

    @model_validator(mode="after")
    def _check_hours(self) -> Self:
        if not any(self.hours.values()):
            raise ValueError('hours has no open day; add one such as mon = ["08:00-12:00"]')
        stated = {f"hours.{weekday}": spans for weekday, spans in self.hours.items()}
        stated |= {f"dates.{key}.hours": each.hours or () for key, each in self.dates.items()}
        stated |= {f"repeats[{n}].hours": each.hours or () for n, each in enumerate(self.repeats)}
        for key, spans in stated.items():
            sessions = parse_spans(spans)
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
        return list(parse_spans(self.hours.get(weekday, ())))

    def usual_opening(self, weekday: Weekday) -> Opening:
        return Opening(parse_spans(self.hours.get(weekday, ())), self.providers)

    def opening(self, day: date) -> Opening:
        """A date's hours and staff. `dates` wins over `repeats`, and later entries win."""
        usual = self.rota_opening(day)
        opening = usual.changed_by(
            change
            for key, change in self.dates.items()
            if covers([key], day) and (usual.sessions or ".." not in key)
        )
        return opening._replace(sessions=()) if covers(self.closed, day) else opening

    def rota_opening(self, day: date) -> Opening:
        """A date's hours and staff by the usual week and `repeats`, whatever else is said of it."""
        rotas = (each for each in self.repeats if each.falls_on(day))
        return self.usual_opening(weekday_of(day)).changed_by(rotas)
