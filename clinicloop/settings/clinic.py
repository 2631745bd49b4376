"""The whole of clinic.toml, and the questions that the rest of the application asks of it."""

import re
from collections.abc import Iterable
from datetime import date, datetime
from functools import cached_property
from typing import Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from clinicloop.common.complaints import UNSPECIFIED, complaint_key, complaint_name
from clinicloop.common.dates import days_between, time_of_minute
from clinicloop.common.errors import ClinicError, NotFoundError
from clinicloop.common.toml_text import key_text
from clinicloop.settings.airflow import AirflowSettings
from clinicloop.settings.calendars import CalendarSettings, Closure, Day, Opening, covers
from clinicloop.settings.imports import ImportSettings
from clinicloop.settings.location import LocationSettings
from clinicloop.settings.mqtt import MqttSettings
from clinicloop.settings.policy import (
    BookingSettings,
    ComplaintSettings,
    GateSettings,
    GoalSettings,
    MoneySettings,
    SolverSettings,
    WatchSettings,
)
from clinicloop.settings.rfid import RfidSettings, ZoneSettings, check_rfid
from clinicloop.settings.rules import ResourceSettings, check_rules
from clinicloop.settings.section import Section, TimeZone
from clinicloop.settings.server import ServerSettings
from clinicloop.settings.sources import SourceSettings, check_sources
from ingest.records import PERSONS, PRACTITIONER

MAX_HORIZON_DAYS = 120
# A calendar's name goes into URLs, MQTT topics and file names.
_CALENDAR_NAME = re.compile(r"\w[\w.-]{0,63}")
_UNSTATED = ComplaintSettings()


