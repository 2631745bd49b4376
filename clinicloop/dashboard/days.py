"""Which day a page is about."""

from datetime import date
from typing import NamedTuple

from clinicloop.clinic import Clinic
from clinicloop.common.dates import parse_date
from clinicloop.common.errors import NotFoundError
from clinicloop.policies.catalog import horizon_versions, live_version, live_versions
from clinicloop.warehouse.policies.versions import PolicyVersion


class DayChoice(NamedTuple):
    offered: list[PolicyVersion]
    live: PolicyVersion


def coming_versions(clinic: Clinic, calendar: str) -> list[PolicyVersion]:
    """The live versions from today on, or the newest night's if all are for past days."""
    coming = live_versions(clinic, calendar, clinic.settings.today(), date.max)
    return coming or horizon_versions(clinic, calendar)


def choose_day(clinic: Clinic, calendar: str, asked: str | None) -> DayChoice | None:
    """The day asked for, else the first from today. None if there is no policy."""
    offered = coming_versions(clinic, calendar)
    if asked:
        try:
            return DayChoice(offered, live_version(clinic, calendar, parse_date(asked, "The date")))
        except NotFoundError:
            if offered:
                raise
    if not offered:
        return None
    first = clinic.settings.today()
    return DayChoice(offered, next((live for live in offered if live.day >= first), offered[0]))
