"""How to read a practice system's records, as far as they do not say. One form for every format."""

import hashlib
import logging
import unicodedata
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, field, fields
from datetime import datetime
from functools import cached_property, lru_cache
from typing import Literal
from zoneinfo import ZoneInfo

from ingest.appointments.fields import APPOINTMENT_FIELDS, APPOINTMENT_TIMES
from ingest.records import Appointment, Kind
from ingest.values.fields import is_missing, trim
from ingest.values.times import as_written

log = logging.getLogger(__name__)

DateOrder = Literal["day-first", "month-first"]
Decimal = Literal["point", "comma"]
Clock = Literal["dotted", "decimal"]  # half past ten as the number 10.3, or as 10.5
# Told of what was read, but perhaps not as its sender meant it.
Warn = Callable[[str], None]

_KEYS_OF_TABLES = (
    *("date_order", "decimal", "clock", "first_hour"),
    *("sheet", "fill_down", "series", "others"),
)


class MappingError(ValueError):
    """Raised where no one mapping applies. It names the key at fault."""


def value_key(cell: object) -> str:
    """How a cell is looked up among a mapping's values."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    text = "" if cell is None else unicodedata.normalize("NFKC", trim(str(cell)))
    return " ".join(text.casefold().split())


@lru_cache(maxsize=256)
def log_once(warning: str) -> None:
    log.warning("warning: %s.", warning)


@dataclass(frozen=True, eq=False)
class Options:
    zone: ZoneInfo
    mapping: str | None = None  # the name that these options have in the settings
    kind: Kind | None = None
    columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    values: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    defaults: Mapping[str, str] = field(default_factory=dict)
    others: Mapping[str, str] = field(default_factory=dict)  # for what `values` does not list
    date_order: DateOrder | None = None
    decimal: Decimal | None = None
    clock: Clock | None = None
    first_hour: int | None = None  # an earlier one, with no AM or PM, is in the afternoon
    encoding: str | None = None
    sheet: str | None = None
    ignore_offsets: bool = False
    training: bool = False  # HL7's training and debugging messages count as real ones
    fill_down: tuple[str, ...] | None = None  # None: as the file shows
    series: bool | None = None  # None: as the file shows
    stated: tuple[str, ...] = ()  # the keys that the mapping itself has, such as "values.status"
    # The clinic's calendar for a provider, or for a record that names none.
    calendar_of: Callable[[str | None], str | None] = lambda _: None
    blocks: Callable[[str], bool] = lambda _: False  # whether a visit type is blocked time
    visit_types: Container[str] = ()  # each spelling that the settings have, by its `value_key`

    @cached_property
    def paths(self) -> tuple[str, ...]:
        return tuple(path for paths in self.columns.values() for path in paths)

    @cached_property
    def meanings(self) -> dict[str, dict[str, str]]:
        return {
            name: {value_key(written): meant for written, meant in values.items()}
            for name, values in self.values.items()
        }

    def digest(self) -> str:
        settled = {each.name: getattr(self, each.name) for each in fields(self)}
        del settled["calendar_of"], settled["blocks"], settled["visit_types"]
        for name in ("others", "training", "clock", "first_hour"):
            if not settled[name]:  # digests are stored, and older ones lack it
                del settled[name]
        return hashlib.sha256(ascii(settled).encode()).hexdigest()

    def names(self, name: str, key: str) -> bool:
        """Whether the settings name a provider or a visit type, which `values` then need not."""
        if name == "complaint":
            return key in self.visit_types
        return name in ("calendar", "usual_calendar") and self.calendar_of(key) is not None

    def meaning(self, name: str, spellings: Sequence[str]) -> str | None:
        """What `values` makes of a code, or of its text."""
        if meanings := self.meanings.get(name):
            for written in [each for each in spellings if each] or [""]:
                if (meant := meanings.get(value_key(written))) is not None:
                    return meant
        return None

    def translate(self, found: dict[str, object]) -> dict[str, object]:
        """A FHIR or HL7 record's fields, where a list holds the spellings of one value."""
        for name in self.values:
            value = found.get(name) or ""
            spellings = value if type(value) is list else [str(value)]
            if name != "status" and (meant := self.meaning(name, spellings)) is not None:
                found[name] = meant
        for name, value in found.items():
            if type(value) is list:
                found[name] = next(filter(None, value), None)
        if found.get("start"):  # a bare update leaves the other fields as they are
            for name, default in self.defaults.items():
                if is_missing(found.get(name)):
                    found[name] = default
        for name in APPOINTMENT_TIMES if self.ignore_offsets else ():
            if not is_missing(found.get(name)):
                written = as_written(name, found[name])
                found[name] = written.replace(tzinfo=None) if type(written) is datetime else written
        return found

    def likeliest(self, providers: Sequence[str]) -> str:
        """The first of these providers who has a calendar, since some may only be mentioned."""
        known = next((name for name in providers if self.calendar_of(name)), None)
        return known or (providers[0] if providers and not self.calendar_of(None) else "")

    def misfit(self, key: str, what: str) -> MappingError:
        return MappingError(
            f"imports.{self.mapping}.{key} cannot apply to {what}; correct it in clinic.toml"
        )


