"""All that one export tells of a clinic."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from pathlib import Path
from statistics import median
from typing import Any
from zoneinfo import ZoneInfo

from clinicloop.booking.bookings import OFF_THE_DIARY
from clinicloop.intake.importing import naming_faults_of
from clinicloop.intake.starting.blocks import BlockedType, find_blocked_types
from clinicloop.intake.starting.calendars import (
    Calendar,
    VisitType,
    find_calendars,
    find_visit_types,
)
from clinicloop.intake.starting.days import find_holidays
from clinicloop.intake.starting.hours import DiaryEntry
from clinicloop.intake.starting.overlaps import Overlaps, find_overlaps
from clinicloop.intake.starting.reserved import Reserved, find_reserved
from clinicloop.intake.starting.rules import Proposal, find_groups, find_rules
from clinicloop.intake.starting.time_zone import ZoneGuess, guess_zone, local_zone
from ingest.files.errors import FileError
from ingest.files.reading import Export, records_of
from ingest.guessing.mapping import Guess, guess_mapping
from ingest.mapping import Options
from ingest.records import BLOCK_STATUSES, Appointment, Reject

_NEVER = datetime.min.replace(tzinfo=UTC)


@dataclass(frozen=True)
class Findings:
    source: str
    guess: Guess
    zone: ZoneGuess
    calendars: list[Calendar]
    without_calendar: list[str]
    holidays: set[date]
    visit_types: list[VisitType]
    blocked_types: list[BlockedType]
    rules: dict[str, list[Proposal]]  # by visit type
    reserved: dict[str, list[Reserved]]  # by calendar
    overlaps: Overlaps
    statuses: Counter[str]
    blocked_rows: int
    first: date
    last: date  # the last day on which a patient came
    usual_revenue: float | None
    bad_rows: list[Reject]


def study_export(path: Path, zone: ZoneInfo | None, given: Mapping[str, Any]) -> Findings:
    """Guess an export's mapping, read it with that, and describe the clinic from its records.

    `given` has what the user has said, by its names in `Options`.
    """
    with naming_faults_of(path):
        export = Export(path)
        guess = guess_mapping(export, Options(zone or local_zone(), **given))
        found = guess_zone(guess.stamps, zone)
        options = replace(guess.options, zone=found.zone, ignore_offsets=bool(found.false_utc))
        readings = export.read([options])
        records = list(records_of(readings))
        bad_rows = [each for each in records if isinstance(each, Reject)]
        timed = [each for each in records if isinstance(each, Appointment) and each.start]
        # Of a log of changes, the last word on each appointment.
        latest = {
            (each.appointment_id, each.series_number): each
            for each in sorted(timed, key=lambda each: each.updated_at or _NEVER)
        }
        if not latest:
            fault = f" (line {bad_rows[0].line}: {bad_rows[0].reason})" if bad_rows else ""
            raise FileError(f"it has no appointment that can be read{fault}; give another export")
    everything = list(latest.values())
    today = datetime.now(found.zone).date()
    entries = [_entry(each, found.zone) for each in everything]
    visits = [
        (each, entry)
        for each, entry in zip(everything, entries, strict=True)
        if each.status not in (*BLOCK_STATUSES, "deleted")
    ]
    blocked_types = find_blocked_types(visits, guess.has_patients, today)
    blocking = {text for each in blocked_types for text in each.spellings}
    visits = [pair for pair in visits if pair[0].complaint not in blocking]
    if not visits:
        with naming_faults_of(path):
            raise FileError("it has only blocked time; give an export with appointments")
    blocks: defaultdict[str | None, list[DiaryEntry]] = defaultdict(list)
    for each, entry in zip(everything, entries, strict=True):
        if each.status == "blocked" or (each.complaint in blocking and entry.came_due):
            blocks[each.calendar].append(entry)
    appointments, days = [each for each, _ in visits], [entry.day for _, entry in visits]
    attended = [b.day for each, b in visits if each.status == "fulfilled" and b.day <= today]
    first, last = min(days), max(attended, default=max(min(max(days), today), min(days)))
    groups = find_groups(visits)
    diaries = _by_provider(visits, groups)
    if "calendar" in options.others and (unlisted := diaries.pop(options.others["calendar"], [])):
        diaries.setdefault(None, unlisted)
    calendars, without_calendar = find_calendars(diaries, blocks, first, last)
    has_lengths = any(each.booked_minutes or each.consult_end for each in appointments)
    revenues = [each.revenue for each in appointments if each.revenue and each.revenue > 0]
    statuses = Counter[str](each.status or "booked" for each in appointments)
    visit_types = find_visit_types(calendars, has_lengths=has_lengths)
    reserved = {each.name: find_reserved(each, visit_types) for each in calendars}
    return Findings(
        export.name,
        replace(guess, options=options),
        found,
        calendars,
        without_calendar,
        find_holidays(
            [each.empty_days for each in calendars], [each.bookings for each in calendars]
        ),
        visit_types,
        blocked_types,
        find_rules(calendars, visit_types, reserved, groups, guess.series_lengths),
        reserved,
        find_overlaps(calendars, visit_types, groups),
        statuses,
        len(everything) - len(appointments),
        first,
        last,
        median(revenues) if revenues else None,
        bad_rows,
    )


def _by_provider(
    visits: Sequence[tuple[Appointment, DiaryEntry]], groups: Collection[str]
) -> dict[str | None, list[DiaryEntry]]:
    """Each provider's diary, in which a group session is one entry and a joint visit is in both."""
    diaries: defaultdict[str | None, list[DiaryEntry]] = defaultdict(list)
    sessions, leading = set(), {each.calendar for each, _ in visits}
    for each, entry in visits:
        if each.complaint in groups:
            if (each.calendar, each.start) in sessions or not entry.came_due:
                continue
            sessions.add((each.calendar, each.start))
        diaries[each.calendar].append(entry)
        for name in leading.intersection(each.other_calendars or ()):
            diaries[name].append(entry._replace(visit_type=None))
    return diaries


def _entry(appointment: Appointment, zone: ZoneInfo) -> DiaryEntry:
    assert appointment.start is not None
    start, asked = appointment.start.astimezone(zone), appointment.requested_at
    return DiaryEntry(
        start.date(),
        60 * start.hour + start.minute,
        appointment.booked_minutes,
        appointment.complaint,
        appointment.status not in OFF_THE_DIARY,
        asked and asked.astimezone(zone),
        appointment.status in ("fulfilled", "left"),
    )
