"""The settings that policies were made under, for answering where today's are not known."""

import json
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from typing import Any

from pydantic import ValidationError

from clinicloop.booking.published import PublishedDay
from clinicloop.common.complaints import complaint_key
from clinicloop.settings.calendars import CalendarSettings
from clinicloop.settings.clinic import Settings
from clinicloop.settings.policy import BookingSettings, ComplaintSettings, MoneySettings
from clinicloop.settings.rules import ResourceSettings

_UNRECORDED = CalendarSettings.model_construct(hours={})


def recorded_settings(policies: Iterable[PublishedDay]) -> Settings:
    """What the first policy of each calendar records. Only its rules and costs can be relied on."""
    first: dict[str, PublishedDay] = {}
    for policy in policies:
        first.setdefault(policy.calendar, policy)
    recorded = tuple((name, policy.settings_json) for name, policy in first.items())
    return _settings(next(iter(first.values())).zone.key, recorded)


@lru_cache(maxsize=64)
def _settings(timezone: str, recorded: tuple[tuple[str, str], ...]) -> Settings:
    tables = {name: json.loads(text) for name, text in recorded}
    shared = next(iter(tables.values()))
    calendars = {name: _read(_UNRECORDED, own.get("calendar")) for name, own in tables.items()}
    complaints = {
        name: _read(ComplaintSettings(), table)
        for name, table in shared.get("complaints", {}).items()
    }
    # A policy records only its own calendar, but a visit type's rules may name others.
    known = {complaint_key(s) for name, own in calendars.items() for s in (name, *own.aliases)}
    named = {complaint_key(name) for own in complaints.values() for name in own.calendars or ()}
    return Settings.model_construct(
        timezone=timezone,
        calendars=calendars | dict.fromkeys(sorted(named - known), _UNRECORDED),
        complaints=complaints,
        money=_read(MoneySettings(), shared.get("money")),
        booking=_read(BookingSettings(), shared.get("booking")),
        resources={
            name: _read(ResourceSettings(), shared.get("resources", {}).get(name))
            for own in complaints.values()
            for name in own.needs
        },
    )


def _read(default: Any, table: Any) -> Any:
    """A recorded table, as far as this release can read it."""
    with suppress(ValidationError):
        return type(default).model_validate(table, extra="ignore")
    return default