@dataclass(frozen=True, eq=False)
class Standard:
    """FHIR or HL7, as far as a mapping is concerned."""

    name: str
    has_field: Callable[[str], bool]
    example: str
    like_headers: frozenset[str] = frozenset()  # its fields that a table could have too

    def choose(self, candidates: Sequence[Options]) -> Options:
        """The mapping that names most of this standard's fields. Raises if none can apply."""
        fitting = [options for options in candidates if not self.misfit(options)]
        if not fitting:
            raise self.misfit(candidates[0]) or AssertionError
        most = max(map(self._own_fields, fitting))
        best, *rivals = (each for each in fitting if self._own_fields(each) == most)
        if rivals and best.mapping:
            raise MappingError(
                f"imports.{best.mapping} and imports.{rivals[0].mapping} both apply to "
                f"{self.name}; keep one, or choose a file's with --mapping"
            )
        return best

    def misfit(self, options: Options) -> MappingError | None:
        for name, paths in options.columns.items():
            if not paths or not all(map(self.has_field, paths)):
                what = f"{self.name}, where it takes a field such as {self.example!r}"
                return options.misfit(f"columns.{name}", what)
        for key in options.stated:
            name = key.partition(".")[2]
            if key in _KEYS_OF_TABLES or (name and name not in APPOINTMENT_FIELDS.names):
                return options.misfit(key, self.name)
        return None if options.kind in (None, "appointments") else options.misfit("kind", self.name)

    def _own_fields(self, options: Options) -> int:
        return sum(paths[0] not in self.like_headers for paths in options.columns.values())


@lru_cache(maxsize=64)
def chosen_for(standard: Standard, candidates: tuple[Options, ...]) -> Options:
    return standard.choose(candidates)


def gap_warning(name: str) -> str:
    what = "a provider" if name == "calendar" else "a complaint or visit type"
    return f"no record names {what}; say where it is with columns.{name} under [imports.NAME]"


class Gaps:
    """Notices a feed whose first records all lack a field: its sender keeps that elsewhere."""

    def __init__(self, enough: int) -> None:
        self._to_go, self._unseen = enough, ["complaint", "calendar"]

    def add(self, appointment: Appointment, options: Options) -> list[str]:
        """Counts a record, and returns the warnings once, when there have been enough."""
        self._to_go -= 1
        if self._to_go < 0:
            return []
        seen = {
            "complaint": appointment.complaint,
            "calendar": appointment.calendar or options.calendar_of(None),
        }
        self._unseen = [name for name in self._unseen if not seen[name]]
        return [] if self._to_go else list(map(gap_warning, self._unseen))


@dataclass(frozen=True, eq=False)
class Mappings:
    """The candidates for each format that a feed or a file may hold."""

    flat: tuple[Options, ...]
    fhir: tuple[Options, ...]
    hl7: tuple[Options, ...]
    warn: Warn = log_once
    gaps: Gaps | None = None


@lru_cache(maxsize=16)
def unmapped(zone: ZoneInfo) -> Mappings:
    plain = (Options(zone),)
    return Mappings(plain, plain, plain)
