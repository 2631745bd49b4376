"""The Parameters resource of an Appointment search, as far as clinicloop reads it."""

import re
from collections.abc import Iterable, Iterator
from datetime import datetime, time, timedelta
from typing import Any, Literal, Self
from zoneinfo import ZoneInfo

from dateutil.relativedelta import relativedelta
from pydantic import BaseModel, ConfigDict, Field

from clinicloop.api.schemas import Text
from clinicloop.common.dates import parse_date
from clinicloop.common.errors import ClinicError

_MOST_PARAMETERS = 200
_TOKENS = ("reason", "visit-type", "practitioner")
# In a query, the + of an offset that was not escaped arrives as a space.
_LOST_PLUS = re.compile(r"(?<=:\d\d) (?=\d\d:\d\d$)|(?<=\.\d{3}) (?=\d\d:\d\d$)")


class Parameter(BaseModel):
    """One FHIR parameter. Its value is in a field such as `valueDateTime`."""

    model_config = ConfigDict(extra="allow")

    name: Text

    def spellings(self) -> list[str]:
        """Every way in which the value names itself, the most telling first."""
        values = (v for key, v in (self.model_extra or {}).items() if key.startswith("value"))
        return [text for value in values for text in _texts(value)]


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str | int):
        yield (text := str(value).strip())
        if "|" in text:  # a token, as system|code
            yield text.partition("|")[2]
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item)
    elif isinstance(value, dict):
        for key in ("reference", "identifier", "value", "text", "coding", "display", "code"):
            yield from _texts(value.get(key))
        if isinstance(system := value.get("system"), str):
            yield from (f"{system}|{value[key]}" for key in ("code", "value") if key in value)


class Parameters(BaseModel):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "resourceType": "Parameters",
                    "parameter": [
                        {"name": "start", "valueDateTime": "2026-03-02T08:00:00-07:00"},
                        {"name": "end", "valueDateTime": "2026-03-06T17:00:00-07:00"},
                        {"name": "reason", "valueString": "cough"},
                    ],
                }
            ]
        }
    )

    resource_type: Literal["Parameters"] = Field(alias="resourceType")
    parameter: list[Parameter] = Field(max_length=_MOST_PARAMETERS)

    @classmethod
    def of_query(cls, query: Iterable[tuple[str, str]]) -> Self:
        """Reads a query. A comma parts tokens or references, and is left alone in plain text."""
        given = [
            Parameter.model_construct(name=name, valueString=_LOST_PLUS.sub("+", part))
            for name, text in query
            for part in (text.split(",") if name in _TOKENS and {*text} & {*"|/"} else [text])
        ]
        if len(given) > _MOST_PARAMETERS:
            raise ClinicError(f"A search takes at most {_MOST_PARAMETERS} parameters.")
        return cls(resourceType="Parameters", parameter=given)

    def each(self, name: str) -> list[list[str]]:
        return [given.spellings() for given in self.parameter if given.name == name]

    def spellings(self, name: str) -> list[str]:
        return [text for spellings in self.each(name) for text in spellings if text]

    def window(self, zone: ZoneInfo) -> tuple[datetime, datetime]:
        """The search's start and end. An `end` with no time takes in its day, month or year."""
        start, end = self._moment("start", zone, 0), self._moment("end", zone, 1)
        if end.timestamp() <= start.timestamp():  # not by the clock, which repeats an hour
            raise ClinicError("The parameter end must be after start.")
        return start, end

    def period(self, zone: ZoneInfo) -> dict[str, str]:
        """The window as a FHIR Period, whose end is its last moment."""
        start, end = self.window(zone)
        if len(self.spellings("end")[0]) <= 10:
            end -= timedelta(seconds=1)
        return {"start": start.isoformat(), "end": end.isoformat()}

    def _moment(self, name: str, zone: ZoneInfo, spans_later: int) -> datetime:
        given = self.spellings(name)
        if len(given) != 1:
            raise ClinicError(f"Give the parameter {name} once, as a valueDateTime.")
        return moment_of(given[0], name, zone, spans_later)

    def whole_number(self, name: str, most: int) -> int | None:
        for text in self.spellings(name):
            if not (text.isdecimal() and len(text) < 9 and 1 <= int(text) <= most):
                raise ClinicError(f"The parameter {name} must be from 1 to {most}.")
            return int(text)
        return None


def moment_of(text: str, name: str, zone: ZoneInfo, spans_later: int = 0) -> datetime:
    """A FHIR dateTime. One with no time is the start of its day, month or year, or of a later."""
    if re.fullmatch(r"\d{4}", text):
        day, span = parse_date(f"{text}-01-01", name), relativedelta(years=1)
    elif re.fullmatch(r"\d{4}-\d\d", text):
        day, span = parse_date(f"{text}-01", name), relativedelta(months=1)
    else:
        day, span = parse_date(text[:10], name), relativedelta(days=1)
    if len(text) <= 10:
        return datetime.combine(day + span * spans_later, time(), zone)
    try:
        moment = datetime.fromisoformat(_LOST_PLUS.sub("+", text))
    except ValueError:
        raise ClinicError(
            f"{name} {text[:40]!r} is not a time; write it as 2026-03-02T09:15:00-07:00."
        ) from None
    return moment.astimezone(zone) if moment.tzinfo else moment.replace(tzinfo=zone)
