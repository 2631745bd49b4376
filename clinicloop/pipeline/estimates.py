"""Fitting a calendar's estimates from the warehouse, and finding the stored ones."""

from datetime import date
from functools import lru_cache

import pandas as pd

from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError
from clinicloop.common.messages import Message
from clinicloop.pipeline.gate.broken_spells import without_broken_spells
from clinicloop.visits.queries import feed_outage_days, load_visits
from clinicloop.visits.records_end import records_end
from clinicloop.warehouse.database import Warehouse
from clinicloop.warehouse.policies.documents import get_document
from clinicloop.warehouse.policies.nights import Night, last_estimated_night
from estimation import CalendarEstimate, ComplaintDefaults, Defaults, estimate

_SPELLS_TOLD = 3


def calendar_history(
    clinic: Clinic, calendar: str, through: date
) -> tuple[pd.DataFrame, list[date]]:
    """The visits, later bookings too, and the days up to `through` whose demand can be trusted."""
    settings, through = clinic.settings, records_end(clinic, through)
    visits = load_visits(clinic, calendar, date.max)
    if not (visits["day"] <= pd.Timestamp(through)).any():
        facts = {"calendar": calendar, "through": through}
        raise ClinicError(Message("no_appointments", "load_appointments", **facts))
    first = visits["day"].min().date()
    ignored = settings.ignored_days(first, through)
    untrusted = feed_outage_days(clinic, calendar, first, through) | ignored
    open_days = [d for d in settings.open_days(calendar, first, through) if d not in untrusted]
    return visits[~visits["day"].isin(pd.to_datetime(list(ignored)))], open_days


def calendar_defaults(clinic: Clinic, calendar: str) -> Defaults:
    settings = clinic.settings.calendars[calendar]
    stated = {
        name: ComplaintDefaults(each.minutes, *each.days_wanted)
        for name, each in clinic.settings.complaints.items()
    }
    return Defaults(
        no_show=settings.default_no_show,
        mean_minutes=settings.default_visit_minutes,
        complaints={name: each for name, each in stated.items() if each != ComplaintDefaults()},
    )


def estimate_calendar(clinic: Clinic, calendar: str, through: date) -> CalendarEstimate:
    """Fit a calendar's estimates. If the last export ends earlier, what held then holds still."""
    night, through = through, records_end(clinic, through)
    visits, open_days = calendar_history(clinic, calendar, through)
    later = visits["day"] > pd.Timestamp(through)
    past, left_out = without_broken_spells(visits[~later], clinic.settings.gate)
    first = min(open_days, default=through)
    found = estimate(
        pd.concat([past, visits[later]]),
        through=through,
        open_days=open_days,
        slot_minutes=clinic.settings.calendars[calendar].slot_minutes,
        defaults=calendar_defaults(clinic, calendar),
        ignored_days=clinic.settings.ignored_days(first, through),
        providers=clinic.settings.calendars[calendar].providers,
    )
    notes = [*found.notes, *left_out[-_SPELLS_TOLD:]]
    return found.model_copy(update={"through": night, "notes": notes})


def latest_estimate(clinic: Clinic, calendar: str) -> CalendarEstimate | None:
    with clinic.warehouse.read() as connection:
        night = last_estimated_night(connection, calendar)
    return night_estimate(clinic, night)


def night_estimate(clinic: Clinic, night: Night | None) -> CalendarEstimate | None:
    return stored_estimate(clinic.warehouse, night.estimate) if night and night.estimate else None


@lru_cache(maxsize=8)
def stored_estimate(warehouse: Warehouse, digest: str) -> CalendarEstimate:
    with warehouse.read() as connection:
        return CalendarEstimate.model_validate(get_document(connection, digest))
