"""Fitting a calendar's estimates from the warehouse, and finding the stored ones."""

from datetime import date
from typing import NamedTuple

import pandas as pd

from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError
from clinicloop.pipeline.gate.broken_spells import without_broken_spells
from clinicloop.settings.calendars import closes
from clinicloop.visits.queries import feed_outage_days, load_visits
from clinicloop.warehouse.documents import get_document
from clinicloop.warehouse.nights import Night, latest_night
from clinicloop.warehouse.policy_tables import nights
from estimation import CalendarEstimate, Defaults, estimate

_SPELLS_TOLD = 3


class StoredEstimate(NamedTuple):
    through: date
    estimate: CalendarEstimate


def calendar_history(
    clinic: Clinic, calendar: str, through: date
) -> tuple[pd.DataFrame, list[date]]:
    """The visits up to `through`, and the open days whose demand can be trusted."""
    settings = clinic.settings
    visits = load_visits(clinic, calendar, through)
    if visits.empty:
        raise ClinicError(
            f"Calendar {calendar} has no appointments up to {through}; load some with "
            "`clinicloop import` or `clinicloop listen`, or choose a later day."
        )
    days = pd.date_range(visits["day"].min(), through)
    ignored = [day for day in days if any(closes(c, day.date()) for c in settings.ignore_days)]
    first = days[0].date()
    untrusted = feed_outage_days(clinic, calendar, first, through) | {d.date() for d in ignored}
    open_days = [d for d in settings.open_days(calendar, first, through) if d not in untrusted]
    return visits[~visits["day"].isin(ignored)], open_days


def calendar_defaults(clinic: Clinic, calendar: str) -> Defaults:
    settings = clinic.settings.calendars[calendar]
    return Defaults(no_show=settings.default_no_show, mean_minutes=settings.default_visit_minutes)


def estimate_calendar(clinic: Clinic, calendar: str, through: date) -> CalendarEstimate:
    visits, open_days = calendar_history(clinic, calendar, through)
    visits, left_out = without_broken_spells(visits, clinic.settings.gate)
    found = estimate(
        visits,
        through=through,
        open_days=open_days,
        slot_minutes=clinic.settings.calendars[calendar].slot_minutes,
        defaults=calendar_defaults(clinic, calendar),
    )
    return found.model_copy(update={"notes": [*found.notes, *left_out[-_SPELLS_TOLD:]]})


def night_estimate(clinic: Clinic, night: Night | None) -> CalendarEstimate | None:
    if night is None or night.estimate is None:
        return None
    with clinic.warehouse.read() as connection:
        return CalendarEstimate.model_validate(get_document(connection, night.estimate))


def latest_estimate(clinic: Clinic, calendar: str) -> StoredEstimate | None:
    with clinic.warehouse.read() as connection:
        night = latest_night(connection, calendar, nights.c.estimate.is_not(None))
    found = night_estimate(clinic, night)
    return StoredEstimate(found.through, found) if found else None
