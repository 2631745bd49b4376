"""Fitting a calendar's estimates from the warehouse, and finding the stored ones."""

from collections.abc import Callable, Iterable, Sequence
from datetime import date
from functools import lru_cache
from hashlib import sha256

import pandas as pd

from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError
from clinicloop.common.messages import Message
from clinicloop.pipeline.gate.broken_spells import without_broken_spells
from clinicloop.pipeline.once import done_once, stored, turn_of
from clinicloop.pipeline.sharing import read_sharing
from clinicloop.planning.groups import Members
from clinicloop.planning.usual_weeks import open_share
from clinicloop.visits.bookings import blocked_time
from clinicloop.visits.queries import feed_outage_days, load_visits
from clinicloop.visits.records_end import records_end
from clinicloop.warehouse.database import Warehouse
from clinicloop.warehouse.policies.documents import get_document
from clinicloop.warehouse.policies.nights import Night, last_estimated_night
from estimation import CalendarEstimate, ComplaintDefaults, Defaults, estimate
from estimation.groups import in_group, usual_shares
from estimation.results import GroupEstimate

_SPELLS_TOLD = 3


def calendar_history(
    clinic: Clinic, calendar: str, through: date
) -> tuple[pd.DataFrame, list[date]]:
    """The visits, later bookings too, and the days up to `through` whose demand can be trusted."""
    through = records_end(clinic, through)
    visits = load_visits(clinic, calendar, date.max)
    _check_any(visits, calendar, through)
    return _trusted(clinic, [calendar], visits, through)


def _check_any(visits: pd.DataFrame, calendar: str, through: date) -> None:
    if not (visits["day"] <= pd.Timestamp(through)).any():
        facts = {"calendar": calendar, "through": through}
        raise ClinicError(Message("no_appointments", "load_appointments", **facts))


def _trusted(
    clinic: Clinic, calendars: Iterable[str], visits: pd.DataFrame, through: date
) -> tuple[pd.DataFrame, list[date]]:
    """The visits but those of ignored days, and the days on which any calendar took patients."""
    if visits.empty:
        return visits, []
    settings, first = clinic.settings, visits["day"].min().date()
    ignored, blocked = settings.ignored_days(first, through), blocked_time(clinic, first, through)
    worked, untrusted = set(), set(ignored)
    for name in calendars:
        untrusted |= feed_outage_days(clinic, name, first, through)
        worked |= {
            day
            for day in settings.open_days(name, first, through)
            if day not in blocked or open_share(settings, name, day, blocked[day])
        }
    return visits[~visits["day"].isin(pd.to_datetime(list(ignored)))], sorted(worked - untrusted)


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


def estimate_calendar(
    clinic: Clinic, calendar: str, through: date, *, for_night: bool = False
) -> CalendarEstimate:
    """Fit a calendar's estimates. If the last export ends earlier, what held then holds still.

    One with partners also gets its group's estimates, and so needs no records of its own. Those of
    a night are stored, so that only the first partner to ask fits them.
    """
    return _estimator(clinic, calendar, through, for_night)[1](calendar)


def estimate_group(
    clinic: Clinic, calendar: str, through: date, stated: Members | None = None
) -> dict[str, CalendarEstimate]:
    """The `estimate_calendar` of a calendar and of each of its partners. Nothing is stored."""
    members, estimate_of = _estimator(clinic, calendar, through, for_night=False, stated=stated)
    return {name: estimate_of(name) for name in members.calendars}


def _estimator(
    clinic: Clinic, calendar: str, through: date, for_night: bool, stated: Members | None = None
) -> tuple[Members, Callable[[str], CalendarEstimate]]:
    sharing = read_sharing(clinic, records_end(clinic, through))
    members = stated or sharing.group_of(calendar)
    visits = {name: load_visits(clinic, name, date.max) for name in members.calendars}
    if not members.shares_patients:  # A request stays with the calendar that it was made of.
        visits = {name: own.assign(usual_calendar=name) for name, own in visits.items()}
    together = pd.concat(visits.values()).sort_values("day", kind="stable", ignore_index=True)
    _check_any(together, calendar, records_end(clinic, through))
    fit = _remembered_group_estimate if for_night else _group_estimate
    group = fit(clinic, members, together, through) if len(visits) > 1 else None

    def estimate_of(name: str) -> CalendarEstimate:
        own = _fitted(clinic, [name], visits[name], through)
        own = own.model_copy(update={"never_sees": sharing.never_sees.get(name, [])})
        return in_group(own, group) if group else own

    return members, estimate_of


def _fitted(
    clinic: Clinic, calendars: Sequence[str], visits: pd.DataFrame, night: date
) -> CalendarEstimate:
    """The estimates from the visits of some calendars, as if they were one."""
    settings, through = clinic.settings, records_end(clinic, night)
    visits, open_days = _trusted(clinic, calendars, visits, through)
    later = visits["day"] > pd.Timestamp(through)
    past, left_out = without_broken_spells(visits[~later], settings.gate)
    own = [settings.calendars[name] for name in calendars]
    found = estimate(
        pd.concat([past, visits[later]]),
        through=through,
        open_days=open_days,
        slot_minutes=own[0].slot_minutes,
        defaults=calendar_defaults(clinic, calendars[0]),
        ignored_days=settings.ignored_days(min(open_days, default=through), through),
        providers=sum(each.providers for each in own),
    )
    notes = [*found.notes, *left_out[-_SPELLS_TOLD:]]
    return found.model_copy(update={"through": night, "notes": notes})


def _group_estimate(
    clinic: Clinic, members: Members, visits: pd.DataFrame, night: date
) -> GroupEstimate:
    pooled = _fitted(clinic, members.calendars, visits, night)
    return GroupEstimate(
        calendars=list(members.calendars),
        pooled=pooled,
        usual=usual_shares(visits, members.calendars, pooled, records_end(clinic, night)),
        shares_patients=members.shares_patients,
    )


def _remembered_group_estimate(
    clinic: Clinic, members: Members, visits: pd.DataFrame, night: date
) -> GroupEstimate:
    def fit() -> dict[str, object]:
        return _group_estimate(clinic, members, visits, night).model_dump(mode="json")

    through = records_end(clinic, night)
    rows = pd.util.hash_pandas_object(visits.drop(columns="other_calendars")).to_numpy()
    _, days = _trusted(clinic, members.calendars, visits, through)
    stated = clinic.settings.model_dump_json(
        include={"calendars", "complaints", "gate", "ignore_days"}
    )
    task = [*members, night, through, sha256(rows.tobytes()).hexdigest(), days, stated]
    with turn_of(clinic, members.calendars):
        return GroupEstimate.model_validate(stored(clinic, done_once(clinic, task, fit)))


def latest_estimate(clinic: Clinic, calendar: str) -> CalendarEstimate | None:
    with clinic.warehouse.read() as connection:
        night = last_estimated_night(connection, calendar)
    return night_estimate(clinic, night)


def night_estimate(clinic: Clinic, night: Night | None) -> CalendarEstimate | None:
    return stored_estimate(clinic.warehouse, night.estimate) if night and night.estimate else None


@lru_cache(maxsize=32)
def stored_estimate(warehouse: Warehouse, digest: str) -> CalendarEstimate:
    with warehouse.read() as connection:
        return CalendarEstimate.model_validate(get_document(connection, digest))
