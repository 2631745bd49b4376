"""Bringing the visits up to date with the raw records, one stale day after another."""

from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, date, timedelta

from clinicloop.clinic import Clinic
from clinicloop.common import background
from clinicloop.common.errors import ClinicError
from clinicloop.common.time_spans import VISIT_REACH, span_of
from clinicloop.common.toml_text import value_text
from clinicloop.settings.clinic import Settings
from clinicloop.settings.rfid import zone_of_antenna
from clinicloop.visits.appointments import load_scheduled
from clinicloop.visits.assemble import Sources, assemble_day
from clinicloop.visits.stages import load_events
from clinicloop.warehouse.visits import presence_days
from clinicloop.warehouse.visits.changes import note_changes, visit_days_of
from clinicloop.warehouse.visits.progress import (
    OvertakenError,
    RebuildProgress,
    count_stale,
    first_stale,
    mark_done,
    mark_stale,
    read_progress,
    rules_of,
    take_turn,
)
from clinicloop.warehouse.visits.reads import load_reads, load_signals
from clinicloop.warehouse.visits.rows import replace_visits, unknown_calendars
from ingest.presence.site import Site, Zone
from ingest.presence.tracking import READ_REACH, find_presence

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


def site_of(settings: Settings) -> Site:
    return Site(
        {name: Zone(zone.kind, zone.calendar) for name, zone in settings.zones.items()},
        zone_of_antenna(settings.zones),
        settings.rfid.staff,
        settings.rfid.ignore,
    )


def refresh_visits(
    clinic: Clinic, tell: background.Progress = lambda share, doing: None
) -> Refreshed:
    """Rebuilds the days that changed. May run twice at once, and resumes if interrupted."""
    summary = Refreshed()
    noted = finished = False
    while not finished:
        with suppress(OvertakenError):
            if not noted:
                note_changes(clinic.warehouse, clinic.settings)
                noted = True
            finished = not _rebuild_some(clinic, summary)
        with clinic.warehouse.read() as connection:
            left = count_stale(connection)
        tell(summary.days / max(summary.days + left, 1), "Counting the visits in the records")
    with clinic.warehouse.read() as connection:
        summary.unknown_calendars = unknown_calendars(connection)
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


def _rebuild_presence(
    clinic: Clinic, progress: RebuildProgress, day: date, summary: Refreshed
) -> None:
    with clinic.warehouse.read() as connection:
        before, pruned = presence_days.stored_presence(connection, day)
        reads, signals = load_reads(connection, day), load_signals(connection, day)
        losses = presence_days.load_losses(connection, *span_of(day, day, UTC, READ_REACH))
    document = before
    if len(reads) or len(signals) or any(losses.values()):
        site = site_of(clinic.settings)
        presence = find_presence(reads, signals, losses, site, span_of(day, day, UTC))
        if pruned and before:
            presence = presence_days.combine([presence, presence_days.from_document(before)])
        document = presence_days.to_document(presence)
    with take_turn(clinic.warehouse, progress) as connection:
        if document and document != before:
            presence_days.put_presence(connection, day, document, pruned=pruned)
            mark_stale(connection, "visits", visit_days_of(day, clinic.settings.zone))
        mark_done(connection, "presence", [day])
    summary.reads += len(reads)


def _rebuild_visits(
    clinic: Clinic, progress: RebuildProgress, stale: list[date], summary: Refreshed
) -> None:
    stale = [day for day in stale if day - stale[0] < timedelta(days=_DAYS_AT_ONCE)]
    window = span_of(stale[0], stale[-1], clinic.settings.zone, VISIT_REACH)
    with clinic.warehouse.read() as connection:
        sources = Sources(
            load_scheduled(connection, *window),
            load_events(connection, *window),
            presence_days.load_presence(connection, *window),
            presence_days.load_losses(connection, *window)[""],
        )
    days, rows = [], []
    for day in stale:
        days.append(day)
        rows += assemble_day(day, sources, clinic.settings)
        if len(rows) >= _VISITS_AT_ONCE:
            break
    with take_turn(clinic.warehouse, progress) as connection:
        replace_visits(connection, days, rows)
        mark_done(connection, "visits", days)
    summary.days += len(days)
    summary.visits += len(rows)


def calendar_remedy(settings: Settings, spelling: str) -> str:
    """What to do about appointments that give a spelling which no calendar takes."""
    if not spelling:
        return "import them again with --calendar NAME"
    if any(each.others.get("calendar") == spelling for each in settings.imports.values()):
        # That name stands for every unlisted provider, so as an alias it would merge their diaries.
        return (
            "list each of their providers in the aliases of a [calendars.NAME], withdraw the "
            "imports that brought them, and import those files again"
        )
    return f"add aliases = {value_text([spelling[:200]])} under a [calendars.NAME]"
