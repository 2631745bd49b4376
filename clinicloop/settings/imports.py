"""How a practice system's records map onto clinicloop's columns."""

import difflib
from collections.abc import Collection, Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from clinicloop.settings.section import OneOrList, Section, Texts, TimeZone
from ingest.mapping import Clock, DateOrder, Decimal
from ingest.records import CHANNELS, STATUSES, Kind
from ingest.rows.columns import FIELDS, TIME_FIELDS
from ingest.stages import STAGES
from ingest.values.fields import Vocabulary

Feed = Literal["mqtt", "http", "mllp"]

_VOCABULARIES: dict[str, Vocabulary[Any]] = {
    "status": STATUSES,
    "channel": CHANNELS,
    "stage": STAGES,
}


def check_encoding(name: str) -> str:
    try:
        b"text".decode(name, "surrogateescape")
    except (LookupError, ValueError):
        raise ValueError(f"{name!r} is not an encoding; use a name such as cp1252") from None
    return name


class ImportSettings(Section):
    files: Texts = ()
    feeds: Annotated[tuple[Feed, ...], OneOrList] | None = None
    kind: Kind | None = None
    columns: dict[str, Texts] = Field(default_factory=dict)
    values: dict[str, dict[str, str]] = Field(default_factory=dict)
    defaults: dict[str, str] = Field(default_factory=dict)
    others: dict[str, str] = Field(default_factory=dict)
    date_order: DateOrder | None = None
    decimal: Decimal | None = None
    clock: Clock | None = None
    first_hour: int | None = Field(None, ge=2, le=12)
    encoding: Annotated[str, AfterValidator(check_encoding)] | None = None
    sheet: str | None = None
    timezone: TimeZone | None = None
    ignore_offsets: bool = False
    training: bool = False
    fill_down: Texts | None = None
    series: bool | None = None

    def stated_keys(self) -> tuple[str, ...]:
        tables: dict[str, Collection[str]] = {
            "columns": self.columns,
            "values": self.values,
            "defaults": self.defaults,
        }
        within = (f"{table}.{field}" for table, fields in tables.items() for field in fields)
        return (*sorted(self.model_fields_set - tables.keys()), *within)

    @model_validator(mode="after")
    def _check_fields(self) -> Self:
        kinds = [self.kind] if self.kind else list(FIELDS)
        known = dict.fromkeys(field for kind in kinds for field in FIELDS[kind])
        _check_names("columns", self.columns, known)
        _check_names("values", self.values, known)
        _check_names("defaults", self.defaults, known)
        _check_names("others", self.others, known)
        _check_names("fill_down", self.fill_down or (), known)
        if self.feeds and self.kind not in (None, "appointments"):
            raise ValueError("feeds applies to appointments only; remove it")
        if self.feeds and not self.files:
            for key in sorted(self.model_fields_set & {"sheet", "fill_down", "series"}):
                raise ValueError(f"{key} cannot apply to a feed; remove it, or add files")
        for field, headers in self.columns.items():
            if len(headers) > (2 if field in TIME_FIELDS else 1) or not all(headers):
                raise ValueError(
                    f"columns.{field} takes one header; a time may take two, as [date, time]"
                )
        for field, vocabulary in _VOCABULARIES.items():
            fallbacks = self.defaults.get(field), self.others.get(field)
            for word in filter(None, (*self.values.get(field, {}).values(), *fallbacks)):
                vocabulary.require(word)
        return self


def _check_names(table: str, names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1, cutoff=0.7)
            remedy = f"use {close[0]}" if close else f"the keys are {', '.join(known)}"
            if name in ("date", "day"):
                remedy = 'write start = ["the date\'s header", "the time\'s header"]'
            raise ValueError(f"{table}.{name} is not a field of clinicloop; {remedy}")