class Settings(Section):
    timezone: TimeZone
    calendars: dict[str, CalendarSettings] = Field(min_length=1)
    keep_superseded_days: int = Field(90, ge=15, le=36_500)
    horizon_days: int | None = Field(None, ge=1, le=MAX_HORIZON_DAYS)
    closed: tuple[Closure, ...] = ()
    ignore_days: tuple[Closure, ...] = ()
    exports_only: bool = False
    went_live: Day | None = None
    money: MoneySettings = MoneySettings()
    goals: GoalSettings = GoalSettings()
    booking: BookingSettings = BookingSettings()
    complaints: dict[str, ComplaintSettings] = Field(default_factory=dict)
    resources: dict[str, ResourceSettings] = Field(default_factory=dict, max_length=200)
    solver: SolverSettings = SolverSettings()
    gate: GateSettings = GateSettings()
    watch: WatchSettings = WatchSettings()
    mqtt: MqttSettings = MqttSettings()
    zones: dict[str, ZoneSettings] = Field(default_factory=dict)
    rfid: RfidSettings = RfidSettings()
    imports: dict[str, ImportSettings] = Field(default_factory=dict)
    location: LocationSettings = LocationSettings()
    server: ServerSettings = ServerSettings()
    sources: dict[str, SourceSettings] = Field(default_factory=dict, max_length=100)
    airflow: AirflowSettings = AirflowSettings()

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        for name in self.calendars:
            if not _CALENDAR_NAME.fullmatch(name):
                raise ValueError(
                    f"calendars.{name}: a name has at most 64 letters, digits, '_', '.' or '-'; "
                    "put other spellings in its aliases"
                )
        _spellings("calendars", self.calendars)
        _spellings("complaints", self.complaints)
        for name, complaint in self.complaints.items():
            key = key_text("complaints", name)
            for spelling in complaint.calendars or ():
                if complaint_key(spelling) not in self._calendar_spellings:
                    raise ValueError(
                        f"{key}.calendars: there is no calendar {spelling[:80]!r}; name some of: "
                        + ", ".join(list(self.calendars)[:10])
                    )
            allowed = {each: self.calendars[each] for each in self.calendars_for(name)}
            if not complaint.blocks:
                check_rules(name, complaint, allowed, self.resources, key)
        check_sources(self.sources, self.imports, self.calendars)
        check_rfid(self.zones, self.rfid, self.calendar_of_record)
        return self

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @cached_property
    def complaint_spellings(self) -> dict[str, str]:
        """Each configured complaint's name, by the `complaint_key` of its name and aliases."""
        return _spellings("complaints", self.complaints)

    @cached_property
    def _calendar_spellings(self) -> dict[str, str]:
        return _spellings("calendars", self.calendars)

    @property
    def least_horizon_days(self) -> int:
        """The shortest horizon. Unless it is set, a night stretches it over the usual windows."""
        return self.horizon_days or 14

    @property
    def has_targets(self) -> bool:
        return any("target_days" in each.model_fields_set for each in self.complaints.values())

    def today(self) -> date:
        return datetime.now(self.zone).date()

    def time_asked(
        self, when: datetime | date | None, calendars: Iterable[str] | None = None
    ) -> datetime | None:
        """When a caller asks. A date alone is now if it is today, else when the calendars open."""
        if when is None or isinstance(when, datetime):
            return when
        if when == self.today():
            return datetime.now(self.zone).replace(microsecond=0)
        names = self.calendars.keys() & (calendars or self.calendars)
        opens = [opens for name in names for opens, _ in self.sessions(name, when)]
        return datetime.combine(when, time_of_minute(min(opens, default=0)), self.zone)

    def calendar_name(self, name: str | None) -> str:
        """The calendar that a user means; none may be named where there is only one."""
        known = ", ".join(list(self.calendars)[:10])
        if name is None:
            if len(self.calendars) > 1:
                raise ClinicError(
                    f"There are several calendars; name one of: {known}. A command takes the name "
                    "after --calendar."
                )
            return next(iter(self.calendars))
        found = self._calendar_spellings.get(complaint_key(name))
        if found is None:
            raise NotFoundError(f"Unknown calendar {name[:80]!r}; clinic.toml has: {known}.")
        return found

    def display_name(self, calendar: str) -> str:
        """A calendar's name for people. One that has left the settings keeps its bare name."""
        entry = self.calendars.get(calendar)
        return (entry and entry.display_name) or calendar

    def complaint(self, spelling: str | None) -> ComplaintSettings:
        """A visit type's settings, which are the defaults if it has none."""
        return self.complaints.get(complaint_name(spelling, self.complaint_spellings), _UNSTATED)

    @cached_property
    def block_types(self) -> frozenset[str]:
        """The `complaint_key` of each spelling of the visit types that are blocked time."""
        spellings = self.complaint_spellings.items()
        return frozenset(key for key, name in spellings if self.complaints[name].blocks)

    def blocks(self, complaint: str | None) -> bool:
        """Whether records of a visit type are blocked time."""
        return complaint_key(complaint or UNSPECIFIED) in self.block_types

    def complaint_cost(self, complaint: str | None, name: str) -> float:
        """A visit type's own figure for a cost, else that of [money]."""
        own = getattr(self.complaint(complaint), name)
        return float(getattr(self.money, name) if own is None else own)

    def calendars_for(self, complaint: str | None) -> list[str]:
        """The calendars that may see a visit type, in the settings' order."""
        named = self.complaint(complaint).calendars
        allowed = self.calendars if named is None else set(map(self.calendar_name, named))
        return [name for name in self.calendars if name in allowed]

    def went_live_on(self, calendar: str) -> date | None:
        """The first day on which a calendar followed the advice: its own, else the clinic's."""
        return self.calendars[calendar].went_live or self.went_live

    def goals_of(self, calendar: str) -> dict[str, float]:
        """The goals that are stated for a calendar: its own, else the clinic's."""
        own = self.calendars[calendar].goals
        return self.goals.model_dump(exclude_none=True) | own.model_dump(exclude_none=True)

    def calendar_of_record(self, spelling: str | None) -> str | None:
        """The calendar that a stored record belongs to, or None while the settings have none."""
        only = next(iter(self.calendars)) if len(self.calendars) == 1 else None
        if not spelling:
            return only
        for name in (spelling, spelling.removeprefix(PRACTITIONER)):
            if found := self._calendar_spellings.get(complaint_key(name)):
                return found
        # Until aliases say whose calendar it is, the only one takes every practitioner.
        if only and spelling.startswith(PERSONS) and not self.calendars[only].aliases:
            return only
        return None

    def calendars_of_record(
        self, spelling: str | None, others: Iterable[str] | None
    ) -> list[str | None]:
        """The known calendars whose time a record takes, the leading one first; else only None."""
        found = [self.calendar_of_record(spelling)]
        for other in others or ():
            # A comma may be part of a name, as in "Adams, Ruth", or may part two.
            parts = [other] if self.calendar_of_record(other) else other.split(",")
            found += [self.calendar_of_record(part) for part in parts if part.strip()]
        return [name for name in dict.fromkeys(found) if name] or [None]

    def sessions(self, calendar: str, day: date) -> list[tuple[int, int]]:
        """The day's opening spans in local minutes after midnight; none on a closed day."""
        return list(self.opening(calendar, day).sessions)

    def opening(self, calendar: str, day: date) -> Opening:
        opening = self.calendars[calendar].opening(day)
        return opening._replace(sessions=()) if covers(self.closed, day) else opening

    def open_days(self, calendar: str, first: date, last: date) -> list[date]:
        return [day for day in days_between(first, last) if self.sessions(calendar, day)]

    def ignored_days(self, first: date, last: date) -> set[date]:
        """The days whose records count in no estimate, gate check or page."""
        return {day for day in days_between(first, last) if covers(self.ignore_days, day)}


def _spellings(
    table: str, entries: dict[str, CalendarSettings] | dict[str, ComplaintSettings]
) -> dict[str, str]:
    names: dict[str, str] = {}
    for name, entry in entries.items():
        for spelling in (name, *entry.aliases):
            owner = names.setdefault(complaint_key(spelling), name)
            if owner != name:
                raise ValueError(f"{table}: {spelling!r} names both {owner} and {name}; keep one")
    return names
