"""Bringing the visits up to date with the raw records, one stale day after another."""

from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, date, timedelta

from sqlalchemy import Connection, delete, func, insert, select

from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError
from clinicloop.visits.appointments import load_scheduled
from clinicloop.visits.assemble import Sources, assemble_day
from clinicloop.visits.changes import note_changes, visit_days_of
from clinicloop.visits.days import VISIT_REACH, span_of
from clinicloop.visits.presence_days import (
    combine,
    from_document,
    load_losses,
    load_presence,
    to_document,
)
from clinicloop.visits.progress import (
    OvertakenError,
    Progress,
    first_stale,
    mark_done,
    mark_stale,
    read_progress,
    rules_of,
    take_turn,
)
from clinicloop.visits.pruning import prune_reads
from clinicloop.visits.reads import load_reads, load_signals, site_of
from clinicloop.visits.stages import load_events
from clinicloop.warehouse.visit_tables import presence_days, visits
from ingest.presence.tracking import READ_REACH, find_presence

__all__ = ["Refreshed", "prune_reads", "refresh_visits"]

# One transaction takes days from one fortnight, until it has this many visits.
_DAYS_AT_ONCE = 14
_VISITS_AT_ONCE = 20_000


@dataclass
class Refreshed:
    days: int = 0  # clinic days rebuilt by this run
    visits: int = 0  # on those days
    reads: int = 0  # looked at by this run
    # In the whole warehouse: appointments that no calendar takes, by the spelling they give.
    unknown_calendars: dict[str, int] = field(default_factory=dict)


def refresh_visits(clinic: Clinic) -> Refreshed:
    """Rebuilds the days that changed. May run twice at once, and resumes if interrupted."""
    summary = Refreshed()
    noted = finished = False
    while not finished:
        with suppress(OvertakenError):
            if not noted:
                note_changes(clinic)
                noted = True
            finished = not _rebuild_some(clinic, summary)
    with clinic.warehouse.read() as connection:
        summary.unknown_calendars = _unknown_calendars(connection)
    return summary


def _rebuild_some(clinic: Clinic, summary: Refreshed) -> bool:
    with clinic.warehouse.read() as connection:
        progress = read_progress(connection)
        unread = first_stale(connection, "presence", 1)
        days = first_stale(connection, "visits", _DAYS_AT_ONCE)
    if (progress.presence_rules, progress.visit_rules) != rules_of(clinic.settings):
        raise ClinicError(
            "Another run is rebuilding the visits with other settings; "
            "give every machine the same clinic.toml and run again."
        )
    if unread:
        _rebuild_presence(clinic, progress, unread[0], summary)
    elif days:
        _rebuild_visits(clinic, progress, days, summary)
    return bool(unread or days)


def _rebuild_presence(clinic: Clinic, progress: Progress, day: date, summary: Refreshed) -> None:
    that_day = presence_days.c.day == day
    with clinic.warehouse.read() as connection:
        stored = connection.execute(select(presence_days).where(that_day)).first()
        reads, signals = load_reads(connection, day), load_signals(connection, day)
        losses = load_losses(connection, *span_of(day, day, UTC, READ_REACH))
    document = before = stored.document if stored else None
    pruned = bool(stored and stored.pruned)
    if len(reads) or len(signals) or any(losses.values()):
        site = site_of(clinic.settings)
        presence = find_presence(reads, signals, losses, site, span_of(day, day, UTC))
        if pruned and before:
            presence = combine([presence, from_document(before)])
        document = to_document(presence)
    with take_turn(clinic.warehouse, progress) as connection:
        if document != before:
            connection.execute(delete(presence_days).where(that_day))
            row = {"day": day, "document": document, "pruned": pruned}
            connection.execute(insert(presence_days), row)
            mark_stale(connection, "visits", visit_days_of(day, clinic.settings.zone))
        mark_done(connection, "presence", [day])
    summary.reads += len(reads)


def _rebuild_visits(
    clinic: Clinic, progress: Progress, stale: list[date], summary: Refreshed
) -> None:
    stale = [day for day in stale if day - stale[0] < timedelta(days=_DAYS_AT_ONCE)]
    window = span_of(stale[0], stale[-1], clinic.settings.zone, VISIT_REACH)
    with clinic.warehouse.read() as connection:
        sources = Sources(
            load_scheduled(connection, *window),
            load_events(connection, *window),
            load_presence(connection, *window),
            load_losses(connection, *window)[""],
        )
    days, rows = [], []
    for day in stale:
        days.append(day)
        rows += assemble_day(day, sources, clinic.settings)
        if len(rows) >= _VISITS_AT_ONCE:
            break
    with take_turn(clinic.warehouse, progress) as connection:
        connection.execute(delete(visits).where(visits.c.day.in_(days)))
        if rows:
            connection.execute(insert(visits), rows)
        mark_done(connection, "visits", days)
    summary.days += len(days)
    summary.visits += len(rows)


def _unknown_calendars(connection: Connection) -> dict[str, int]:
    spelling = visits.c.unknown_calendar
    counts = connection.execute(
        select(spelling, func.count())
        .where(visits.c.calendar.is_(None), visits.c.recorded)
        .group_by(spelling)
    )
    return dict(sorted(((name or "", count) for name, count in counts), key=lambda pair: -pair[1]))
