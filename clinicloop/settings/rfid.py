"""Where the antennas are and whose badges they hear."""

import re
from collections.abc import Callable, Mapping
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from clinicloop.settings.section import OneOrList, Section
from ingest.presence.results import ZoneKind
from ingest.presence.site import Antenna

_NUMBERED = re.compile(r"(.*?)\s*/\s*([0-9]{1,5})")


def _antenna(text: str) -> Antenna:
    numbered = _NUMBERED.fullmatch(text.strip())
    reader, number = (numbered[1], int(numbered[2])) if numbered else (text.strip(), None)
    if not reader or reader.endswith("/"):
        raise ValueError(f'{text!r} is not a reader ("hall") or one of its antennas ("hall/2")')
    return reader, number


class ZoneSettings(Section):
    """One room. `antennas` holds "reader/number", or "reader" for all of its antennas."""

    kind: ZoneKind
    antennas: Annotated[tuple[str, ...], Field(min_length=1), OneOrList]
    calendar: str | None = None  # of an exam room that only one calendar uses

    @field_validator("antennas")
    @classmethod
    def _check_antennas(cls, antennas: tuple[str, ...]) -> tuple[str, ...]:
        for text in antennas:
            _antenna(text)
        return antennas

    @property
    def readers(self) -> set[str]:
        return {_antenna(text)[0] for text in self.antennas}


class RfidSettings(Section):
    staff: dict[str, str] = Field(default_factory=dict)  # a provider's badge: their calendar
    ignore: tuple[str, ...] = ()  # nurses' badges, tagged equipment
    keep_reads_days: int = Field(90, ge=2, le=36500)

    @field_validator("staff")
    @classmethod
    def _normalise_staff(cls, staff: dict[str, str]) -> dict[str, str]:
        from ingest.values.tags import normalise_tag

        badges: dict[str, str] = {}
        for spelling, calendar in staff.items():
            if badges.setdefault(normalise_tag(spelling), calendar) != calendar:
                raise ValueError(f"badge {spelling!r} is given to two calendars; keep one")
        return badges

    @field_validator("ignore")
    @classmethod
    def _normalise_ignored(cls, tags: tuple[str, ...]) -> tuple[str, ...]:
        from ingest.values.tags import normalise_tag

        return tuple(map(normalise_tag, tags))

    @model_validator(mode="after")
    def _check_roles(self) -> Self:
        if both := sorted(self.staff.keys() & set(self.ignore)):
            raise ValueError(f"badge {both[0]!r} is in both staff and ignore; keep one")
        return self


def zone_of_antenna(zones: Mapping[str, ZoneSettings]) -> dict[Antenna, str]:
    names: dict[Antenna, str] = {}
    for name, zone in zones.items():
        for text in zone.antennas:
            owner = names.setdefault(_antenna(text), name)
            if owner != name:
                raise ValueError(f"zones: antenna {text!r} is in both {owner} and {name}; keep one")
    return names


def check_rfid(
    zones: Mapping[str, ZoneSettings],
    rfid: RfidSettings,
    calendar_of: Callable[[str], str | None],
) -> None:
    """The checks that need more than one table of clinic.toml."""
    zone_of_antenna(zones)
    named = {f"rfid.staff.{badge}": calendar for badge, calendar in rfid.staff.items()}
    named |= {f"zones.{name}": zone.calendar for name, zone in zones.items() if zone.calendar}
    for key, calendar in named.items():
        if calendar_of(calendar) is None:
            raise ValueError(f"{key} names the calendar {calendar!r}; add it or correct the name")
